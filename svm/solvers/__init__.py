"""Solvers of one two-class problem. They neither read options nor print."""

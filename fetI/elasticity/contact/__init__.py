"""Contact conditions: against rigid obstacles, and between bodies."""

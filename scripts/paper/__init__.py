"""The parts of scripts/reproduce-paper."""

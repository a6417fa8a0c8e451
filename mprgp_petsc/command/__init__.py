"""The parts of the command mprgp-qp."""

"""B and c: gluing, supports and contact rows, built without any global array."""

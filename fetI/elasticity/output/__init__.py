"""From a solution to figures, a file for ParaView and a picture."""

"""The sets in which MPRGP minimizes. `base` says what one must do, and `box` is the first."""

from .base import FeasibleSet, Kernels
from .box import Box

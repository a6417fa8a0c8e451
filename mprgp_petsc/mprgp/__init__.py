"""MPRGP. Start with `algorithm`, which is Algorithm 1 of the paper, and `expansions`."""

from .expansions import EXPANSIONS
from .settings import MPRGPSettings
from .solver import MPRGP, StepSolver

"""Convex quadratic programs with bounds and linear constraints, solved in parallel on PETSc."""

from . import _startup  # noqa: F401  (first, since it starts MPI and PETSc)

# isort: split
from . import gallery
from .driver import solve
from .expansions import EXPANSIONS
from .kkt import kkt_report
from .mprgp import MPRGP
from .norm import estimate_norm
from .problem import QP
from .result import Progress, Reason, Result
from .settings import MPRGPSettings
from .toolkit.errors import InputError

__all__ = [
    "EXPANSIONS",
    "MPRGP",
    "QP",
    "InputError",
    "MPRGPSettings",
    "Progress",
    "Reason",
    "Result",
    "estimate_norm",
    "gallery",
    "kkt_report",
    "solve",
]

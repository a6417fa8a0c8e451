"""Convex quadratic programs with bounds and linear constraints, solved in parallel on PETSc."""

from . import _startup  # noqa: F401  (first, since it starts MPI and PETSc)

# isort: split
from . import gallery
from .driver import solve
from .expansions import EXPANSIONS
from .interfaces import TaoMPRGP, least_squares, nnls, solve_qpsolvers
from .kkt import kkt_report
from .mprgp import MPRGP
from .norm import estimate_norm
from .problem import QP
from .result import Progress, Reason, Result
from .settings import MPRGPSettings
from .smalbe import SMALBE, SMALBESettings
from .toolkit.errors import InputError

__all__ = [
    "EXPANSIONS",
    "MPRGP",
    "QP",
    "SMALBE",
    "InputError",
    "MPRGPSettings",
    "Progress",
    "Reason",
    "Result",
    "SMALBESettings",
    "TaoMPRGP",
    "estimate_norm",
    "gallery",
    "kkt_report",
    "least_squares",
    "nnls",
    "solve",
    "solve_qpsolvers",
]

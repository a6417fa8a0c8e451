"""SMALBE-M: an augmented Lagrangian around MPRGP, for equalities and inequalities."""

from .settings import SMALBESettings
from .solver import SMALBE

__all__ = ["SMALBE", "SMALBESettings"]

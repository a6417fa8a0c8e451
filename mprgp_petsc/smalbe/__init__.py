"""SMALBE-M: an augmented Lagrangian around MPRGP, for equalities. Start with `algorithm`."""

from .algorithm import Supervisor, minimize
from .problem import EqualityQP, Penalty, Point
from .subproblem import PenalizedHessian, Subproblem, Trial

"""What the Hessian's diagonal tells: the scales of the variables, and some non-convexity."""

import numpy as np
from mpi4py import MPI

from .toolkit.parallel import reduced

_TOLERATED_SPREAD = 4.0


def weights_for(diagonal: np.ndarray, comm: MPI.Comm) -> np.ndarray | None:
    """W = diag(A)⁻¹, or None if the diagonal is so even that scaling would not repay its cost."""
    positive = diagonal[diagonal > 0]
    extremes = (positive.max(initial=0.0), -positive.min(initial=np.inf))
    largest, negated_smallest = reduced(comm, extremes, MPI.MAX)
    if largest <= _TOLERATED_SPREAD * -negated_smallest:
        return None
    return 1 / np.where(diagonal > 0, diagonal, -negated_smallest)


def has_negative_entry(diagonal: np.ndarray, comm: MPI.Comm) -> bool:
    """Whether some entry is negative by more than the rounding of the largest."""
    extremes = (diagonal.max(initial=0.0), -diagonal.min(initial=0.0))
    largest, most_negative = reduced(comm, extremes, MPI.MAX)
    return bool(most_negative > np.finfo(float).eps * largest)

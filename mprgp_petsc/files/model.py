"""A whole quadratic program in one process, in the form that problem files use."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

_NO_BOUND = 1e20


@dataclass(frozen=True)
class Model:
    """Minimize ½xᵀPx + qᵀx + r subject to row_lower ≤ Cx ≤ row_upper and lower ≤ x ≤ upper.

    If the file asked for a maximum, P, q and r are negated already and `maximize` is set.
    """

    P: sp.csr_matrix
    q: np.ndarray
    r: float
    C: sp.csr_matrix
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    maximize: bool = False


def with_infinities(bounds: np.ndarray) -> np.ndarray:
    """In a file, a magnitude of 1e20 or more means no bound.

    >>> with_infinities(np.array([-1e20, 3.0, 1e30])).tolist()
    [-inf, 3.0, inf]
    """
    return np.where(np.abs(bounds) >= _NO_BOUND, np.copysign(np.inf, bounds), bounds)

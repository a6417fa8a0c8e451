"""A whole quadratic program in one process, in the form that problem files use."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp


@dataclass(frozen=True)
class Model:
    """Minimize ½xᵀPx + qᵀx + r subject to row_lower ≤ Cx ≤ row_upper and lower ≤ x ≤ upper.

    `read_model` returns one. A limit that is absent is infinite.

    Attributes
    ----------
    P : scipy.sparse.csr_matrix
        The Hessian, n × n, with both triangles.
    q : ndarray
        The linear term.
    r : float
        The constant term.
    C : scipy.sparse.csr_matrix
        The constraints, m × n.
    row_lower, row_upper : ndarray
        The limits of Cx, which are equal in an equality.
    lower, upper : ndarray
        The bounds of x.
    maximize : bool
        Whether the file asked for a maximum. If so, P, q and r are negated already.

    Examples
    --------
    >>> one, none = np.ones(1), np.zeros(0)
    >>> model = Model(sp.eye(1).tocsr(), -one, 0.0, sp.csr_matrix((0, 1)), none, none, -one, one)
    >>> float(one @ model.P @ one / 2 + model.q @ one + model.r)
    -0.5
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

"""Problems stored as the arrays P, q, r, A, l, u: minimize ½xᵀPx + qᵀx + r with l ≤ Ax ≤ u."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ..problem import with_infinities
from ..toolkit.errors import InputError
from .model import Model
from .stored import as_vector, load_arrays, real_table, require_room


def read_named_arrays(path: Path) -> Model:
    """Rows of A that pick out one unknown become bounds. `r` may be left out."""
    arrays = load_arrays(path)
    if missing := [name for name in "PqAlu" if name not in arrays]:
        raise InputError(
            f"{path} lacks {', '.join(missing)}: a problem needs the arrays P, q, A, l and u, "
            f"and this file has {', '.join(arrays) or 'none'}"
        )
    arrays.setdefault("r", np.zeros(1))
    tables = {name: real_table(arrays[name], f"{name} in {path}") for name in "PqrAlu"}
    for name, table in tables.items():
        require_room(table.shape, f"{name} in {path}")
    q, r, row_lower, row_upper = (as_vector(tables[v], f"{v} in {path}") for v in "qrlu")
    n, m = q.size, row_lower.size
    P = sp.csr_matrix(tables["P"], dtype=np.float64)
    A = sp.csr_matrix(tables["A"] if tables["A"].shape[0] else (0, n), dtype=np.float64)
    shapes = {"P": (P, (n, n)), "A": (A, (m, n)), "u": (row_upper, (m,)), "r": (r, (1,))}
    for name, (array, expected) in shapes.items():
        if array.shape != expected:
            raise InputError(
                f"{name} in {path} has the shape {array.shape}, but with {n} entries in q and "
                f"{m} in l it must have {expected}"
            )
    for name, values in (("l", row_lower), ("u", row_upper), ("r", r - r)):
        if np.isnan(values).any():
            raise InputError(f"{name} in {path} is not a number at {np.isnan(values).argmax()}")
    row_lower, row_upper = with_infinities(row_lower), with_infinities(row_upper)
    is_bound, unknowns = _unit_rows(A)
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    np.maximum.at(lower, unknowns, row_lower[is_bound])
    np.minimum.at(upper, unknowns, row_upper[is_bound])
    rest = ~is_bound
    return Model(P, q, float(r[0]), A[rest], row_lower[rest], row_upper[rest], lower, upper)


def _unit_rows(A: sp.csr_matrix) -> tuple[np.ndarray, np.ndarray]:
    """Which rows are rows of the identity, and the columns of their ones."""
    is_unit = np.diff(A.indptr) == 1
    is_unit[is_unit] = A.data[A.indptr[:-1][is_unit]] == 1
    return is_unit, A.indices[A.indptr[:-1][is_unit]]

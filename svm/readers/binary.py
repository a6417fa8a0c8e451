"""What the binary formats share: checking the arrays of this rank's rows."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from mprgp_petsc.toolkit.errors import InputError
from mprgp_petsc.toolkit.parallel import collective

from ..dataset import Dataset, distinct_labels
from ._scan import LARGEST_INDEX

BYTES_PER_ENTRY = 24  # the stored value and index, and one passing copy
BYTES_PER_SAMPLE = 32
_DENSE_CHUNK = 1 << 20

Arrays = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Row starts from 0, column numbers from 0, and values."""


def sparse_from_dense(matrix: Any, rows: range) -> Arrays:
    """These rows of an array on disk, read a few at a time."""
    step = max(1, _DENSE_CHUNK // max(1, matrix.shape[1]))
    blocks = [
        sp.csr_matrix(np.asarray(matrix[start : min(start + step, rows.stop)], np.float64))
        for start in rows[::step]
    ]
    whole = sp.vstack(blocks, "csr") if blocks else sp.csr_matrix((0, 1))
    return whole.indptr, whole.indices, whole.data


def dataset_from(path: Path, comm: MPI.Comm, rows: range, arrays: Arrays, y: Any) -> Dataset:
    """Column j becomes feature j + 1, as in the LIBSVM file that such data usually come from."""
    with collective(comm):
        try:
            starts, columns, values = _canonical(*arrays, first_row=rows.start)
            spellings, codes = distinct_labels(y, len(rows))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        indices = columns.view(np.uint32) if columns.dtype == np.int32 else columns.astype("u4")
        indices += 1
    return Dataset._assemble(starts, indices, values, spellings, codes, comm, str(path))


def _canonical(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, first_row: int
) -> Arrays:
    def refuse(bad: np.ndarray, cause: str) -> None:
        if bad.any():
            row = first_row + np.searchsorted(starts, bad.argmax(), "right") - 1
            raise InputError(f"row {row} (counted from 0) {cause}")

    refuse(~np.isfinite(values), "holds NaN or inf")
    refuse(columns < 0, "has a negative column number")
    refuse(columns >= np.int64(LARGEST_INDEX), f"has a column past {LARGEST_INDEX:,}")
    shape = (starts.size - 1, int(columns.max(initial=0)) + 1)
    matrix = sp.csr_matrix((values, columns, starts), shape)
    matrix.sort_indices()
    if not matrix.has_canonical_format:
        repeated = np.append(False, matrix.indices[1:] == matrix.indices[:-1])
        repeated[starts[starts < repeated.size]] = False
        refuse(repeated, "has the same column twice")
    matrix.eliminate_zeros()
    return matrix.indptr, matrix.indices, matrix.data

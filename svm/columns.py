"""Numbering the features that occur, so that a large index costs nothing."""

import numpy as np
from mpi4py import MPI

from mprgp_petsc.toolkit.errors import InputError

_CHUNK = 1 << 18
_MOST_FEATURES = 2**31 - 2


def compact_columns(indices: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """The indices that occur on any rank, ascending. Each is replaced by its place among them.

    >>> indices = np.array([7, 3_000_000_000, 0, 7], np.uint32)
    >>> compact_columns(indices, MPI.COMM_SELF).tolist(), indices.tolist()
    ([0, 7, 3000000000], [1, 2, 0, 1])
    """
    chunks = [indices[start : start + _CHUNK] for start in range(0, indices.size, _CHUNK)]
    span = int(indices.max(initial=0)) + 1
    has_table = span <= indices.size + _CHUNK  # otherwise it would outgrow the data
    if has_table:
        table = np.zeros(span, np.uint32)
        for chunk in chunks:
            table[chunk.astype(np.intp)] = 1
        own = np.flatnonzero(table)
    else:
        own = np.unique(indices).astype(np.int64)
    features = comm.allreduce(own, op=np.union1d)
    if features.size > _MOST_FEATURES:
        raise InputError(f"more than {_MOST_FEATURES:,} different features")
    if has_table:
        table[own] = np.searchsorted(features, own)
    for chunk in chunks:
        chunk[:] = table.take(chunk) if has_table else np.searchsorted(features, chunk)
    return features

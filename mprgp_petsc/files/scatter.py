"""Handing each rank its block of what rank 0 has read. The other ranks pass None."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from ..toolkit.parallel import block_range


def scatter_values(whole: np.ndarray | None, comm: MPI.Comm) -> np.ndarray:
    count = len(block_range(comm.bcast(None if whole is None else whole.size), comm))
    return _scatter(whole, count, np.float64, comm)


def scatter_rows(whole: sp.csr_matrix | None, comm: MPI.Comm) -> sp.csr_matrix:
    if comm.size == 1:
        return whole
    height, width = comm.bcast(None if whole is None else whole.shape)
    parts = (None,) * 3 if whole is None else (np.diff(whole.indptr), whole.indices, whole.data)
    lengths = _scatter(parts[0], len(block_range(height, comm)), np.int64, comm)
    columns = _scatter(parts[1], int(lengths.sum()), np.int64, comm)
    values = _scatter(parts[2], int(lengths.sum()), np.float64, comm)
    return rows_from(lengths, columns, values, width)


def rows_from(
    lengths: np.ndarray, columns: np.ndarray, values: np.ndarray, width: int
) -> sp.csr_matrix:
    starts = np.concatenate([[0], np.cumsum(lengths)])
    return sp.csr_matrix((values, columns, starts), shape=(lengths.size, width))


def _scatter(whole: np.ndarray | None, count: int, kind: Any, comm: MPI.Comm) -> np.ndarray:
    counts = comm.gather(count)
    part = np.empty(count, dtype=kind)
    comm.Scatterv(None if whole is None else (np.ascontiguousarray(whole, kind), counts), part)
    return part

"""Matrices and vectors from files, whose format is told by their content.

Each rank gets its block of rows, split as PETSc splits them. It reads that block itself from
PETSc binary and .npy files. Other formats have no index to seek by, so rank 0 reads them.
"""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from ..toolkit import petsc_binary
from ..toolkit.errors import InputError
from ..toolkit.limits import require_index_range, require_memory
from ..toolkit.parallel import AnyComm, block_range, collective, mpi_comm, on_root
from ..toolkit.text import encoding_of, open_bytes
from .matrix_market import read_matrix_market
from .stored import (
    NPY_MAGIC,
    as_vector,
    holds_arrays,
    library_errors,
    load_arrays,
    real_table,
    require_room,
    require_vector_shape,
)
from .text_table import read_text_table

_BYTES_PER_ENTRY = 32  # as read, in passing, and in the Mat


def read_matrix(path: Path | str, comm: AnyComm = None) -> sp.csr_matrix:
    """Read this rank's rows of the matrix in a file. Collective.

    Parameters
    ----------
    path : Path or str
        A PETSc binary, Matrix Market, .npy, .npz, .mat, text or CSV file. The content tells which.
    comm : MPI.Comm or PETSc.Comm, optional
        The ranks that take part; by default `COMM_WORLD`.

    Returns
    -------
    scipy.sparse.csr_matrix
        A block of rows at full width, split as PETSc splits them.

    Raises
    ------
    InputError
        If the file cannot be read, is ambiguous, or holds no real matrix.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "A.csv")
    >>> _ = path.write_text("a;b\\n2;-0,5\\n-0,5;2\\n")
    >>> read_matrix(path).toarray().tolist()
    [[2.0, -0.5], [-0.5, 2.0]]
    >>> folder.cleanup()
    """
    path, comm = Path(path), mpi_comm(comm)
    head = on_root(comm, lambda: _raw_head(path))
    if petsc_binary.integer_bytes(head):
        stored = on_root(comm, lambda: _first_in_petsc_file(path, "Mat", "matrix"))
        require_index_range(comm, max(stored.shape), str(path))
        require_memory(comm, _BYTES_PER_ENTRY * stored.entries / comm.size, f"reading {path}")
        height = len(block_range(stored.shape[0], comm))
        return sp.csr_matrix(stored.rows(comm), shape=(height, stored.shape[1]))
    with collective(comm):
        if head.startswith(NPY_MAGIC):
            table = _mapped(path)
            rows = block_range(table.shape[0], comm)
            return sp.csr_matrix(np.array(table[rows.start : rows.stop], dtype=np.float64))
        whole = sp.csr_matrix(_whole(path, vector=False), dtype=float) if comm.rank == 0 else None
    return scatter_rows(whole, comm)


def read_vector(path: Path | str, comm: AnyComm = None) -> np.ndarray:
    """Read this rank's part of the vector in a file. Collective.

    Parameters
    ----------
    path : Path or str
        A file in any format of `read_matrix`, with one row or one column.
    comm : MPI.Comm or PETSc.Comm, optional
        The ranks that take part; by default `COMM_WORLD`.

    Returns
    -------
    ndarray
        A block of float64 values, split as PETSc splits them.

    Raises
    ------
    InputError
        If the file cannot be read, is ambiguous, or holds no real vector.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "upper.txt")
    >>> _ = path.write_text("1 2.5D-1 Inf")
    >>> read_vector(path).tolist()
    [1.0, 0.25, inf]
    >>> folder.cleanup()
    """
    path, comm = Path(path), mpi_comm(comm)
    head = on_root(comm, lambda: _raw_head(path))
    if petsc_binary.integer_bytes(head):
        return on_root(comm, lambda: _first_in_petsc_file(path, "Vec", "vector")).values(comm)
    with collective(comm):
        if head.startswith(NPY_MAGIC):
            table = _mapped(path)
            require_vector_shape(table.shape, str(path))
            part = block_range(table.size, comm)
            return np.array(table.reshape(-1)[part.start : part.stop], dtype=np.float64)
        whole = as_vector(_whole(path, vector=True), str(path)) if comm.rank == 0 else None
    return scatter_values(whole, comm)


def head_of(path: Path) -> bytes:
    """The first bytes of a file's content, unpacked."""
    if not _raw_head(path):
        raise InputError(f"{path} is empty")
    with open_bytes(path) as stream:
        return stream.read(256)


def _raw_head(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        raise InputError(f"cannot read {path}: it is not a regular file")
    with library_errors(path), open(path, "rb") as file:
        return file.read(8)


def _first_in_petsc_file(path: Path, kind: str, name: str) -> petsc_binary.Stored:
    if matches := [stored for stored in petsc_binary.contents(path) if stored.kind == kind]:
        return matches[0]
    raise InputError(f"{path} is a PETSc binary file with no {name} in it")


def _mapped(path: Path) -> np.ndarray:
    with library_errors(path):
        array = np.load(path, mmap_mode="r")
    return real_table(array, str(path))


def _whole(path: Path, vector: bool) -> Any:
    head = head_of(path)
    if petsc_binary.integer_bytes(head):
        raise InputError(f"{path} is a compressed PETSc binary file: unpack it first")
    if holds_arrays(path, head):
        table = _only_array(path)
    elif "%matrixmarket" in head.decode(encoding_of(head), "replace").lower():
        table = read_matrix_market(path)
    else:
        table = read_text_table(path, vector)
    require_room(table.shape, str(path))
    return table


def _only_array(path: Path) -> Any:
    arrays = load_arrays(path)
    if len(arrays) != 1:
        raise InputError(
            f"{path} holds {len(arrays)} arrays ({', '.join(arrays)}), and one is needed; "
            "a whole problem goes with -problem"
        )
    return real_table(arrays.popitem()[1], str(path))


def scatter_values(whole: np.ndarray | None, comm: MPI.Comm) -> np.ndarray:
    """Each rank's block of what rank 0 has read. The other ranks pass None."""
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
    starts = np.concatenate([[0], np.cumsum(lengths)])
    return sp.csr_matrix((values, columns, starts), shape=(lengths.size, width))


def _scatter(whole: np.ndarray | None, count: int, kind: Any, comm: MPI.Comm) -> np.ndarray:
    counts = comm.gather(count)
    part = np.empty(count, dtype=kind)
    comm.Scatterv(None if whole is None else (np.ascontiguousarray(whole, kind), counts), part)
    return part

"""Matrices and vectors from files, whose format is told by their content.

Each rank gets its block of rows, split as PETSc splits them. It reads that block itself from
PETSc binary and .npy files. Other formats have no index to seek by, so rank 0 reads them.
"""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..toolkit.errors import InputError
from ..toolkit.parallel import block_range, collective, mpi_comm, on_root
from ..toolkit.text import encoding_of, open_bytes
from . import petsc_binary
from .matrix_market import read_matrix_market
from .scatter import scatter_rows, scatter_values
from .sizes import require_room
from .stored import (
    NPY_MAGIC,
    as_vector,
    holds_arrays,
    library_errors,
    load_arrays,
    real_table,
    require_vector_shape,
)
from .text_table import read_text_matrix, read_text_vector


def read_matrix(path: Path | str, comm: Any = None) -> sp.csr_matrix:
    """This rank's rows of the matrix in a file. Collective."""
    path, comm = Path(path), mpi_comm(comm)
    head = on_root(comm, lambda: _raw_head(path))
    if petsc_binary.recognises(head):
        return petsc_binary.read_rows(path, comm)
    with collective(comm):
        if head.startswith(NPY_MAGIC):
            table = _mapped(path)
            rows = block_range(table.shape[0], comm)
            return sp.csr_matrix(np.array(table[rows.start : rows.stop], dtype=np.float64))
        whole = sp.csr_matrix(_whole(path, vector=False), dtype=float) if comm.rank == 0 else None
    return scatter_rows(whole, comm)


def read_vector(path: Path | str, comm: Any = None) -> np.ndarray:
    """This rank's part of the vector in a file. Collective."""
    path, comm = Path(path), mpi_comm(comm)
    head = on_root(comm, lambda: _raw_head(path))
    if petsc_binary.recognises(head):
        return petsc_binary.read_values(path, comm)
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


def _mapped(path: Path) -> np.ndarray:
    with library_errors(path):
        array = np.load(path, mmap_mode="r")
    return real_table(array, str(path))


def _whole(path: Path, vector: bool) -> Any:
    head = head_of(path)
    if petsc_binary.recognises(head):
        raise InputError(f"{path} is a compressed PETSc binary file: unpack it first")
    if holds_arrays(path, head):
        table = _only_array(path)
    elif "%matrixmarket" in head.decode(encoding_of(head), "replace").lower():
        table = read_matrix_market(path)
    elif vector:
        table = read_text_vector(path).reshape(-1, 1)
    else:
        table = read_text_matrix(path)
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

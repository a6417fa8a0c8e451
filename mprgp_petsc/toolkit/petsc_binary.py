"""PETSc's binary format. Each rank reads its own part of the file.

`MatLoad` is not used because it trusts the indices in the file, and takes only the integer width
of its own build. A file is a run of big-endian objects:

    vector          1211214, n, n values
    sparse matrix   1211216, m, n, count, m row lengths, count columns, count values
    dense matrix    1211216, m, n, -1, m n values by rows
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from .errors import InputError
from .parallel import block_range, collective, offset_of

_VECTOR_ID = 1211214
_KINDS = {1211216: "Mat", _VECTOR_ID: "Vec", 1211218: "IS"}
_DENSE = -1
_SATURATED = 2**31 - 1  # the count of a matrix with more entries than its integers can tell
_DENSE_CHUNK = 1 << 20

Csr = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Values, column numbers from 0, and row starts from 0, in the order that SciPy takes them."""


@dataclass(frozen=True)
class Stored:
    """A Mat, Vec or IS in a file. Reading it is collective, and splits it as PETSc splits rows."""

    path: Path
    kind: str
    shape: tuple[int, ...]
    entries: int
    is_sparse: bool
    start: int
    """Where its data begin, past the header."""
    integer_bytes: int

    def values(self, comm: MPI.Comm) -> np.ndarray:
        part = block_range(self.entries, comm)
        with collective(comm):
            return _read(self.path, "f8", self.start + 8 * part.start, len(part))

    def rows(self, comm: MPI.Comm) -> Csr:
        path, (height, width), size = self.path, self.shape, self.integer_bytes
        rows = block_range(height, comm)
        with collective(comm):
            if not self.is_sparse:
                return sparse_rows(np.memmap(path, ">f8", "r", self.start, self.shape), rows)
            lengths = _read(path, f"i{size}", self.start + size * rows.start, len(rows))
            if ((lengths < 0) | (lengths > self.entries)).any():
                raise InputError(f"{path} is damaged: it has an impossible row length")
        starts = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
        first, count = offset_of(starts[-1], comm), int(starts[-1])
        if comm.allreduce(count) != self.entries:
            raise InputError(f"{path} is damaged: its rows do not add up to {self.entries} entries")
        with collective(comm):
            columns = _read(path, f"i{size}", self.start + size * (height + first), count)
            if count and not 0 <= columns.min() <= columns.max() < width:
                raise InputError(f"{path} is damaged: it has a column outside 0 to {width - 1}")
            values_start = self.start + size * (height + self.entries)
            return _read(path, "f8", values_start + 8 * first, count), columns, starts


def integer_bytes(head: bytes) -> int:
    """The size of the integers in a file that starts with `head`; 0 if it is not PETSc's."""
    return next((size for size in (4, 8) if int.from_bytes(head[:size]) in _KINDS), 0)


def contents(path: Path) -> Iterator[Stored]:
    """The file's objects. Only where the next one starts tells real doubles from other scalars."""
    position, end = 0, path.stat().st_size
    with open(path, "rb") as file:
        size = integer_bytes(file.read(8)) or 4
        while position < end:
            file.seek(position)
            code, *header = (int.from_bytes(file.read(size), signed=True) for _ in range(4))
            kind = _KINDS.get(code, "")
            shape = tuple(header[: 2 if kind == "Mat" else 1])
            is_sparse = kind == "Mat" and (header[2] != _DENSE or 0 in shape)
            entries = header[2] if is_sparse else math.prod(shape)
            start = position + size * (4 if kind == "Mat" else 2)
            if is_sparse and entries == _SATURATED and 0 <= size * shape[0] <= end - start:
                entries = int(_read(path, f"i{size}", start, shape[0]).sum(dtype=np.int64))
            position = start + (size if kind == "IS" else 8) * entries
            position += size * (shape[0] + entries) * is_sparse
            if not kind or min(*shape, entries) < 0 or position > end:
                place = f" in a {kind} of {' x '.join(map(str, shape))}" * bool(kind)
                raise InputError(
                    f"{path} is cut off or damaged{place}, or was written by a PETSc with complex "
                    "or single-precision numbers"
                )
            yield Stored(path, kind, shape, entries, is_sparse, start, size)


def vector_header(size: int) -> bytes:
    """What precedes the values of a vector that `VecLoad` of this PETSc reads."""
    return np.array([_VECTOR_ID, size], np.dtype(PETSc.IntType).newbyteorder(">")).tobytes()


def sparse_rows(dense: Any, rows: range) -> Csr:
    """These rows of an array on disk, read a few at a time."""
    step = max(1, _DENSE_CHUNK // max(1, dense.shape[1]))
    blocks = [
        sp.csr_matrix(np.asarray(dense[start : min(start + step, rows.stop)], np.float64))
        for start in rows[::step]
    ]
    whole = sp.vstack(blocks, "csr") if blocks else sp.csr_matrix((0, 1))
    return whole.data, whole.indices, whole.indptr


def _read(path: Path, kind: str, offset: int, count: int) -> np.ndarray:
    array = np.fromfile(path, ">" + kind, count, offset=offset)
    return array if array.dtype.isnative else array.byteswap(inplace=True).view(kind)

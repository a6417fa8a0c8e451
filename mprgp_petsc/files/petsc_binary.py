"""PETSc's binary format. Each rank reads its own part of the file.

`MatLoad` is not used because it trusts the indices in the file, and takes only the integer width
of its own build. A file is a run of big-endian objects, and the first of the wanted kind is read:

    vector          1211214, n, n values
    sparse matrix   1211216, m, n, count, m row lengths, count columns, count values
    dense matrix    1211216, m, n, -1, m n values by rows
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from ..toolkit.errors import InputError
from ..toolkit.limits import require_index_range, require_memory
from ..toolkit.parallel import block_range, collective, offset_of, on_root
from .scatter import rows_from

_MATRIX, _VECTOR, _INDEX_SET = 1211216, 1211214, 1211218
_DENSE = -1
_SATURATED = 2**31 - 1  # the count of a matrix with more entries than its integers can tell
_BYTES_PER_ENTRY = 32  # as read, in native byte order, and in the Mat


@dataclass(frozen=True)
class _Object:
    kind: int
    sizes: list[int]
    start: int
    """Where its data begin, past the header."""
    width: int
    """Bytes in an integer."""


def recognises(head: bytes) -> bool:
    return _integer_width(head) is not None


def read_values(path: Path, comm: MPI.Comm) -> np.ndarray:
    found = on_root(comm, lambda: _first(path, _VECTOR, "vector"))
    part = block_range(found.sizes[0], comm)
    with collective(comm):
        return _numbers(path, ">f8", found.start, part.start, len(part))


def read_rows(path: Path, comm: MPI.Comm) -> sp.csr_matrix:
    found = on_root(comm, lambda: _first(path, _MATRIX, "matrix"))
    (height, width, count), integer = found.sizes, f">i{found.width}"
    require_index_range(comm, max(height, width), str(path))
    entries = height * width if count == _DENSE else count
    require_memory(comm, _BYTES_PER_ENTRY * entries / comm.size, f"reading {path}")
    rows = block_range(height, comm)
    if count == _DENSE:
        with collective(comm):
            values = _numbers(path, ">f8", found.start, rows.start * width, len(rows) * width)
            return sp.csr_matrix(values.reshape(len(rows), width))
    with collective(comm):
        lengths = _numbers(path, integer, found.start, rows.start, len(rows))
        if ((lengths < 0) | (lengths > count)).any():
            raise InputError(f"{path} is damaged: it has an impossible row length")
    own = int(lengths.sum())
    if comm.allreduce(own) != count:
        raise InputError(f"{path} is damaged: its rows do not add up to {count} entries")
    first, columns_start = offset_of(own, comm), found.start + height * found.width
    with collective(comm):
        columns = _numbers(path, integer, columns_start, first, own)
        if ((columns < 0) | (columns >= width)).any():
            raise InputError(f"{path} is damaged: it has a column outside 0 to {width - 1}")
        values = _numbers(path, ">f8", columns_start + count * found.width, first, own)
        return rows_from(lengths, columns, values, width)


def vector_header(size: int) -> bytes:
    """What precedes the values of a vector that `VecLoad` of this PETSc reads."""
    return np.array([_VECTOR, size], dtype=np.dtype(PETSc.IntType).newbyteorder(">")).tobytes()


def _integer_width(head: bytes) -> int | None:
    kinds = (_MATRIX, _VECTOR, _INDEX_SET)
    return next((width for width in (4, 8) if int.from_bytes(head[:width]) in kinds), None)


def _numbers(path: Path, kind: str, start: int, skip: int, count: int) -> np.ndarray:
    stored = np.fromfile(path, kind, count, offset=start + skip * np.dtype(kind).itemsize)
    return stored.astype(np.float64 if "f" in kind else np.int64)


def _first(path: Path, kind: int, name: str) -> _Object:
    # Walking to the very end is what tells real doubles from other scalars.
    matches = [found for found in _objects(path) if found.kind == kind]
    if not matches:
        raise InputError(f"{path} is a PETSc binary file with no {name} in it")
    return matches[0]


def _objects(path: Path) -> Iterator[_Object]:
    position, end = 0, path.stat().st_size
    with open(path, "rb") as file:
        width = _integer_width(file.read(8)) or 4
        while position < end:
            file.seek(position)
            kind, *sizes = (int.from_bytes(file.read(width), signed=True) for _ in range(4))
            sizes = sizes if kind == _MATRIX else sizes[:1]
            start = position + width * (1 + len(sizes))
            if sizes[2:] == [_SATURATED] and 0 <= sizes[0] * width <= end - start:
                sizes[2] = int(_numbers(path, f">i{width}", start, 0, sizes[0]).clip(0).sum())
            length = _data_length(kind, sizes, width)
            if length is None or (position := start + length) > end:
                raise InputError(
                    f"{path} is cut off or damaged, or was written by a PETSc with complex or "
                    "single-precision numbers"
                )
            yield _Object(kind, sizes, start, width)


def _data_length(kind: int, sizes: list[int], width: int) -> int | None:
    if kind == _MATRIX and sizes[2] == _DENSE and min(sizes[:2]) > 0:
        return 8 * sizes[0] * sizes[1]
    if min(sizes) < 0:
        return None
    if kind == _MATRIX:
        return width * sizes[0] + (width + 8) * sizes[2]
    return {_VECTOR: 8 * sizes[0], _INDEX_SET: width * sizes[0]}.get(kind)

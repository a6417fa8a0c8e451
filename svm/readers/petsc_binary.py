"""PETSc's binary format: a Mat of samples in rows, then a Vec of labels, as PermonSVM has it.

Each rank reads its own byte ranges. MatLoad would stop at 2³¹ entries a rank, read only files of
its own index size, and trust the sizes in a damaged header.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from mprgp_petsc.toolkit.errors import InputError
from mprgp_petsc.toolkit.limits import require_memory
from mprgp_petsc.toolkit.parallel import block_range, collective, offset_of, on_root, reduced

from ..dataset import Dataset
from .binary import BYTES_PER_ENTRY, BYTES_PER_SAMPLE, dataset_from, sparse_from_dense

_MAT_ID, _VEC_ID = 1211216, 1211214
_DENSE = -1  # in place of the number of entries
_SATURATED = 2**31 - 1  # the count of a matrix with more entries than its integers can tell


@dataclass(frozen=True)
class _Layout:
    integer: int
    """Bytes in an index."""
    height: int
    width: int
    entries: int
    values_at: int
    labels_at: int | None


def index_bytes(head: bytes) -> int | None:
    """The size of the integers of a PETSc Mat that starts with `head`; None if it is none."""
    return next((n for n in (4, 8) if head.startswith(_MAT_ID.to_bytes(n, "big"))), None)


def read_petsc(path: Path, comm: MPI.Comm) -> Dataset:
    layout = on_root(comm, lambda: _layout(path))
    rows, size = block_range(layout.height, comm), layout.integer
    share = abs(layout.entries if layout.entries != _DENSE else layout.height * layout.width)
    needed = BYTES_PER_ENTRY * share / comm.size + BYTES_PER_SAMPLE * len(rows)
    require_memory(comm, needed, f"reading {path}")
    if layout.entries == _DENSE:
        with collective(comm):
            dense = np.memmap(path, ">f8", "r", layout.values_at, (layout.height, layout.width))
            arrays = sparse_from_dense(dense, rows)
    else:
        with collective(comm):
            lengths = _read(path, f"i{size}", size * (4 + rows.start), len(rows))
        total, bad = reduced(comm, [lengths.sum(dtype=np.float64), (lengths < 0).any()])
        if bad or total != layout.entries:
            raise InputError(f"{path} is damaged: its row lengths do not add up")
        starts = np.concatenate(([0], np.cumsum(lengths, dtype=np.int64)))
        first, count = offset_of(starts[-1], comm), int(starts[-1])
        with collective(comm):
            columns = _read(path, f"i{size}", size * (4 + layout.height + first), count)
            arrays = starts, columns, _read(path, "f8", layout.values_at + 8 * first, count)
            if columns.max(initial=-1) >= layout.width:
                raise InputError(f"{path} is damaged: a column is past the matrix's width")
    with collective(comm):
        at = layout.labels_at
        labels = None if at is None else _read(path, "f8", at + 8 * rows.start, len(rows))
    return dataset_from(path, comm, rows, arrays, labels)


def _layout(path: Path) -> _Layout:
    length = path.stat().st_size
    with open(path, "rb") as file:
        size = index_bytes(file.read(8))
    if size is None or length < 4 * size:
        raise InputError(f"{path} does not start with a Mat in PETSc's binary format")
    height, width, entries = _read(path, f"i{size}", size, 3).tolist()
    if entries == _SATURATED and 0 <= size * height <= length:
        entries = int(_read(path, f"i{size}", 4 * size, height).clip(0).sum(dtype=np.int64))
    dense = entries == _DENSE
    values_at = size * (4 if dense else 4 + height + entries)
    end = values_at + 8 * (height * width if dense else entries)
    if min(height, width) < 1 or entries < _DENSE or end > length:
        raise InputError(f"{path} is empty, cut off or damaged")
    if end == length:
        return _Layout(size, height, width, entries, values_at, None)
    labels_at = end + 2 * size
    fits = labels_at + 8 * height <= length
    if not fits or _read(path, f"i{size}", end, 2).tolist() != [_VEC_ID, height]:
        raise InputError(f"{path}: the Mat must be followed by a Vec of {height} real labels")
    return _Layout(size, height, width, entries, values_at, labels_at)


def _read(path: Path, kind: str, offset: int, count: int) -> np.ndarray:
    array = np.fromfile(path, ">" + kind, count, offset=offset)
    return array if array.dtype.isnative else array.byteswap(inplace=True).view(kind)

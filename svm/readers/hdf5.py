"""HDF5: labels `y`, and samples `X` as a 2-D array or a group of CSR arrays.

Each rank opens the file for itself and reads its own rows, so h5py need not be built with MPI.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from mprgp_petsc.toolkit.errors import InputError, import_extra
from mprgp_petsc.toolkit.limits import require_memory
from mprgp_petsc.toolkit.parallel import block_range, collective, on_root

from ..dataset import Dataset
from .binary import BYTES_PER_ENTRY, BYTES_PER_SAMPLE, Arrays, dataset_from, sparse_from_dense

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CSR_NAMES = (("indptr", "indices", "data"), ("jc", "ir", "data"))  # SciPy's; PermonSVM's


def read_hdf5(path: Path, comm: MPI.Comm) -> Dataset:
    height, entries = on_root(comm, lambda: _sizes(path))
    rows = block_range(height, comm)
    needed = BYTES_PER_ENTRY * entries / comm.size + BYTES_PER_SAMPLE * len(rows)
    require_memory(comm, needed, f"reading {path}")
    with collective(comm), _opened(path) as file:
        parts = _parts(file)
        arrays = sparse_from_dense(parts[0], rows) if len(parts) == 1 else _rows_of(parts, rows)
        labels = _labels(file["y"], height, rows) if "y" in file else None
    return dataset_from(path, comm, rows, arrays, labels)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    h5py = import_extra("h5py", "hdf5")
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None


def _parts(file: Any) -> list[Any]:
    if "X" not in file:
        raise InputError(f"the samples must be called X; found {', '.join(list(file)[:20])}")
    X = file["X"]
    if _is_array(X, 2, "biuf"):
        return [X]
    for names in _CSR_NAMES if hasattr(X, "keys") else ():
        parts = [X.get(name) for name in names]
        if all(map(_is_array, parts, (1, 1, 1), ("iu", "iu", "biuf"))):
            if "csc" in str([X.attrs.get(key) for key in ("format", "encoding-type")]):
                raise InputError("X is stored by columns; store it by rows (CSR)")
            return parts
    raise InputError("X must be a real 2-D array, or a group of indptr, indices and data")


def _is_array(item: Any, dimensions: int, kinds: str) -> bool:
    return getattr(item, "ndim", None) == dimensions and item.dtype.kind in kinds


def _sizes(path: Path) -> tuple[int, int]:
    with _opened(path) as file:
        parts = _parts(file)
        if len(parts) == 1:
            return len(parts[0]), parts[0].size
        starts, columns, values = parts
        if not len(starts) or starts[0] != 0 or not starts[-1] == len(columns) == len(values):
            raise InputError("the row starts of X do not match its entries")
        return len(starts) - 1, len(values)


def _rows_of(parts: list[Any], rows: range) -> Arrays:
    all_starts, columns, values = parts
    starts = all_starts[rows.start : rows.stop + 1].astype(np.int64)
    if starts.min() < 0 or starts.max() > len(values) or (np.diff(starts) < 0).any():
        raise InputError("the row starts of X do not ascend")
    own = slice(starts[0], starts[-1])
    kind = np.int32 if np.can_cast(columns.dtype, np.int32) else np.int64
    return starts - starts[0], np.asarray(columns[own], kind), np.asarray(values[own], np.float64)


def _labels(y: Any, height: int, rows: range) -> np.ndarray:
    if getattr(y, "shape", None) not in ((height,), (height, 1), (1, height)):
        raise InputError(f"y must hold one label for each of the {height} rows of X")
    return (y[rows.start : rows.stop] if len(y) == height else y[0, rows.start : rows.stop]).ravel()

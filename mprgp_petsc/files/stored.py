"""The arrays in NumPy's, SciPy's and MATLAB's files, and the checks on any array that is read."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp
from mpi4py import MPI

from ..toolkit.errors import InputError
from ..toolkit.limits import require_index_range, require_memory
from ..toolkit.text import format_suffix, open_bytes

NPY_MAGIC, _ZIP_MAGIC, _MATLAB_MAGIC = b"\x93NUMPY", b"PK\x03\x04", b"MATLAB"
_BYTES_PER_ROW = 24  # row starts, their counts, and one vector


def holds_arrays(path: Path, head: bytes) -> bool:
    """Whether `load_arrays` is the reader for this file, which starts with `head`."""
    if head.startswith((NPY_MAGIC, _ZIP_MAGIC, _MATLAB_MAGIC)):
        return True
    return format_suffix(path) == ".mat" and head[:1] == b"\0"  # version 4 has no magic


def load_arrays(path: Path) -> dict[str, Any]:
    """The file's dense and sparse arrays by name. Nothing is unpickled."""
    with open_bytes(path) as stream:
        content = stream.read()
    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path} has MATLAB's format 7.3: save it with -v7")
    with library_errors(path):
        if content.startswith(NPY_MAGIC):
            return {"the array": np.load(io.BytesIO(content))}
        if not content.startswith(_ZIP_MAGIC):
            variables = scipy.io.loadmat(io.BytesIO(content))
            return {name: value for name, value in variables.items() if name[:2] != "__"}
        with np.load(io.BytesIO(content)) as archive:
            if {"format", "shape", "data"} <= set(archive):
                return {"the matrix": sp.load_npz(io.BytesIO(content))}
            return {name: archive[name] for name in archive}


def real_table(value: Any, where: str) -> Any:
    """A two-dimensional dense or sparse array of real numbers; a plain vector becomes a column."""
    kind = getattr(value, "dtype", np.dtype(object)).kind
    if kind not in "biuf":
        found = "complex numbers" if kind == "c" else "something other than numbers"
        raise InputError(f"{where} holds {found}; real numbers are needed")
    if value.ndim > 2:
        raise InputError(f"{where} has {value.ndim} dimensions; a matrix or vector is needed")
    if hasattr(value, "check_format"):
        with library_errors(where):  # SciPy trusts the indices that it loads
            value.check_format(full_check=True)
    return value if value.ndim == 2 else value.reshape(-1, 1)


def as_vector(table: Any, where: str) -> np.ndarray:
    """The one row or column of a table."""
    require_vector_shape(table.shape, where)
    return np.array(table.toarray() if sp.issparse(table) else table, dtype=np.float64).ravel()


def require_vector_shape(shape: tuple[int, ...], where: str) -> None:
    if min(shape) > 1:
        raise InputError(f"{where} is a {shape[0]} x {shape[1]} matrix; a vector is needed")


@contextmanager
def library_errors(where: Path | str) -> Iterator[None]:
    """NumPy's and SciPy's readers answer a damaged file with exceptions of a dozen kinds."""
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            yield
    except Exception as error:
        raise InputError(f"cannot read {where}: {str(error) or type(error).__name__}") from None


def require_room(shape: tuple[int, ...], where: str) -> None:
    """A few bytes of header can claim any size: refuse rows that would not fit in this process."""
    what = f"{where}, of size {' x '.join(f'{size:,}' for size in shape)},"
    require_index_range(MPI.COMM_SELF, max(shape), what)
    require_memory(MPI.COMM_SELF, _BYTES_PER_ROW * max(shape), what)

"""Writing a distributed vector in the format that the file's name implies, with every digit."""

import bz2
import gzip
import io
import lzma
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from mpi4py import MPI

from ..toolkit.errors import InputError
from ..toolkit.limits import LARGEST_INDEX, require_memory
from ..toolkit.output import atomic_path, write_in_rank_order
from ..toolkit.parallel import AnyComm, mpi_comm
from ..toolkit.petsc_binary import vector_header
from ..toolkit.text import format_suffix

Encoder = Callable[[np.ndarray, MPI.Comm], bytes]
"""Gives this rank's piece of the file."""

_PETSC_SUFFIXES = (".petsc", ".bin", ".dat")
_MOST_VALUES = {
    ".mat": (2**31 - 64) // 8,  # MATLAB reads a variable of less than 2 GiB, with its header
    ".npz": 2**31 - 1,  # what MPI can gather
    **dict.fromkeys(_PETSC_SUFFIXES, LARGEST_INDEX),
}
_GATHERED_SUFFIXES = (".mat", ".npz")
_BYTES_PER_GATHERED_VALUE = 24  # as gathered, as encoded, and one passing copy
_TEXT_CHUNK = 1 << 16


def write_vector(path: Path | str, values: np.ndarray, comm: AnyComm = None) -> None:
    """Write the ranks' values one after another, with every digit. Collective.

    Parameters
    ----------
    path : Path or str
        Its suffix gives the format: .txt, .csv, .tsv or none; .mtx; .npy; .npz; .mat; or .petsc,
        .bin or .dat. A further .gz, .bz2 or .xz compresses it.
    values : ndarray
        This rank's part.
    comm : MPI.Comm or PETSc.Comm, optional
        The ranks that take part; by default `COMM_WORLD`.

    Raises
    ------
    InputError
        If the suffix is unknown, or its format cannot hold so many values.
    OSError
        If the write fails, which leaves an earlier file in place.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "x.npy")
    >>> write_vector(path, np.array([0.1, 2.0]))
    >>> np.load(path).tolist()
    [0.1, 2.0]
    >>> folder.cleanup()
    """
    path, comm = Path(path), mpi_comm(comm)
    values = np.asarray(values, dtype=np.float64).ravel()
    check_vector_output(path, comm.allreduce(values.size), comm)
    piece = encoder_for(path)(values, comm)
    if packer := _PACKERS.get(path.suffix.lower()):
        piece = packer.compress(piece)  # all three formats allow streams to be concatenated
    with atomic_path(path, comm) as draft:
        write_in_rank_order(draft, piece, comm)


def check_vector_output(path: Path | str, size: int, comm: AnyComm = None) -> None:
    """Refuse a name whose format is unknown, or cannot hold `size` values in all. Collective."""
    encoder_for(Path(path))
    suffix, comm = format_suffix(path), mpi_comm(comm)
    if size > _MOST_VALUES.get(suffix, size):
        raise InputError(
            f"{path} cannot hold {size:,} values, as a {suffix} file ends at "
            f"{_MOST_VALUES[suffix]:,}: end its name with .npy"
        )
    if suffix in _GATHERED_SUFFIXES:
        needed = _BYTES_PER_GATHERED_VALUE * size * (comm.rank == 0)
        require_memory(comm, needed, f"gathering {path}, which a .npy file would not need,")


def encoder_for(path: Path) -> Encoder:
    if encoder := _ENCODERS.get(format_suffix(path)):
        return encoder
    suffixes = ", ".join(filter(None, _ENCODERS))
    raise InputError(f"cannot tell what format {path} should have: end its name with {suffixes}")


def _text(values: np.ndarray, comm: MPI.Comm) -> bytes:
    chunks = (values[k : k + _TEXT_CHUNK].tolist() for k in range(0, values.size, _TEXT_CHUNK))
    return b"".join("".join(f"{value!r}\n" for value in chunk).encode() for chunk in chunks)


def _matrix_market(values: np.ndarray, comm: MPI.Comm) -> bytes:
    header = f"%%MatrixMarket matrix array real general\n{comm.allreduce(values.size)} 1\n"
    return header.encode() * (comm.rank == 0) + _text(values, comm)


def _petsc(values: np.ndarray, comm: MPI.Comm) -> bytes:
    header = vector_header(comm.allreduce(values.size))
    return header * (comm.rank == 0) + values.astype(">f8").tobytes()


def _npy(values: np.ndarray, comm: MPI.Comm) -> bytes:
    header = io.BytesIO()
    layout = {"descr": "<f8", "fortran_order": False, "shape": (comm.allreduce(values.size),)}
    np.lib.format.write_array_header_1_0(header, layout)
    return header.getvalue() * (comm.rank == 0) + values.astype("<f8").tobytes()


def _on_rank_0(save: Callable[[io.BytesIO, np.ndarray], None]) -> Encoder:
    def encode(values: np.ndarray, comm: MPI.Comm) -> bytes:
        content, counts = io.BytesIO(), comm.gather(values.size)
        whole = np.empty(sum(counts or ()))
        comm.Gatherv(values, counts and (whole, counts))  # a pickled message stops at 2 GB
        if comm.rank == 0:
            save(content, whole)
        return content.getvalue()

    return encode


_PACKERS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
_ENCODERS: dict[str, Encoder] = {
    **dict.fromkeys(("", ".txt", ".csv", ".tsv"), _text),
    ".mtx": _matrix_market,
    ".npy": _npy,
    **dict.fromkeys(_PETSC_SUFFIXES, _petsc),
    ".npz": _on_rank_0(lambda file, x: np.savez(file, x=x)),
    ".mat": _on_rank_0(lambda file, x: scipy.io.savemat(file, {"x": x}, oned_as="column")),
}

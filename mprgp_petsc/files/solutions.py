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
from ..toolkit.output import atomic_path, write_in_rank_order
from ..toolkit.parallel import mpi_comm
from ..toolkit.text import format_suffix
from .petsc_binary import vector_header

Encoder = Callable[[np.ndarray, MPI.Comm], bytes]
"""Gives this rank's piece of the file."""


def write_vector(path: Path | str, values: np.ndarray, comm: Any = None) -> None:
    """Write the ranks' values one after another, atomically. Collective."""
    path, comm = Path(path), mpi_comm(comm)
    piece = encoder_for(path)(np.asarray(values, dtype=np.float64), comm)
    if packer := _PACKERS.get(path.suffix.lower()):
        piece = packer.compress(piece)  # all three formats allow streams to be concatenated
    with atomic_path(path, comm) as draft:
        write_in_rank_order(draft, piece, comm)


def encoder_for(path: Path) -> Encoder:
    if encoder := _ENCODERS.get(format_suffix(path)):
        return encoder
    suffixes = ", ".join(filter(None, _ENCODERS))
    raise InputError(f"cannot tell what format {path} should have: end its name with {suffixes}")


def _text(values: np.ndarray, comm: MPI.Comm) -> bytes:
    return "".join(f"{value!r}\n" for value in values.tolist()).encode()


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
        content = io.BytesIO()
        if parts := comm.gather(values):
            save(content, np.concatenate(parts))
        return content.getvalue()

    return encode


_PACKERS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
_ENCODERS: dict[str, Encoder] = {
    **dict.fromkeys(("", ".txt", ".csv", ".tsv"), _text),
    ".mtx": _matrix_market,
    ".npy": _npy,
    **dict.fromkeys((".petsc", ".bin", ".dat"), _petsc),
    ".npz": _on_rank_0(lambda file, x: np.savez(file, x=x)),
    ".mat": _on_rank_0(lambda file, x: scipy.io.savemat(file, {"x": x}, oned_as="column")),
}

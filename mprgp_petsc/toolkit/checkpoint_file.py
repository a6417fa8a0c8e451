"""The checkpoint file, format version 1. It does not depend on the number of ranks.

Line 1 is `mprgp-petsc checkpoint VERSION`, line 2 the CRC-32 of line 3, and line 3 a JSON header.
The arrays follow as little-endian numbers, each at the offset that the header gives.
"""

import json
import math
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from .errors import InputError
from .fingerprint import fingerprint
from .output import atomic_path, write_in_rank_order
from .parallel import collective, offset_of, on_root

VERSION = 1
_MAGIC = b"mprgp-petsc checkpoint "
_LONGEST_HEADER = 1 << 28


@dataclass(frozen=True)
class State:
    """What one solver saves."""

    values: dict[str, Any] = field(default_factory=dict)
    """Whatever JSON can hold; the same on every rank."""
    distributed: dict[str, np.ndarray] = field(default_factory=dict)
    """This rank's part of each vector. The global order must not depend on the rank count."""
    shared: dict[str, np.ndarray] = field(default_factory=dict)
    """Arrays that are the same on every rank."""


def write_states(path: Path, comm: MPI.Comm, identity: str, states: dict[str, State]) -> None:
    sections: dict[str, Any] = {}
    parts = []
    offset = 0
    for name, state in states.items():
        sections[name] = {"values": state.values, "arrays": {}}
        for key, array in (state.distributed | state.shared).items():
            is_shared = key in state.shared
            part = array.ravel()[: 0 if is_shared and comm.rank else None]
            part = np.ascontiguousarray(part, dtype="<f8" if part.dtype.kind == "f" else "<i8")
            shape = array.shape if is_shared else (comm.allreduce(part.size),)
            entry = {"offset": offset, "shape": shape, "dtype": part.dtype.str}
            sections[name]["arrays"][key] = entry | {"digest": fingerprint(comm, part)}
            offset += 8 * math.prod(shape)
            parts.append(part.data)
    content = {"identity": identity, "sections": sections}
    header = json.dumps(content, default=lambda number: number.item()).encode() + b"\n"
    preamble = b"%s%d\n%d\n%s" % (_MAGIC, VERSION, zlib.crc32(header), header)
    with atomic_path(path, comm) as draft:
        write_in_rank_order(draft, [preamble * (comm.rank == 0), *parts], comm)


class Saved:
    """One solver's part of a checkpoint file. Reading is collective."""

    def __init__(self, path: Path, comm: MPI.Comm, start: int, section: dict[str, Any]) -> None:
        self.values: dict[str, Any] = section["values"]
        self._arrays = section["arrays"]
        self._path, self._comm, self._start = path, comm, start

    def distributed(self, key: str, local_size: int) -> np.ndarray:
        """This rank's part of a vector."""
        entry = self._arrays[key]
        if self._comm.allreduce(local_size) != math.prod(entry["shape"]):
            raise InputError(f"{self._path} was saved by a run of a different size")
        first = offset_of(local_size, self._comm)
        with collective(self._comm):
            offset = self._start + entry["offset"] + 8 * first
            part = np.fromfile(self._path, entry["dtype"], local_size, offset=offset)
        if fingerprint(self._comm, part) != entry["digest"]:
            raise _damaged(self._path)
        return part

    def shared(self, key: str) -> np.ndarray:
        shape = self._arrays[key]["shape"]
        whole = self.distributed(key, math.prod(shape) if self._comm.rank == 0 else 0)
        array = np.empty(shape, whole.dtype) if self._comm.rank else whole.reshape(shape)
        self._comm.Bcast(array.reshape(-1).view(np.int64))  # a pickled message stops at 2 GB
        return array


def read_states(path: Path, comm: MPI.Comm) -> tuple[str, dict[str, Saved]]:
    """The identity of the problem that was saved, and each solver's state."""
    start, header = on_root(comm, lambda: _read_header(path))
    states = {name: Saved(path, comm, start, part) for name, part in header["sections"].items()}
    return header["identity"], states


def _read_header(path: Path) -> tuple[int, dict[str, Any]]:
    with open(path, "rb") as file:
        first, checksum, header = (file.readline(size) for size in (64, 64, _LONGEST_HEADER))
        version = first.removeprefix(_MAGIC).strip()
        if not first.startswith(_MAGIC) or not version.isdigit():
            raise InputError(f"{path} is not a checkpoint of mprgp-petsc")
        if int(version) > VERSION:
            raise InputError(f"{path} has format version {int(version)}: it needs a later release")
        if checksum != b"%d\n" % zlib.crc32(header):
            raise _damaged(path)
        return file.tell(), json.loads(header)


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged: remove it to start afresh")

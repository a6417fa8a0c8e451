"""Data files. Each rank reads its own rows, and the ranks' rows follow one another in the file."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from mprgp_petsc.toolkit.errors import InputError
from mprgp_petsc.toolkit.limits import require_memory
from mprgp_petsc.toolkit.parallel import mpi_comm, on_root
from mprgp_petsc.toolkit.text import format_suffix, open_bytes

from ..dataset import Dataset, Table
from ..labels import MOST_CLASSES
from ..model import Model
from ._scan import LibsvmScanner, TableScanner
from .csv_columns import Expected, column_roles
from .csv_dialect import decimal_mark, find_dialect
from .hdf5 import SIGNATURE, read_hdf5
from .lines import line_blocks
from .petsc_binary import index_bytes, read_petsc
from .settings import FormatSettings
from .text import read_text

_FIRST_LINES = 300
_FIRST_BYTES = 1 << 17
_PAIR = re.compile(rb"(^|\s)\d+:[^\s:]*(\s|$)")


def read_dataset(
    path: Path | str,
    comm: Any = None,
    settings: FormatSettings | None = None,
    like: Model | Dataset | None = None,
) -> Dataset:
    """Read a LIBSVM, CSV, PETSc binary or HDF5 file. Collective.

    The columns of a CSV file are matched with those of `like`, a model or its training data.
    """
    path, comm, settings = Path(path), mpi_comm(comm), settings or FormatSettings()
    found = on_root(comm, lambda: _find_format(path))
    kind = settings.data_format or found
    if kind == "hdf5":
        data = read_hdf5(path, comm)
    elif kind == "petsc":
        data = read_petsc(path, comm)
    else:
        size = on_root(comm, lambda: _size_in_memory(path, kind))
        require_memory(comm, size / comm.size, f"reading {path}")
        if kind == "csv":
            data = _read_csv(path, comm, settings, like)
        else:
            data = read_text(path, comm, LibsvmScanner(MOST_CLASSES), commas_in_labels=False)
    if not data.sample_count():
        raise InputError(f"{path} has no samples")
    return data


def _find_format(path: Path) -> str:
    if path.exists() and not path.is_file():
        raise InputError(
            f"cannot read {path}: data must be in a regular file, not a pipe or folder"
        )
    with open_bytes(path) as stream:
        head = stream.read(8)
    if head == SIGNATURE or format_suffix(path) in (".h5", ".hdf5"):
        return "hdf5"
    if index_bytes(head):
        return "petsc"
    if head.startswith(b"PK\x03\x04"):
        raise InputError(f"{path} is a ZIP archive or a workbook: unpack it, or save it as CSV")
    lines = [text for line in _first_lines(path) if (text := line.partition(b"#")[0].strip())]
    if not lines:
        return "libsvm"
    if 2 * sum(bool(_PAIR.search(line)) for line in lines) > len(lines):
        return "libsvm"
    has_columns = any(re.search(rb"[\s,;|]", line) for line in lines)
    is_named = format_suffix(path) in (".csv", ".tsv")
    return "csv" if is_named or (has_columns and not any(map(_PAIR.search, lines))) else "libsvm"


def _first_lines(path: Path) -> list[bytes]:
    lines: list[bytes] = []
    size = 0
    for block in line_blocks(path):
        for line in block.splitlines():
            lines.append(line)
            size += len(line)
            if len(lines) == _FIRST_LINES or (size > _FIRST_BYTES and len(lines) >= 12):
                return lines
    return lines


def _size_in_memory(path: Path, kind: str) -> float:
    """Judged by the first lines, and too low for a compressed file."""
    head = b"\n".join(_first_lines(path))
    entries = head.count(b":") if kind == "libsvm" else len(re.findall(rb"[1-9][\d.]*", head))
    return (12 * entries + 32 * head.count(b"\n")) * path.stat().st_size / (len(head) + 1)


def _read_csv(
    path: Path, comm: MPI.Comm, settings: FormatSettings, like: Model | Dataset | None
) -> Dataset:
    def examine() -> tuple[str, str, np.ndarray, int, Table]:
        lines = [line.decode(errors="replace") for line in _first_lines(path)]
        try:
            dialect = find_dialect(lines, settings)
            expected = Expected(like.table, like.classes) if like else None
            roles, table = column_roles(dialect, settings, expected)
            point = decimal_mark(dialect, np.flatnonzero(roles >= 0).tolist(), settings)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return dialect.delimiter, point, roles, dialect.skip, table

    delimiter, point, roles, skip, table = on_root(comm, examine)
    head = on_root(comm, lambda: sum(len(line) + 2 for line in _first_lines(path)[:skip]))
    scanner = TableScanner(MOST_CLASSES, delimiter, point, roles, skip * (comm.rank == 0))
    return replace(read_text(path, comm, scanner, commas_in_labels=True, head=head), table=table)

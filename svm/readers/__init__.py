"""Data files. Each rank reads its own rows, and the ranks' rows follow one another in the file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from mprgp_petsc.toolkit.errors import InputError
from mprgp_petsc.toolkit.limits import require_memory
from mprgp_petsc.toolkit.parallel import mpi_comm, on_root

from ..dataset import Dataset
from ..labels import MOST_CLASSES
from ..model import Model
from ._scan import LibsvmScanner, TableScanner
from .csv_columns import Expected, column_roles
from .csv_dialect import decimal_mark, find_dialect
from .detection import examine
from .hdf5 import read_hdf5
from .petsc_binary import read_petsc
from .settings import FormatSettings
from .text import read_text


def read_dataset(
    path: Path | str,
    comm: Any = None,
    settings: FormatSettings | None = None,
    like: Model | Dataset | None = None,
) -> Dataset:
    """Read a LIBSVM, CSV, PETSc binary or HDF5 file. Collective.

    The columns of a CSV file are matched with those of `like`, a model or its training data.
    """
    file, comm, formats = Path(path), mpi_comm(comm), settings or FormatSettings()
    start = on_root(comm, lambda: examine(file, formats.data_format))
    size = on_root(comm, lambda: start.bytes_in_memory(file.stat().st_size))
    require_memory(comm, size / comm.size, f"reading {file}")
    if start.format == "libsvm":
        data = read_text(file, comm, LibsvmScanner(MOST_CLASSES), commas_in_labels=False)
    elif start.format == "csv":
        expected = Expected(like.table, like.classes) if like else None
        data = _read_csv(file, comm, start.lines, formats, expected)
    else:
        data = (read_hdf5 if start.format == "hdf5" else read_petsc)(file, comm)
    if not data.sample_count():
        raise InputError(f"{file} has no samples")
    return data


def _read_csv(
    path: Path,
    comm: MPI.Comm,
    lines: list[bytes],
    settings: FormatSettings,
    expected: Expected | None,
) -> Dataset:
    try:  # every rank has these lines, so all decide alike
        dialect = find_dialect([line.decode(errors="replace") for line in lines], settings)
        roles, table = column_roles(dialect, settings, expected)
        point = decimal_mark(dialect, np.flatnonzero(roles >= 0).tolist(), settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    skip = dialect.skip if comm.rank == 0 else 0
    scanner = TableScanner(MOST_CLASSES, dialect.delimiter, point, roles, skip)
    head = sum(len(line) + 2 for line in lines[: dialect.skip])
    return replace(read_text(path, comm, scanner, commas_in_labels=True, head=head), table=table)

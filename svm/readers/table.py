"""CSV files: which column is the label, and which feature each of the others is."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from mprgp_petsc.toolkit import tables
from mprgp_petsc.toolkit.errors import InputError
from mprgp_petsc.toolkit.tables import Layout, is_value

from ..dataset import Dataset, Table
from ..labels import MOST_CLASSES, number_in, positions
from ..model import Model
from ..settings import FormatSettings
from ._scan import TableScanner
from .text import read_text

_LABEL_NAMES = ("label", "labels", "class", "target", "y")
_FEW_CLASSES = 100


def read_csv(
    path: Path,
    comm: MPI.Comm,
    lines: list[bytes],
    settings: FormatSettings,
    like: Model | Dataset | None,
) -> Dataset:
    """Every rank has the first `lines` of the file, so all decide alike how it is written."""
    try:
        layout = _layout([line.decode(errors="replace") for line in lines], settings)
        roles, table = _column_roles(layout, settings, like)
        point = _decimal_mark(layout, np.flatnonzero(roles >= 0).tolist(), settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    skip = layout.skip if comm.rank == 0 else 0
    scanner = TableScanner(MOST_CLASSES, layout.delimiter, point, roles, skip)
    head = sum(len(line) + 2 for line in lines[: layout.skip])
    return replace(read_text(path, comm, scanner, commas_in_labels=True, head=head), table=table)


def _layout(lines: list[str], settings: FormatSettings) -> Layout:
    delimiter = tables.DELIMITERS.get(settings.csv_delimiter or "") or tables.find_delimiter(lines)
    if delimiter is None:
        raise InputError("found no columns of numbers: set -csv_delimiter, or -data_format libsvm")
    layout = tables.find_layout(lines, delimiter, settings.csv_header)
    if layout is None:
        raise InputError("found no samples, which are rows with a number")
    is_open = not layout.has_header and settings.csv_header is None
    if is_open and _may_be_header(list(layout.rows.values()), len(layout.names)):
        raise InputError(
            f"line {layout.skip + 1} may be a sample or the columns' names: set -csv_header true "
            "or false"
        )
    return layout


def _may_be_header(rows: list[list[str]], width: int) -> bool:
    """Whether the first row counts the columns, or has a word that its column has not."""
    for j, cell in enumerate(rows[0][:width]):
        if cell and not is_value(cell) and not tables.MISSING.fullmatch(cell):
            below = {row[j] for row in rows[1:]}
            is_regular = 5 * len(below) < len(rows) or all(map(is_value, below))
            if below and cell not in below and is_regular:
                return True
    numbers = [cell for cell in rows[0] if is_value(cell)]
    return len(numbers) > 3 and tables.counts(numbers)


def _decimal_mark(layout: Layout, columns: list[int], settings: FormatSettings) -> str:
    if settings.csv_decimal:
        return "," if settings.csv_decimal == "comma" else "."
    rows = ((line, [row[j] for j in columns]) for line, row in layout.rows.items())
    advice = "set -csv_decimal point or comma, and write no thousands separators"
    return tables.find_decimal_mark(rows, "," if layout.delimiter == ";" else ".", advice)


def _column_roles(
    layout: Layout, settings: FormatSettings, like: Model | Dataset | None
) -> tuple[np.ndarray, Table]:
    """For each column its feature index, from 1, or the scanner's LABEL or IGNORED."""
    names = layout.names
    known = like.table if like else None
    ignored = {_column(word, names, "-csv_ignore") for word in settings.csv_ignore or ()}
    if len(names) > 2 and all(names[1:]) and not names[0] and settings.csv_label != "1":
        ignored.add(0)  # the row names that R and pandas write
    used = [j for j in range(len(names)) if j not in ignored]
    if settings.csv_label is None:
        label = _find_label(layout, used, like)
    elif settings.csv_label.lower() == "none":
        label = None
    else:
        label = _column(settings.csv_label, names, "-csv_label")
        used = sorted({*used, label})
    features = [j for j in used if j != label]
    roles = np.full(len(names), TableScanner.IGNORED, np.int64)
    if known and any(known.names) and any(names):
        roles[features] = _indices_by_name([names[j] for j in features], known)
    else:
        roles[features] = np.arange(1, len(features) + 1)
    if label is not None:
        roles[label] = TableScanner.LABEL
    return roles, Table(tuple(names[j] for j in used), None if label is None else used.index(label))


def _column(word: str, names: list[str], flag: str) -> int:
    for same in (str, str.lower):
        matches = [j for j, name in enumerate(names) if same(name) == same(word)]
        if len(matches) == 1:
            return matches[0]
    if word.isdecimal() and 1 <= int(word[:10]) <= len(names):
        return int(word) - 1
    listed = f"one of {', '.join(map(repr, names[:30]))}, or " * any(names)
    raise InputError(f"{flag} {word} names no single column: give {listed}1 to {len(names)}")


def _find_label(layout: Layout, used: list[int], like: Model | Dataset | None) -> int | None:
    names = layout.names
    cells = {j: {row[j] for row in layout.rows.values()} for j in used}
    known = like.table if like else None
    if like and known and known.label is not None:
        if any(known.names) and any(names):
            wanted = known.names[known.label].lower()
            return next((j for j in used if names[j].lower() == wanted), None)
        if len(used) == len(known.names):
            return used[known.label]
    named = [j for j in used if names[j].lower() in _LABEL_NAMES]
    worded = [j for j in used if cells[j] and not any(map(is_value, cells[j]))]
    ends = sorted({*used[:1], *used[-1:]})
    if like:
        plausible = [j for j in ends if (positions(cells[j], like.classes) >= 0).all()]
        if known and len(used) == len(known.names) - 1 and not worded:
            if not plausible:
                return None
            plausible = []  # the label, or the last feature, may be the one left out
    else:
        plausible = [j for j in ends if _could_be_classes(cells[j], len(layout.rows))]
        numeric = [j for j in used if j not in worded and len(cells[j]) > 1]
        rivals = [j for j in numeric if _could_be_classes(cells[j], len(layout.rows))]
        if worded and rivals and rivals in (numeric[:1], numeric[-1:]):
            worded = plausible = []  # the words may be a note beside a numeric label
    for candidates in (named, worded, plausible):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(
        "cannot tell which column is the label: set -csv_label to its name or number"
        + ", or to none" * bool(like)
    )


def _could_be_classes(cells: set[str], rows: int) -> bool:
    """Few whole numbers. A file that is sorted by class may show only one at first."""
    numbers = [number for cell in cells if (number := number_in(cell)) is not None]
    few = len(cells) <= min(_FEW_CLASSES, max(2, rows // 2))
    return few and all(number == number.to_integral_value() for number in numbers)


def _indices_by_name(names: list[str], known: Table) -> list[int]:
    trained = [name.lower() for j, name in enumerate(known.names) if j != known.label]
    names = [name.lower() for name in names]
    if names == trained[: len(names)]:
        return list(range(1, len(names) + 1))
    if len(set(trained)) < len(trained) or len(set(names)) < len(names):
        raise InputError("two columns have one name, so they cannot be matched with the model's")
    absent, extra = sorted(set(trained) - set(names)), sorted(set(names) - set(trained))
    if absent and extra:
        raise InputError(
            f"the model's column {absent[0]!r} is absent and {extra[0]!r} is new to it: "
            "rename the column, or leave it out with -csv_ignore"
        )
    indices = {name: index for index, name in enumerate(trained, 1)}
    return [indices.get(name, TableScanner.IGNORED) for name in names]

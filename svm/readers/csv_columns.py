"""Which column of a CSV file is the label, and which feature each of the others is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mprgp_petsc.toolkit.errors import InputError

from ..dataset import Table
from ..labels import number_in, positions
from ._scan import TableScanner
from .csv_dialect import Dialect, is_value
from .settings import FormatSettings

_LABEL_NAMES = ("label", "labels", "class", "target", "y")
_FEW_CLASSES = 100


@dataclass(frozen=True)
class Expected:
    """What a model knows of the file that it was trained on."""

    table: Table | None
    classes: Sequence[str]


def column_roles(
    dialect: Dialect, settings: FormatSettings, expected: Expected | None
) -> tuple[np.ndarray, Table]:
    """For each column its feature index, from 1, or the scanner's LABEL or IGNORED."""
    names = dialect.names
    known = expected.table if expected else None
    ignored = {_column(word, names, "-csv_ignore") for word in settings.csv_ignore or ()}
    if len(names) > 2 and all(names[1:]) and not names[0] and settings.csv_label != "1":
        ignored.add(0)  # the row names that R and pandas write
    used = [j for j in range(len(names)) if j not in ignored]
    if settings.csv_label is None:
        label = _find_label(dialect, used, expected)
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


def _find_label(dialect: Dialect, used: list[int], expected: Expected | None) -> int | None:
    names = dialect.names
    cells = {j: {row[j] for row in dialect.rows} for j in used}
    known = expected.table if expected else None
    if expected and known and known.label is not None:
        if any(known.names) and any(names):
            wanted = known.names[known.label].lower()
            return next((j for j in used if names[j].lower() == wanted), None)
        if len(used) == len(known.names):
            return used[known.label]
    named = [j for j in used if names[j].lower() in _LABEL_NAMES]
    worded = [j for j in used if cells[j] and not any(map(is_value, cells[j]))]
    ends = sorted({*used[:1], *used[-1:]})
    if expected:
        plausible = [j for j in ends if (positions(cells[j], expected.classes) >= 0).all()]
        if known and len(used) == len(known.names) - 1 and not worded:
            if not plausible:
                return None
            plausible = []  # the label, or the last feature, may be the one left out
    else:
        plausible = [j for j in ends if _could_be_classes(cells[j], len(dialect.rows))]
        numeric = [j for j in used if j not in worded and len(cells[j]) > 1]
        rivals = [j for j in numeric if _could_be_classes(cells[j], len(dialect.rows))]
        if worded and rivals and rivals in (numeric[:1], numeric[-1:]):
            worded = plausible = []  # the words may be a note beside a numeric label
    for candidates in (named, worded, plausible):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(
        "cannot tell which column is the label: set -csv_label to its name or number"
        + ", or to none" * bool(expected)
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

"""Finding, from its first lines, how a CSV file is written."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from mprgp_petsc.toolkit.errors import InputError

from ..labels import number_in
from .settings import DELIMITERS, FormatSettings

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NOT_NAMES = ("", "?", "na", "nan", "inf", "-inf", "true", "false")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    skip: int
    """The number of lines before the first sample."""
    names: list[str]
    """Of the columns; all "" without a header."""
    rows: list[list[str]]
    """The first samples."""


def find_dialect(lines: list[str], settings: FormatSettings) -> Dialect:
    delimiter = DELIMITERS.get(settings.csv_delimiter or "") or _delimiter(lines)
    rows = [(place, _fields(line, delimiter)) for place, line in enumerate(lines)]
    rows = [(place, row) for place, row in rows if any(row)]
    widths = Counter(_used_width(row) for _, row in rows if any(map(is_value, row)))
    if not widths:
        raise InputError("found no row with a number")
    width = max(widths, key=lambda size: (widths[size], size))
    body = [row for _, row in rows if _used_width(row) == width and any(map(is_value, row))]
    numeric = [
        j for j in range(width) if 2 * sum(is_value(row[j]) for row in body[-9:]) >= len(body[-9:])
    ]
    first = next(
        k for k, (_, row) in enumerate(rows) if _is_sample(row, numeric, lines[rows[k][0]])
    )
    if settings.csv_header and (first == 0 or _used_width(rows[first - 1][1]) < width):
        first += 1  # its names are numbers
    elif settings.csv_header is None and _counts_columns(rows[first][1][:width]):
        raise InputError(
            f"line {rows[first][0] + 1} may be a sample or the numbers of the columns: "
            "set -csv_header true or false"
        )
    if first == len(rows):
        raise InputError("found no samples under the header")
    headers = [row for _, row in rows[:first] if _used_width(row) >= width]
    if headers and settings.csv_header is False:
        first, headers = next(k for k, (_, row) in enumerate(rows) if row is headers[0]), []
    if len(headers) > 1 and sum(all(row[:width]) for row in headers) > 1:
        headers = [row for row in headers if all(row[:width])][:1]  # names, and then units
    names = headers[-1][: _used_width(headers[-1])] if headers else [""] * width
    names[0] = names[0].lstrip("# ")
    samples = [row for _, row in rows[first:] if len(row) >= len(names)]
    return Dialect(delimiter, rows[first][0], names, samples)


def decimal_mark(dialect: Dialect, columns: list[int], settings: FormatSettings) -> str:
    if settings.csv_decimal:
        return "," if settings.csv_decimal == "comma" else "."
    usual = "," if dialect.delimiter == ";" else "."
    cells = (row[j] for row in dialect.rows for j in columns)
    marked = [cell for cell in cells if ("." in cell or "," in cell) and is_value(cell)]
    telling = next((cell for cell in marked if not _GROUPED.fullmatch(cell)), None)
    if telling:
        return "," if "," in telling else "."
    if doubtful := next((cell for cell in marked if usual not in cell), None):
        raise InputError(
            f"{doubtful} may have a decimal mark or a thousands separator: set -csv_decimal "
            "point or comma, and write no thousands separators"
        )
    return usual


def is_value(cell: str) -> bool:
    return number_in(cell) is not None or cell.lower() in ("true", "false")


def _is_sample(row: list[str], numeric: list[int], line: str) -> bool:
    """A damaged first sample counts too, so that it is refused and not taken for a title."""
    cells = [row[j] for j in numeric if j < len(row) and row[j].lower() not in _NOT_NAMES[:-2]]
    values = sum(map(is_value, cells))
    commented = line.startswith("#") and 0 in numeric
    return not numeric or (not commented and values > 0 and 2 * values >= len(cells))


def _counts_columns(row: list[str]) -> bool:
    numbers = [cell for cell in row if is_value(cell)]
    runs = ([str(start + k) for k in range(len(numbers))] for start in (0, 1))
    return len(numbers) > 3 and numbers in runs


def _delimiter(lines: list[str]) -> str:
    """The first of the usual ones that splits most lines."""
    lines = [line for line in lines if line.strip()][-20:]
    for delimiter in DELIMITERS.values():
        if 2 * sum(len(_fields(line.strip(), delimiter)) > 1 for line in lines) > len(lines):
            return delimiter
    raise InputError("found no columns: set -csv_delimiter, or -data_format libsvm")


def _fields(line: str, delimiter: str) -> list[str]:
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        row = [line]
    return [cell.strip() for cell in row]


def _used_width(row: list[str]) -> int:
    return max((j + 1 for j, cell in enumerate(row) if cell), default=0)

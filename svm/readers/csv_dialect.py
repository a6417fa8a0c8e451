"""Finding, from its first lines, how a CSV file is written."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from mprgp_petsc.toolkit.errors import InputError

from ..labels import number_in
from .settings import DELIMITERS, FormatSettings

GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_COMMENT = re.compile("#(?![A-Z][A-Z/])")  # not a spreadsheet's error, such as #N/A
_MISSING = ("", "?", "na", "nan", "inf", "-inf")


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
    rows = {place: row for place, line in enumerate(lines) if any(row := _fields(line, delimiter))}
    width, numeric = _shape(list(rows.values()))
    full = [place for place, row in rows.items() if _used_width(row) >= width]
    first = next(place for place, row in rows.items() if _is_sample(row, numeric, lines[place]))
    headers = [place for place in full if place < first]
    if headers and settings.csv_header is False:
        first, headers = headers[0], []
    elif not headers and settings.csv_header:  # its names are numbers
        first, headers = first + 1, [first]
    samples = [row for place, row in rows.items() if place >= first and len(row) >= width]
    if not samples:
        raise InputError("found no samples under the header")
    if not headers and settings.csv_header is None and _may_be_header(samples, width):
        raise InputError(
            f"line {first + 1} may be a sample or the columns' names: set -csv_header true or false"
        )
    names = [""] * width
    if headers:  # under the names there may be units, and above them a title
        header = next((rows[place] for place in headers if all(rows[place][:width])), None)
        header = header or rows[headers[-1]]
        names = [header[0].lstrip("# "), *header[1 : _used_width(header)]]
    return Dialect(delimiter, first, names, [row for row in samples if len(row) >= len(names)])


def decimal_mark(dialect: Dialect, columns: list[int], settings: FormatSettings) -> str:
    if settings.csv_decimal:
        return "," if settings.csv_decimal == "comma" else "."
    usual = "," if dialect.delimiter == ";" else "."
    cells = (row[j] for row in dialect.rows for j in columns)
    marked = [cell for cell in cells if ("." in cell or "," in cell) and is_value(cell)]
    telling = next((cell for cell in marked if not GROUPED.fullmatch(cell)), None)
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
    cells = [row[j] for j in numeric if j < len(row) and row[j].lower() not in _MISSING]
    values = sum(map(is_value, cells))
    commented = _COMMENT.match(line) and 0 in numeric
    return not numeric or (not commented and values > 0 and 2 * values >= len(cells))


def _shape(rows: list[list[str]]) -> tuple[int, list[int]]:
    """The usual number of fields in a row, and the columns that hold numbers."""
    rows = [row for row in rows if any(map(is_value, row))]
    if not rows:
        raise InputError("found no row with a number")
    widths = Counter(map(_used_width, rows))
    width = max(widths, key=lambda size: (widths[size], size))
    last = [row for row in rows if _used_width(row) == width][-9:]
    return width, [
        j for j in range(width) if 2 * sum(is_value(row[j]) for row in last) >= len(last)
    ]


def _may_be_header(rows: list[list[str]], width: int) -> bool:
    """Whether the first row counts the columns, or has a word that its column has not."""
    numbers = [cell for cell in rows[0] if is_value(cell)]
    runs = ([str(start + k) for k in range(len(numbers))] for start in (0, 1))
    for j, cell in enumerate(rows[0][:width]):
        if not is_value(cell) and cell.lower() not in _MISSING:
            below = {row[j] for row in rows[1:]}
            is_regular = 5 * len(below) < len(rows) or all(map(is_value, below))
            if below and cell not in below and is_regular:
                return True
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

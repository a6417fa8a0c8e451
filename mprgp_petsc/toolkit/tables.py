"""Numbers and tables in text, as programs and spreadsheets write them."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

from .errors import InputError

DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
"""A number whose mark may separate thousands."""
_ERROR_CELL = r'(N/[A-Z]|NA|NV|[A-Z¡/0]{2,}[!?]) *([,;|\t"]|$| [-+]?\d)'
COMMENT = re.compile(rf"(?<!1\.)#(?!{_ERROR_CELL}).*")
"""Not so a spreadsheet's error, such as #N/A or #DIV/0!, nor Windows' 1.#INF."""
MISSING = re.compile(r"\?|#?n/?a|nan|null|none|missing|#[A-Z/0]+[!?]", re.IGNORECASE)

_RESPELLINGS = str.maketrans({"−": "-", "∞": "inf", "D": "e", "d": "e", ",": "."})
_SPOILT_NUMBER = re.compile(r"[^\w\s]*\s?[-+]?[.,]?\d.*|.*\s[-+]?\d+[.,]\d+|[-.]")
_ANY_DELIMITER = re.compile(r'[\s;|,"]+')
_LINES_JUDGED = 20


def parse_number(word: str, marks: str = ".") -> float | None:
    """The value of a word that has one of these decimal marks or none; None if it is no number.

    >>> [parse_number(word) for word in ("1.5D3", "-Infinity", "1.#INF", "−∞", "1,5", "x")]
    [1500.0, -inf, inf, -inf, None, None]
    """
    if "_" in word or ("," in word and "," not in marks) or ("." in word and "." not in marks):
        return None  # Python alone allows underscores between digits
    try:
        return float(word if word.isascii() else "")
    except ValueError:
        word = re.sub(r"1[.,]#INF0*", "inf", word.strip()).translate(_RESPELLINGS)
    try:
        return float(word) if word.isascii() else None
    except ValueError:
        return None


def is_value(cell: str) -> bool:
    """Whether the cell holds a number, with either decimal mark, or true or false."""
    number = parse_number(cell, ".,")
    return cell.lower() in ("true", "false") if number is None else not math.isnan(number)


def is_comment(line: str, delimiter: str, starts_with_text: bool) -> bool:
    """In a table whose first column is text, `#tag,1,2` is a row.

    >>> [is_comment(line, ",", False) for line in ("#NOTE", "#1,2", "#N/A,2", "#WERT!,2")]
    [True, True, False, False]
    """
    if not COMMENT.match(line):
        return False
    return not (starts_with_text and any(map(is_value, split_fields(line, delimiter)[1:2])))


def split_fields(line: str, delimiter: str) -> list[str]:
    """A line's cells, without quotes. A blank as the delimiter stands for any run of blanks."""
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        row = [line]
    return [cell.strip() for cell in row]


def counts(cells: Sequence[str], starts: Iterable[int] = (0, 1)) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …, as the numbers of rows or columns are."""
    return any(all(cell == str(k) for k, cell in enumerate(cells, first)) for first in starts)


@dataclass(frozen=True)
class Layout:
    """How a table is written."""

    delimiter: str
    skip: int
    """The number of lines before the first row."""
    names: list[str]
    """Of the columns; all "" without a header."""
    has_header: bool
    rows: dict[int, list[str]]
    """The whole rows among the lines that were judged, by their line's number from 1."""


def find_delimiter(lines: Sequence[str]) -> str | None:
    """The first of the usual ones that splits most rows; None for a single column."""
    with_values = (
        line for line in reversed(lines) if any(map(is_value, _ANY_DELIMITER.split(line)))
    )
    rows = [line.strip() for line in islice(with_values, _LINES_JUDGED)]
    rows = [row for row in rows if not COMMENT.match(row)] or rows
    if rows and not rows[0][0].isalpha():  # if the last starts with no word, only titles do
        rows = [row for row in rows if not row[0].isalpha()]
    tables = {mark: [split_fields(row, mark) for row in rows] for mark in DELIMITERS.values()}
    splitting = [mark for mark, table in tables.items() if _mostly(len(r) > 1 for r in table)]
    clean = [mark for mark in splitting if all(map(_is_numeric, tables[mark]))]
    return " " if clean == [" "] else next(iter(splitting), None)  # as in 1,5 2,5


def find_layout(lines: Sequence[str], delimiter: str, header: bool | None = None) -> Layout | None:
    """Where the rows start, past titles and a header, as the first lines tell; None without rows.

    `header` says whether there is one, if that is known.
    """
    rows = {k: row for k, line in enumerate(lines) if any(row := split_fields(line, delimiter))}
    width, numeric = _shape([rows[k] for k in rows if not is_comment(lines[k], delimiter, True)])
    places = [k for k in rows if not is_comment(lines[k], delimiter, 0 not in numeric)]
    first = next((k for k in places if width and _is_row(rows[k], width, numeric)), None)
    if first is None:
        return None
    headers = [k for k, row in rows.items() if k < first and _used_width(row) >= width]
    below = [rows[k] for k in places if k > first and len(rows[k]) >= width]
    if headers and header is False:
        first, headers = headers[0], []
    elif not headers and (header or (header is None and _is_pandas_header(rows[first], below))):
        first, headers = first + 1, [first]
    names = [""] * width
    if headers:  # under the names there may be units, and above them a title
        named = next((rows[k] for k in headers if all(rows[k][:width])), rows[headers[-1]])
        names = [named[0].lstrip("# "), *named[1 : _used_width(named)]]
    whole = [k for k in places if k >= first and len(rows[k]) >= width]
    numbered = {k + 1: rows[k] for k in whole if len(rows[k]) >= len(names)}
    return Layout(delimiter, first, names, bool(headers), numbered) if whole else None


def find_decimal_mark(rows: Iterable[tuple[int, Iterable[str]]], usual: str, advice: str) -> str:
    """The mark of the first number that shows one beyond doubt, or else the usual one.

    Each row comes with the number of its line.
    """
    doubt = ""
    for line, cell in ((line, cell) for line, cells in rows for cell in cells):
        if ("." in cell or "," in cell) and is_value(cell):
            if not GROUPED.fullmatch(cell):
                return "," if "," in cell else "."
            if not doubt and usual not in cell:
                doubt = f"line {line}: it is unclear if the mark in {cell} is for decimals"
    if doubt:
        raise InputError(f"{doubt} or thousands: {advice}")
    return usual


def _is_row(row: list[str], width: int, numeric: list[int]) -> bool:
    """A damaged first row counts too, so that it is refused and not taken for a title."""
    cells = [row[j] for j in numeric if j < len(row)]
    present = [cell for cell in cells if cell and not MISSING.fullmatch(cell)]
    if width == 1 and _SPOILT_NUMBER.fullmatch(" ".join(row)):
        return True
    if len(row) < width and present and not is_value(present[0]):
        return False  # a title such as "Results, 2024"
    return _mostly(map(is_value, present)) if present else any(cells) or not numeric


def _shape(rows: list[list[str]]) -> tuple[int, list[int]]:
    """The usual number of fields in a row, and the columns that hold numbers."""
    rows = [row for row in rows if any(map(is_value, row))]
    if rows and is_value(rows[-1][0]):  # then a title has no say, even if it has a number
        rows = [row for row in rows if not row[0][:1].isalpha() or is_value(row[0])]
    widths = Counter(map(_used_width, rows))
    width = max(widths, key=lambda size: (widths[size], size), default=0)
    last = [row for row in rows if _used_width(row) == width][-9:]
    return width, [j for j in range(width) if _mostly(is_value(row[j]) for row in last)]


def _is_pandas_header(row: list[str], below: list[list[str]]) -> bool:
    """It numbers columns that have no names, after an empty cell if it numbers the rows too."""
    if len(row) < 2 or not below:
        return False
    if not row[0]:
        return counts(row[1:], [0]) and counts([cells[0] for cells in below])
    return counts(row, [0]) and are_floats([cell for cells in below for cell in cells])


def are_floats(cells: list[str]) -> bool:
    """Whether their writer spells whole numbers as 1.0, so that a plain 1 is none of its values."""
    has_plain = any(cell.lstrip("-").isdigit() for cell in cells)
    return not has_plain and any(cell.endswith((".0", ",0")) for cell in cells)


def _is_numeric(row: list[str]) -> bool:
    return all(is_value(cell) and not cell.endswith(",") for cell in row)


def _mostly(truths: Iterable[bool]) -> bool:
    tally = Counter(truths)
    return tally[True] >= max(tally[False], 1)


def _used_width(row: list[str]) -> int:
    return max((j + 1 for j, cell in enumerate(row) if cell), default=0)

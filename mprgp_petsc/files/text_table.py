"""Numbers in plain text or CSV, as programs and spreadsheets write them."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..toolkit.errors import InputError
from ..toolkit.text import open_text

_RESPELLINGS = str.maketrans({"−": "-", "∞": "inf", "D": "e", "d": "e"})
_STARTS_AS_NUMBER = re.compile(r"""[\s"',;(]*[-+−]?([.,]?\d|∞|(inf(inity)?|nan)\b)""", re.I)
_DECORATION = re.compile(r"(?<!\.)[#%].*|[\[\]{}]")  # comments, and the brackets of a printed list
_MISSING = re.compile(
    r'[\s"]*(#?N/?A|(?i:n/a|null|none|missing|true|false)|#[A-Z/0]+[!?]|[-?.])\s*([",;\t]|$)'
)
_PERCENTAGE = re.compile(r'[^\s,;"]*[\d.](%|\s%(?=\s*([-+]?\d|[,;"]|$)))')
_SPOILT_NUMBER = re.compile(r"[^\w\s]+\s?[-+]?[\d.,]*\d\W*|.*\s[-+]?\d+[.,]\d+")
_CELL_BORDER = re.compile(r"[\s,;]+")
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+,\d+([eE][-+]?\d+)?")
_PANDAS_HEADER = re.compile(r"([,;])0(\1\d+)*")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{,2},\d{3}")

Line = tuple[int, str]


def parse_number(word: str) -> float | None:
    """The value of a word, or None if it is not a number.

    >>> [parse_number(word) for word in ("1.5D3", "-Infinity", "1.#INF", "−∞", "x")]
    [1500.0, -inf, inf, -inf, None]
    """
    if "_" in word:  # which Python alone allows between digits
        return None
    try:
        return float(word)
    except ValueError:
        with suppress(ValueError):
            return float(re.sub(r"1\.#INF0*", "inf", word).translate(_RESPELLINGS))
    return None


def read_text_vector(path: Path) -> np.ndarray:
    """One number a line, or all on one line. A first column that counts the rows is dropped."""
    lines, _ = _data_lines(path, is_vector=True)
    if len(lines) > 1 and _is_column_with_decimal_commas(path, lines):
        return _parse(path, lines, ";").ravel()
    table = _parse(path, lines, _separator(lines))
    if len(table) > 1 and table.shape[1] == 2 and _counts(table[:, 0].tolist()):
        return table[:, 1]
    if min(table.shape) > 1:
        raise InputError(
            f"{path} has {table.shape[0]} lines of {table.shape[1]} numbers; a vector has one "
            "number a line, or all on one line"
        )
    return table.ravel()


def read_text_matrix(path: Path) -> np.ndarray:
    """A dense matrix, one row a line. Row numbers are dropped if the header leaves them unnamed."""
    lines, has_row_names = _data_lines(path, is_vector=False)
    table = _parse(path, lines, _separator(lines))
    if has_row_names and not _counts(table[:, 0].tolist()):
        raise InputError(
            f"{path}, line {lines[0][0]}: the first column has no name in the header, but does "
            "not count the rows: remove it, or name it if it is a part of the matrix"
        )
    return table[:, 1:] if has_row_names else table


def _data_lines(path: Path, is_vector: bool) -> tuple[list[Line], bool]:
    """The lines past the title and header, and whether the header leaves out the first column."""
    lines = list(_content_lines(path))
    start = next((k for k, (_, text) in enumerate(lines) if _is_data(text)), None)
    if start is None:
        number, text = lines[-1] if lines else (1, "")
        first = _CELL_BORDER.split(text.strip())[0][:40]
        raise InputError(f"{path} has no line of numbers; line {number} starts with {first!r}")
    header, body = lines[start - 1][1] if start else "", lines[start:]
    if header == '""':
        return lines[start - 1 :], False
    if header.removeprefix('""').startswith((",", ";", "\t")):
        return body, True
    if not header:
        return body[_counts_columns(path, body, is_vector) :], False
    separator = _separator(body)
    (_, cells), (_, below) = _split(path, lines[start - 1 : start + 1], separator)
    if len(cells) == len(below) - 1 and header[0] == body[0][1][0] == '"':  # R's write.table
        return body, True
    numbers = [parse_number(cell.replace(",", ".")) is not None for cell in cells]
    if len(below) == 1:
        is_spoilt_row = bool(_SPOILT_NUMBER.fullmatch(header.strip()))
    elif separator == " ":  # a title has blanks too
        is_spoilt_row = len(cells) >= len(below) and all(numbers[1 - len(below) :])
    else:
        is_spoilt_row = len(cells) >= len(below) and any(numbers)
    return lines[start - is_spoilt_row :], False


def _counts_columns(path: Path, lines: list[Line], is_vector: bool) -> bool:
    """Whether the first line is the header 0,1,2 that pandas gives to columns without names."""
    if _split_cells(lines[0][1]) != [str(k) for k in range(len(_split_cells(lines[0][1])))]:
        return False
    below = [cell for _, text in lines[1:] for cell in _split_cells(text)]
    has_columns = len(_split_cells(lines[0][1])) > 1
    all_floats = any(c.endswith(".0") for c in below) and not any(
        c.lstrip("-").isdigit() for c in below
    )
    if all_floats and has_columns:
        return True
    if all_floats or (below and has_columns and not is_vector):
        raise InputError(
            f"{path}, line {lines[0][0]}: {lines[0][1][:40]!r} may be numbers or the header that "
            "pandas writes: remove it, or write its 0 as 0.0"
        )
    return False


def _split_cells(text: str) -> list[str]:
    return re.split("[,;\t]", text)


def _content_lines(path: Path) -> Iterator[Line]:
    with open_text(path, errors="replace") as file:
        for number, line in enumerate(file, 1):
            if "\0" in line:
                raise InputError(f"{path} is neither text nor a binary format that is read here")
            missing = _MISSING.match(line)  # it would pass for a header or a comment
            if missing and missing[1]:
                raise InputError(f"{path}, line {number}: {missing[1]!r} is not a number")
            text = _DECORATION.sub("", line).rstrip().rstrip(",;")
            share = "%" in line and _PERCENTAGE.search(line.partition("#")[0])
            if share and _is_data(text) and share.end() == line.index("%") + 1:
                raise InputError(
                    f"{path}, line {number}: {share[0]!r} may or may not mean hundredths: write "
                    "the numbers without a percent sign"
                )
            if text.strip(' \t,;"') or line.strip() == '""':  # as pandas writes a missing value
                yield number, text


def _is_data(text: str) -> bool:
    return bool(_STARTS_AS_NUMBER.match(text)) and not _PANDAS_HEADER.fullmatch(text)


def _separator(lines: list[Line]) -> str:
    """Commas separate only where nothing else does; otherwise they are decimal commas."""
    texts = [text.strip() for _, text in lines]
    if any(";" in text for text in texts):
        return ";"
    if any(re.search(r"[^,\s]\s+[^,\s]", text) for text in texts):
        return " "
    return ","


def _is_column_with_decimal_commas(path: Path, lines: list[Line]) -> bool:
    words = [text.strip(' \t"') for _, text in lines]
    with_commas = [word for word in words if "," in word]
    if not with_commas or not all(map(_DECIMAL_COMMA.fullmatch, with_commas)):
        return False
    if len(with_commas) == len(words) and _counts([parse_number(w.split(",")[0]) for w in words]):
        raise InputError(
            f"{path}, line {lines[0][0]}: {words[0]!r} may be one number with a decimal comma, or "
            "a row number and a value: use decimal points, or drop the row numbers"
        )
    return True


def _counts(column: list[float | None]) -> bool:
    return any(column == list(range(first, first + len(column))) for first in (0, 1))


def _parse(path: Path, lines: list[Line], separator: str) -> np.ndarray:
    rows = list(_split(path, lines, separator))
    _refuse_unclear_commas(path, rows)
    values = []
    for number, words in rows:
        if len(words) != len(rows[0][1]):
            raise InputError(
                f"{path}, line {number}: {len(words)} value(s), where line {rows[0][0]} has "
                f"{len(rows[0][1])}"
            )
        for word in words:
            value = parse_number(word.replace(",", "."))
            if value is None or value != value:
                raise InputError(f"{path}, line {number}: {word[:40]!r} is not a number")
            values.append(value)
    return np.array(values).reshape(len(rows), -1)


def _split(path: Path, lines: list[Line], separator: str) -> Iterator[tuple[int, list[str]]]:
    for number, text in lines:
        if separator == " ":
            words = text.split()
        elif '"' not in text:
            words = text.split(separator)
        else:
            try:
                words = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"{path}, line {number}: {error}") from None
        yield number, [word.strip().strip("\"'") for word in words]


def _refuse_unclear_commas(path: Path, rows: list[tuple[int, list[str]]]) -> None:
    with_commas = [(number, word) for number, words in rows for word in words if "," in word]
    if not with_commas:
        return
    has_points = any("." in word for _, words in rows for word in words)
    if has_points or all(_THOUSANDS.fullmatch(word) for _, word in with_commas):
        number, word = with_commas[0]
        raise InputError(
            f"{path}, line {number}: it is unclear what the comma in {word[:40]!r} means: write "
            "numbers with a decimal point and no thousands separator"
        )

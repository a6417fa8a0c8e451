"""Vectors and dense matrices in plain text or CSV."""

import re
from collections.abc import Iterator
from itertools import dropwhile
from pathlib import Path

import numpy as np

from ..toolkit import tables
from ..toolkit.errors import InputError
from ..toolkit.text import open_text

_DECORATION = re.compile(r"%.*|[\[\]{}']")  # MATLAB's comments, and the marks of a printed list
_PERCENTAGE = re.compile(r'[^\s,;"]*[\d.](%|\s%(?=\s*([-+]?\d|[,;"]|$)))')
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+,\d+([eE][-+]?\d+)?")
_STARTS_AS_NUMBER = re.compile(r"[-+−]?[.,]?\d")
_LINES_JUDGED = 1000

Rows = dict[int, list[str]]
"""The cells of each line, by its number."""


def read_text_table(path: Path, is_vector: bool) -> np.ndarray:
    """A matrix with one row a line, or a vector in one row or column, less any row numbers."""
    lines = dict(_content_lines(path))
    if all(text.startswith("\t") for text in lines.values()):  # indented, with no empty cell
        lines = {number: text.lstrip() for number, text in lines.items()}
    try:
        rows, has_row_names = _rows(lines, is_vector)
        table = _parse(rows)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
    if has_row_names or (is_vector and table.shape[1] == 2 and len(table) > 1):
        if tables.counts([f"{number:.17g}" for number in table[:, 0]]):
            table = table[:, 1:]
        elif has_row_names:
            raise InputError(
                f"{path}, line {min(rows)}: the first column has no name in the header, but does "
                "not count the rows: remove it, or name it if it holds values"
            )
    if is_vector and min(table.shape) > 1:
        raise InputError(
            f"{path} has {table.shape[0]} lines of {table.shape[1]} numbers; a vector has one "
            "number a line, or all on one line"
        )
    return table


def _content_lines(path: Path) -> Iterator[tuple[int, str]]:
    with open_text(path, errors="replace") as file:
        for number, line in enumerate(file, 1):
            if "\0" in line:
                raise InputError(f"{path} is neither text nor a binary format that is read here")
            line = tables.COMMENT.sub("", line) if "#" in line else line
            text = _DECORATION.sub("", line).rstrip().rstrip(",;")
            share = _PERCENTAGE.search(line) if "%" in line else None
            if share and share.end() == line.index("%") + 1 and not text.lstrip()[:1].isalpha():
                raise InputError(
                    f"{path}, line {number}: {share[0]!r} may or may not mean hundredths: write "
                    "the numbers without a percent sign"
                )
            if text.strip(' \t,;"') or line.strip() == '""':  # as pandas writes a missing value
                yield number, text


def _rows(lines: dict[int, str], is_vector: bool) -> tuple[Rows, bool]:
    """The rows past the title and header, and whether the header leaves out the first column."""
    numbers, texts = list(lines), list(lines.values())
    head = texts[:_LINES_JUDGED]
    is_column = is_vector and _is_column_with_decimal_commas(lines)
    delimiter = (not is_column and tables.find_delimiter(head)) or ";"
    layout = tables.find_layout(head, delimiter)
    if layout is None:
        raise InputError("as text, has no line of numbers")
    start, cells = layout.skip, [tables.split_fields(text, delimiter) for text in texts]
    has_row_names = layout.has_header and not layout.names[0]
    if start == 0:
        _refuse_possible_header(numbers[0], cells, delimiter, is_vector)
    elif _is_spoilt_row(cells[start - 1], len(cells[start]), delimiter):
        start -= 1
    elif texts[start - 1][0] == texts[start][0] == '"':  # R's write.table quotes the row names
        has_row_names |= len(cells[start - 1]) == len(cells[start]) - 1
    return dict(zip(numbers[start:], cells[start:], strict=True)), has_row_names


def _is_column_with_decimal_commas(lines: dict[int, str]) -> bool:
    stripped = ((number, text.strip(' \t"')) for number, text in lines.items())
    words = dict(dropwhile(lambda line: not tables.is_value(line[1]), stripped))
    with_commas = [word for word in words.values() if "," in word]
    if len(words) < 2 or not with_commas or not all(map(_DECIMAL_COMMA.fullmatch, with_commas)):
        return False
    if len(with_commas) == len(words) and tables.counts([w.split(",")[0] for w in with_commas]):
        raise InputError(
            f"line {min(words)}: {with_commas[0]!r} may be one number with a decimal comma, or "
            "a row number and a value: use decimal points, or drop the row numbers"
        )
    return True


def _refuse_possible_header(
    line: int, rows: list[list[str]], delimiter: str, is_vector: bool
) -> None:
    """pandas numbers the columns that have no names. Many a true vector starts with 0, though."""
    if len(rows) < 2 or delimiter == " " or not tables.counts(rows[0], [0]):
        return
    is_wide = len(rows[0]) > 1 and not is_vector
    if is_wide or tables.are_floats([cell for row in rows[1:] for cell in row]):
        raise InputError(
            f"line {line}: {delimiter.join(rows[0])[:40]!r} may be numbers or the header that "
            "pandas writes: remove it, or write its 0 as 0.0"
        )


def _is_spoilt_row(header: list[str], width: int, delimiter: str) -> bool:
    """Whether what passes for the header has numbers. Between blanks, a title may have some too."""
    if len(header) < width or (any(header) and tables.counts([n for n in header if n], [0])):
        return False
    telling = header[:1] if delimiter == " " else header
    return not any(header) or any(map(_STARTS_AS_NUMBER.match, telling))


def _parse(rows: Rows) -> np.ndarray:
    advice = "write numbers with a decimal point and no thousands separator"
    mark = tables.find_decimal_mark(rows.items(), ".", advice)
    first = min(rows)
    values = []
    for number, words in rows.items():
        if len(words) != len(rows[first]):
            raise InputError(
                f"line {number}: {len(words)} value(s), where line {first} has {len(rows[first])}"
            )
        for word in words:
            value = tables.parse_number(word, mark)
            if value is None or value != value:
                has_other_mark = ("," if mark == "." else ".") in word
                hint = f" with the decimal mark {mark!r}" * has_other_mark
                raise InputError(f"line {number}: {word[:40]!r} is not a number{hint}")
            values.append(value)
    return np.array(values).reshape(len(rows), -1)

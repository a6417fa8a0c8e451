"""Matrix Market files: coordinate or array; real, integer or pattern; any symmetry.

SciPy's reader is not used because what it accepts, and how it fails, differ between the supported
versions, and the older ones parse line by line in Python.
"""

import warnings
from collections.abc import Generator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ..toolkit.errors import InputError
from ..toolkit.tables import parse_number
from ..toolkit.text import open_text
from .stored import require_room

_MIRROR_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern")


def read_matrix_market(path: Path) -> sp.coo_matrix:
    """Repeated entries add up."""
    lines = _content_lines(path)
    is_array, has_values, mirror = _parse_banner(path)
    size_line, words = next(lines, (1, []))
    lines.close()
    if len(words) != 3 - is_array or not all(w.isdecimal() and len(w) < 19 for w in words):
        wanted = "rows and columns" if is_array else "rows, columns and entries"
        raise InputError(f"{path}, line {size_line}: expected the numbers of {wanted}")
    height, width, *count = map(int, words)
    require_room((height, width), str(path))
    if mirror and height != width:
        raise InputError(f"{path}: a {height} x {width} matrix cannot be symmetric")
    body = _read_body(path, size_line, 1 if is_array else 2 + has_values)
    stored = height * (height + mirror) // 2 if mirror else height * width
    announced = stored if is_array else count[0]
    if len(body) != announced:
        raise InputError(f"{path} announces {announced:,} entries, but has {len(body):,}")
    if not is_array:
        rows, columns = _indices(path, body[:, :2], (height, width))
    elif mirror and stored:
        columns, rows = np.triu_indices(height, 0 if mirror > 0 else 1)
    else:
        columns, rows = np.divmod(np.arange(stored), max(height, 1))
    values = body[:, -1] if has_values else np.ones(len(body))
    entries = sp.coo_matrix((values, (rows, columns)), shape=(height, width))
    return _mirrored(path, entries, mirror) if mirror else entries


def _parse_banner(path: Path) -> tuple[bool, bool, int]:
    with open_text(path, errors="replace") as file:
        words = next((line for line in file if line.strip()), "").lower().split()
    _, kind, layout, field, symmetry = (words + [""] * 5)[:5]
    if field == "complex":
        raise InputError(f"{path} holds complex numbers; real numbers are needed")
    known = layout == "coordinate" or (layout == "array" and field != "pattern")
    if kind != "matrix" or not known or field not in _FIELDS or symmetry not in _MIRROR_SIGNS:
        raise InputError(
            f"{path}, line 1: expected a header like %%MatrixMarket matrix coordinate real general"
        )
    return layout == "array", field != "pattern", _MIRROR_SIGNS[symmetry]


def _content_lines(path: Path) -> Generator[tuple[int, list[str]], None, None]:
    with open_text(path, errors="replace") as file:
        for number, line in enumerate(file, 1):
            if words := line.partition("%")[0].split():
                yield number, words


def _read_body(path: Path, size_line: int, fields: int) -> np.ndarray:
    with open_text(path, errors="replace") as file, warnings.catch_warnings(), suppress(ValueError):
        warnings.simplefilter("ignore")  # about a matrix with no entries
        body = np.loadtxt(file, comments="%", skiprows=size_line, ndmin=2)
        if body.shape[1] == fields:
            return body
    # Slowly now, to read Fortran's exponents or to name the line.
    values = []
    for number, words in islice(_content_lines(path), 1, None):
        numbers = [parse_number(word) for word in words]
        if None in numbers or (len(numbers) != fields and fields > 1):
            found = " ".join(words)[:60]
            raise InputError(f"{path}, line {number}: expected {fields} number(s), not {found!r}")
        values += numbers
    return np.array(values, dtype=np.float64).reshape(-1, fields)


def _indices(path: Path, indices: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    valid = ((indices >= 1) & (indices <= shape) & (indices == np.floor(indices))).all(axis=1)
    if not valid.all():
        number, words = next(islice(_content_lines(path), 1 + int(valid.argmin()), None))
        raise InputError(
            f"{path}, line {number}: ({words[0]}, {words[1]}) is outside the {shape[0]} x "
            f"{shape[1]} matrix, whose indices start at 1"
        )
    return indices.T.astype(np.int64) - 1


def _mirrored(path: Path, entries: sp.coo_matrix, sign: int) -> sp.coo_matrix:
    rows, columns, values = entries.row, entries.col, entries.data
    below, above, width = rows > columns, rows < columns, np.int64(entries.shape[1])
    if above.any() and below.any():
        twice = np.intersect1d((rows * width + columns)[below], (columns * width + rows)[above])
        if twice.size:
            i, j = (int(index) + 1 for index in divmod(twice[0], width))
            raise InputError(
                f"{path} says that it holds one triangle, but has both ({i}, {j}) and ({j}, {i}): "
                "if it holds the whole matrix, end its first line with 'general'"
            )
    off = below | above
    positions = (np.append(rows, columns[off]), np.append(columns, rows[off]))
    return sp.coo_matrix((np.append(values, sign * values[off]), positions), shape=entries.shape)

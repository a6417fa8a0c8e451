"""QPS and MPS files, free or fixed. A line that is not understood is refused, never skipped."""

import re
from array import array
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ..problem import with_infinities
from ..toolkit.errors import InputError
from ..toolkit.tables import parse_number
from ..toolkit.text import open_text
from .model import Model

_SECTIONS = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QUADOBJ", "QMATRIX", "ENDATA")
_SECTIONS_WITH_A_VALUE = ("NAME", "OBJSENSE", "OBJSEN", "OBJNAME", "QSECTION", "QCMATRIX")
_MAXIMIZES = {
    stem + end: stem == "MAX" for stem in ("MIN", "MAX") for end in ("", "IMIZE", "IMISE")
}
_FIXED_FIELDS = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) {11}")
_PULP_SENSE = "*SENSE:"
_NOT_CONTINUOUS = "integer and semi-continuous variables are not solved"


class _BadLine(Exception):
    """Its argument is the cause."""


class _Inconsistent(Exception):
    """A fault of no single line."""


def read_mps(path: Path) -> Model:
    """Only a file whose names have blanks needs the columns of the fixed format."""
    failures = []
    for split in (str.split, _fixed_fields):
        reader = _Reader()
        try:
            with open_text(path, errors="surrogateescape") as file:
                reader.read(file, split)
            return reader.model()
        except _BadLine as error:
            failures.append((reader.line, str(error)))
        except _Inconsistent as error:
            raise InputError(f"{path}: {error}") from None
    line, cause = max(failures, key=lambda failure: failure[0])  # the reading that got further
    raise InputError(f"cannot read {path}, line {line}: {cause}")


def _fixed_fields(line: str) -> list[str]:
    fields = _FIXED_FIELDS.match(line.rstrip().ljust(72))
    return [field.strip() for field in fields.groups() if field.strip()] if fields else line.split()


class _Entries:
    """Those of a sparse matrix, as they come."""

    def __init__(self) -> None:
        self._positions, self._values = array("q"), array("d")

    def add(self, row: int, column: int, value: float) -> None:
        self._positions.extend((row, column))
        self._values.append(value)

    def matrix(self, rows: list[str], columns: list[str], section: str) -> sp.csr_matrix:
        positions = np.array(self._positions, np.int64).reshape(-1, 2)
        matrix = sp.csr_matrix((np.array(self._values), positions.T), (len(rows), len(columns)))
        if matrix.nnz < len(positions):
            distinct, counts = np.unique(positions, axis=0, return_counts=True)
            row, column = distinct[counts.argmax()]
            advice = "; it holds one triangle, and QMATRIX both" * (section == "QUADOBJ")
            raise _Inconsistent(f"{section} has ({rows[row]}, {columns[column]}) twice{advice}")
        matrix.eliminate_zeros()
        return matrix


class _Reader:
    """Each section has a method, which takes the fields of one of its lines."""

    def __init__(self) -> None:
        self.line = 0
        self._section = ""
        self._maximize, self._objective = False, ""
        self._rows: dict[str, int] = {}
        self._columns: dict[str, int] = {}
        self._row_kinds: list[str] = []
        self._linear, self._triangle, self._square = _Entries(), _Entries(), _Entries()
        self._given: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}, "LO": {}, "UP": {}}
        self._set_names: dict[str, str] = {}

    def read(self, lines: Iterator[str], split: Callable[[str], list[str]]) -> None:
        methods = {"ROWS": self._row, "COLUMNS": self._column, "BOUNDS": self._bound}
        methods |= dict.fromkeys(("RHS", "RANGES"), self._limit)
        methods |= dict.fromkeys(("QUADOBJ", "QSECTION", "QMATRIX"), self._quadratic)
        methods |= dict.fromkeys(("OBJSENSE", "OBJSEN"), self._sense)
        methods |= {"OBJNAME": self._name_objective, "ENDATA": lambda fields: None}  # remarks
        for self.line, text in enumerate(lines, 1):
            if text.startswith(_PULP_SENSE):  # a comment, but all that such a file says of it
                self._sense(text.removeprefix(_PULP_SENSE).split())
            if text.startswith("*") or not (fields := split(text)):
                continue
            keyword = fields[0].upper()
            may_have_value = keyword in _SECTIONS_WITH_A_VALUE and not text[0].isspace()
            if may_have_value or (len(fields) == 1 and keyword in _SECTIONS):
                fields = self._begin(keyword, text.split(None, 1)[1:])
                if not fields:
                    continue
            if self._section not in methods:
                raise self._unexpected("the name of a section", fields)
            methods[self._section](fields)
        if self._section != "ENDATA":
            raise _BadLine("the file ends before ENDATA, so it may be cut off")

    def _begin(self, section: str, rest: list[str]) -> list[str]:
        """Returns the rest of the line, if that is the section's content."""
        rest = [text.strip() for text in rest]
        if section == "NAME" and self._section not in ("", "ENDATA"):
            raise _BadLine("NAME must come first")
        if section == "QCMATRIX" or (section == "QSECTION" and rest not in ([], [self._objective])):
            raise _BadLine("Quadratic rows are not solved; only the objective may be quadratic")
        self._section = section
        return rest if section.startswith("OBJ") else []

    def _sense(self, fields: list[str]) -> None:
        if (sense := " ".join(fields).upper()) not in _MAXIMIZES:
            raise self._unexpected("MAX or MIN", fields)
        self._maximize = _MAXIMIZES[sense]

    def _name_objective(self, fields: list[str]) -> None:
        self._objective = " ".join(fields)

    def _row(self, fields: list[str]) -> None:
        if len(fields) != 2 or fields[0].upper() not in ("N", "E", "L", "G"):
            raise self._unexpected("N, E, L or G and a row's name", fields)
        kind, name = fields[0].upper(), fields[1]
        if name in self._rows:
            raise _BadLine(f'the row "{name}" is declared twice')
        self._rows[name] = len(self._rows)
        self._row_kinds.append(kind)
        if kind == "N" and not self._objective:
            self._objective = name

    def _column(self, fields: list[str]) -> None:
        if "'MARKER'" in fields:
            raise _BadLine(_NOT_CONTINUOUS)
        column = self._columns.setdefault(fields[0], len(self._columns))
        for row, value in self._pairs(fields, 1, self._rows):
            self._linear.add(row, column, value)

    def _limit(self, fields: list[str]) -> None:
        has_set_name = len(fields) % 2
        pairs = self._pairs(fields, has_set_name, self._rows, finite=False)
        self._require_one_set(fields[:has_set_name])
        for row, value in pairs:
            if self._section == "RANGES" and self._row_kinds[row] == "N":
                raise _BadLine("a row of type N cannot have a range")
            self._give(self._section, row, value)

    def _bound(self, fields: list[str]) -> None:
        kind, *rest = fields
        kind = kind.upper()
        if kind in ("BV", "LI", "UI", "SC", "SI"):
            raise _BadLine(_NOT_CONTINUOUS)
        if kind in ("FR", "MI", "PL") and len(rest) in (1, 2):
            rest.append("0")  # these need no value, though some programs write one
        if kind not in ("LO", "UP", "FX", "FR", "MI", "PL") or len(rest) not in (2, 3):
            raise self._unexpected("LO, UP, FX, FR, MI or PL, a column and its bound", fields)
        column, value = self._place(rest[-2], self._columns), _number(rest[-1], finite=False)
        self._require_one_set(rest[:-2])
        if kind not in ("UP", "PL"):
            self._give("LO", column, value if kind in ("LO", "FX") else -np.inf)
        if kind not in ("LO", "MI"):
            self._give("UP", column, value if kind in ("UP", "FX") else np.inf)

    def _quadratic(self, fields: list[str]) -> None:
        for other, value in self._pairs(fields, 1, self._columns):
            column = self._place(fields[0], self._columns)
            if self._section == "QMATRIX":
                self._square.add(column, other, value)
            else:
                self._triangle.add(max(column, other), min(column, other), value)

    def _pairs(
        self, fields: list[str], start: int, places: dict[str, int], finite: bool = True
    ) -> list[tuple[int, float]]:
        """The one or two names with a number each that end a line."""
        if len(fields) - start not in (2, 4):
            raise self._unexpected("one or two names with a number each", fields)
        return [
            (self._place(fields[k], places), _number(fields[k + 1], finite))
            for k in range(start, len(fields), 2)
        ]

    def _place(self, name: str, places: dict[str, int]) -> int:
        if name not in places:
            home = "ROWS" if places is self._rows else "COLUMNS"
            raise _BadLine(f'"{name}" in {self._section} section is not defined in {home}')
        return places[name]

    def _give(self, what: str, place: int, value: float) -> None:
        if place in self._given[what]:
            raise _BadLine(f"an earlier line of {self._section} has set this already")
        self._given[what][place] = value

    def _require_one_set(self, names: list[str]) -> None:
        """Some programs take the first set only, and others all."""
        for name in names:
            if (first := self._set_names.setdefault(self._section, name)) != name:
                raise _BadLine(f'{self._section} has two sets, "{first}" and "{name}": keep one')

    def _unexpected(self, wanted: str, fields: list[str]) -> _BadLine:
        found = " ".join(fields)[:60]
        if len(fields) == 1 and not self._section.startswith("OBJ"):
            return _BadLine(f"{found!r} is neither a whole entry nor a section that is read here")
        return _BadLine(f"expected {wanted}, not {found!r}")

    def model(self) -> Model:
        rows, columns, kinds = list(self._rows), list(self._columns), np.array(self._row_kinds, str)
        is_objective = np.array([name == self._objective for name in rows], bool) & (kinds == "N")
        if self._objective and not is_objective.any():
            raise _Inconsistent(f'OBJNAME gives "{self._objective}", which is no row of type N')
        linear = self._linear.matrix(rows, columns, "COLUMNS")
        rhs, ranges = self._vector("RHS", len(rows), 0), self._vector("RANGES", len(rows), np.nan)
        lower, upper = self._vector("LO", len(columns), 0), self._vector("UP", len(columns), np.inf)
        for column in np.flatnonzero(upper < 0):
            if column not in self._given["LO"]:  # programs differ on whether 0 still holds
                raise _Inconsistent(f'"{columns[column]}" has an upper bound below 0: add MI or LO')
        sign = -1.0 if self._maximize else 1.0
        P, q = sign * self._hessian(columns), sign * (linear.T @ is_objective.astype(float))
        r = 0.0 - sign * float(rhs[is_objective].sum())
        kept = kinds != "N"
        row_lower, row_upper = with_infinities(_row_limits(kinds, rhs, ranges)[:, kept])
        lower, upper = with_infinities(lower), with_infinities(upper)
        return Model(P, q, r, linear[kept], row_lower, row_upper, lower, upper, self._maximize)

    def _vector(self, what: str, size: int, default: float) -> np.ndarray:
        vector = np.full(size, float(default))
        vector[list(self._given[what])] = list(self._given[what].values())
        return vector

    def _hessian(self, columns: list[str]) -> sp.csr_matrix:
        triangle = self._triangle.matrix(columns, columns, "QUADOBJ")
        square = self._square.matrix(columns, columns, "QMATRIX")
        if square.nnz and triangle.nnz:
            raise _Inconsistent("it has both QMATRIX and QUADOBJ: keep one")
        if square.nnz and abs(square - square.T).max() > 1e-10 * abs(square).max():
            raise _Inconsistent("QMATRIX is not symmetric; one triangle goes under QUADOBJ")
        return sp.csr_matrix(square + triangle + sp.tril(triangle, -1).T)


def _number(word: str, finite: bool) -> float:
    value = parse_number(word)
    if value is None or value != value or (finite and abs(value) == np.inf):
        raise _BadLine(f"{word[:40]!r} is not a {'finite ' * finite}number")
    return value


def _row_limits(kinds: np.ndarray, rhs: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """A range reaches down from an L row, up from a G row, and by its sign from an E row."""
    widths = np.where(np.isnan(ranges), np.where(kinds == "E", 0, np.inf), np.abs(ranges))
    down = (kinds == "L") | ((kinds == "E") & (ranges < 0))
    direction = np.where(down, -1, 1)
    far = np.where(widths == np.inf, 0, rhs) + direction * widths
    return np.where(down, [far, rhs], [rhs, far])

"""The nodes, elements and sets of one Abaqus instance, or of the model outside all instances."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ..shapes import SOLIDS
from .abaqus_cards import Card, Line, fields, refusal
from .mesh import SUPPORTED

_SOLID = re.compile(r"D?C3D(\d{1,2})")
_SURFACE = re.compile(r"(?:CPS|CPE|CAX|M3D|R3D|SFM3D|DS|STRI|S)(\d)")
_CURVE = re.compile(r"T[23]D\d|B[23]\d|RB[23]D|CONN|SPRING|DASHPOT|MASS|ROTARYI|DCOUP")

_MOST_ON_A_LINE = 16

Element = tuple[int, int, list[int]]
"""Its dimension, label and nodes."""


@dataclass
class Store:
    """Everything that a file defines, in the order of definition."""

    points: list[list[float]] = field(default_factory=list)
    elements: list[Element] = field(default_factory=list)


@dataclass
class Names:
    """Positions in the store, of nodes or of elements, by label and by the name of a set."""

    what: str
    labels: dict[int, int] = field(default_factory=dict)
    sets: dict[str, tuple[str, set[int]]] = field(default_factory=dict)

    def named(self, name: str) -> set[int]:
        return self.sets.setdefault(name.upper(), (name, set()))[1]

    def define(self, label: int, position: int, card: Card, line: Line) -> None:
        if self.labels.setdefault(label, position) != position:
            raise refusal(line, f"{self.what} {label} is defined twice")
        if name := card.parameters.get("NSET" if self.what == "node" else "ELSET"):
            self.named(name).add(position)

    def find(self, word: str) -> set[int] | None:
        if word.isdecimal() and len(word) < 20 and int(word) in self.labels:
            return {self.labels[int(word)]}
        return self.sets.get(word.upper(), ("", None))[1]

    def generate(self, line: Line) -> set[int]:
        first, last, step, *_ = *integers(line), 1, 0, 0
        if step < 1 or last < first:
            raise refusal(line, "GENERATE needs a first label, a last one and a positive step")
        span = range(first, last + 1, step)
        candidates = span if last - first < len(self.labels) else self.labels
        return {self.labels[k] for k in candidates if k in span and k in self.labels}


@dataclass
class Scope:
    prefix: str
    store: Store
    nodes: Names = field(default_factory=lambda: Names("node"))
    elements: Names = field(default_factory=lambda: Names("element"))
    surfaces: dict[str, list[list[int]]] = field(default_factory=dict)

    def add_nodes(self, card: Card) -> None:
        if card.parameters.get("SYSTEM", "R").upper() != "R":
            raise refusal(card.line, "only Cartesian coordinates can be read")
        for line in card.data:
            label, *coordinates = fields(line)
            if len(coordinates) not in (1, 2, 3, 6):  # the last three of six are a shell's normal
                raise refusal(line, "a node needs a label and three coordinates")
            point = [*reals(coordinates, line), 0.0, 0.0][:3]
            self.nodes.define(_integer(label, line), len(self.store.points), card, line)
            self.store.points.append(point)

    def add_elements(self, card: Card) -> None:
        dimension, size = _element_type(card)
        for line, (label, *labels) in _records(card, size):
            try:
                nodes = [self.nodes.labels[node] for node in labels]
            except KeyError as node:
                raise refusal(line, f"element {label} has the undefined node {node}") from None
            self.elements.define(label, len(self.store.elements), card, line)
            self.store.elements.append((dimension, label, nodes))


def integers(line: Line) -> list[int]:
    return [_integer(word, line) for word in line[2].replace(",", " ").split()]


def reals(words: list[str], line: Line) -> list[float]:
    try:
        return [float(word.lower().replace("d", "e") or 0) for word in words]
    except ValueError:
        raise refusal(line, f"expected numbers with commas between, not {line[2][:60]!r}") from None


def _integer(word: str, line: Line) -> int:
    if not (word.isdecimal() and len(word) < 19):
        raise refusal(line, f"expected a label, not {word[:60]!r}")
    return int(word)


def _element_type(card: Card) -> tuple[int, int | None]:
    """The dimension, and the number of nodes where it matters."""
    name = card.required("TYPE").upper()
    if (solid := _SOLID.match(name)) and int(solid[1]) in (shape.size for shape in SOLIDS):
        return 3, int(solid[1])
    if (surface := _SURFACE.match(name)) and int(surface[1]) >= 3:
        return 2, int(surface[1])
    if _CURVE.match(name):
        return 1, None
    raise refusal(card.line, f"elements of type {name} are not supported; only {SUPPORTED} work")


def _records(card: Card, size: int | None) -> Iterator[tuple[Line, list[int]]]:
    """Each element's label and nodes. One that ends in a comma too early goes on below."""
    record: list[int] = []
    for line in card.data:
        record += integers(line)
        if size and len(record) <= size and line[2].endswith(",") and line is not card.data[-1]:
            continue
        if size and len(record) != size + 1:
            raise refusal(line, f"this element needs a label and {size} nodes")
        if len(record) > _MOST_ON_A_LINE:
            raise refusal(line, f"a line holds at most {_MOST_ON_A_LINE} entries")
        if record:
            yield line, record
        record = []

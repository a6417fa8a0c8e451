"""The mesh in an Abaqus input file: nodes, elements, sets and surfaces, with parts and instances.

meshio cannot serve here: it reads neither surfaces nor instances, and drops element labels.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ..shapes import SOLIDS
from .abaqus_cards import Card, Line, fields, read_cards, refusal
from .abaqus_mesh import built_mesh
from .abaqus_scope import Scope, Store, reals
from .mesh import Mesh

_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")
_FACES = {shape.size: shape.faces.tolist() for shape in SOLIDS}


def read_abaqus(path: Path) -> Mesh:
    reader = _Reader()
    model: list[Card] = []
    parts: dict[str, list[Card]] = {}
    instances: list[list[Card]] = []
    current = model
    for card in read_cards(path):
        if card.keyword == "PART":
            current = parts.setdefault(card.required("NAME").upper(), [])
        elif card.keyword == "INSTANCE":
            instances.append(current := [card])
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            current = model
        elif card.keyword in _GENERATORS and card.data:
            raise refusal(card.line, f"*{card.keyword} is not supported: export the plain mesh")
        else:
            current.append(card)
    for instance, *cards in instances:
        if (part := instance.required("PART")).upper() not in parts:
            raise refusal(instance.line, f"there is no part {part}")
        first = len(reader.store.points)
        reader.read(instance.required("NAME") + ".", parts[part.upper()] + cards)
        reader.store.points[first:] = _placed(reader.store.points[first:], instance)
    for name, cards in parts.items() if not instances else ():
        reader.read(name + ".", cards)
    reader.read("", model)
    return built_mesh(reader.store, list(reader.scopes.values()))


def _placed(points: list[list[float]], instance: Card) -> list[list[float]]:
    """An instance is shifted, and then turned by an angle in degrees about a line."""
    moved = np.reshape(points, (-1, 3))
    for line, count in zip(instance.data, (3, 7), strict=False):
        numbers = np.array(reals(fields(line), line))
        if len(numbers) != count or not (np.abs(numbers) < 1e100).all():
            raise refusal(line, f"expected {count} finite numbers")
        if count == 3:
            moved = moved + numbers
        elif length := np.linalg.norm(axis := numbers[3:6] - numbers[:3]):
            turn = Rotation.from_rotvec(axis / length * numbers[6], degrees=True)
            moved = (moved - numbers[:3]) @ turn.as_matrix().T + numbers[:3]
    return moved.tolist()


def _sides(nodes: list[int]) -> dict[str, list[int]]:
    return {f"S{k}": [nodes[a] for a in face] for k, face in enumerate(_FACES[len(nodes)], 1)}


@dataclass
class _Reader:
    store: Store = field(default_factory=Store)
    scopes: dict[str, Scope] = field(default_factory=dict)

    def read(self, prefix: str, cards: list[Card]) -> None:
        scope = Scope(prefix, self.store)
        self.scopes[prefix.upper()] = scope
        vars(self).pop("_face_uses", None)  # there will be more elements
        # In this order, since a file may use what it defines further down.
        for keyword in ("NODE", "ELEMENT", "ELSET", "NSET", "SURFACE"):
            for card in (card for card in cards if card.keyword == keyword):
                if keyword == "NODE":
                    scope.add_nodes(card)
                elif keyword == "ELEMENT":
                    scope.add_elements(card)
                elif keyword == "SURFACE":
                    self._add_surface(scope, card)
                else:
                    self._add_set(scope, card)

    def _add_set(self, scope: Scope, card: Card) -> None:
        what = "nodes" if card.keyword == "NSET" else "elements"
        source = scope
        if instance := card.parameters.get("INSTANCE"):
            if instance.upper() + "." not in self.scopes:
                raise refusal(card.line, f"there is no instance {instance}")
            source = self.scopes[instance.upper() + "."]
        members = set()
        if what == "nodes" and "ELSET" in card.parameters:
            for element in self._find(source, "elements", card.required("ELSET"), card.line):
                members.update(self.store.elements[element][2])
        for line in card.data:
            if any(name.startswith("GEN") for name in card.parameters):
                members |= getattr(source, what).generate(line)
            else:
                members.update(*(self._find(source, what, w, line) for w in fields(line) if w))
        getattr(scope, what).named(card.required(card.keyword)).update(members)

    def _add_surface(self, scope: Scope, card: Card) -> None:
        name, kind = card.required("NAME"), card.parameters.get("TYPE", "ELEMENT").upper()
        if kind == "NODE":
            found = (self._find(scope, "nodes", fields(line)[0], line) for line in card.data)
            scope.nodes.named(name).update(*found)
        elif kind == "ELEMENT" and not {"COMBINE", "CROP"} & card.parameters.keys():
            scope.surfaces[name] = [face for line in card.data for face in self._faces(scope, line)]

    def _faces(self, scope: Scope, line: Line) -> Iterator[list[int]]:
        word, side, *_ = *fields(line), ""
        for element in sorted(self._find(scope, "elements", word, line)):
            dimension, label, nodes = self.store.elements[element]
            if dimension == 2:
                yield nodes
            elif dimension == 3:
                sides = _sides(nodes)
                if not side:
                    yield from (f for f in sides.values() if self._face_uses[frozenset(f)] == 1)
                elif side.upper() in sides:
                    yield sides[side.upper()]
                else:
                    raise refusal(line, f"element {label} has no face {side}")

    @cached_property
    def _face_uses(self) -> Counter[frozenset[int]]:
        solids = (nodes for dimension, _, nodes in self.store.elements if dimension == 3)
        return Counter(frozenset(face) for nodes in solids for face in _sides(nodes).values())

    def _find(self, scope: Scope, what: str, word: str, line: Line) -> set[int]:
        """What a label or a set's name stands for; either may follow an instance's name."""
        found = getattr(scope, what).find(word)
        instance, dot, rest = word.rpartition(".")
        if found is None and dot and instance.upper() + dot in self.scopes:
            found = getattr(self.scopes[instance.upper() + dot], what).find(rest)
        if found is None:
            raise refusal(line, f"{word[:60]!r} is not among the {what} or their sets")
        return found

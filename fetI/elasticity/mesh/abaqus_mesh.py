"""From what an Abaqus file defines to a mesh with regions."""

from collections.abc import Iterator

import numpy as np

from ..shapes import nodes_of
from .abaqus_scope import Scope, Store
from .mesh import Mesh, Region, checked_mesh, flat_region


def built_mesh(store: Store, scopes: list[Scope]) -> Mesh:
    dimensions = np.array([dimension for dimension, _, _ in store.elements], dtype=int)
    labels = np.array([label for _, label, _ in store.elements], dtype=np.int64)
    rows = _filled([nodes for _, _, nodes in store.elements])
    regions = [region for scope in scopes for region in _regions(scope, dimensions, rows)]
    solids = rows[dimensions == 3]
    cells = solids[:, : (solids >= 0).sum(axis=1).max(initial=0)]
    return checked_mesh(np.reshape(store.points, (-1, 3)), cells, labels[dimensions == 3], regions)


def _regions(scope: Scope, dimensions: np.ndarray, rows: np.ndarray) -> Iterator[Region]:
    def names(name: str) -> tuple[str, ...]:
        return (scope.prefix + name, name) if scope.prefix else (name,)

    solid_numbers = np.cumsum(dimensions == 3) - 1
    for name, members in scope.elements.sets.values():
        positions = np.array(sorted(members), dtype=int)
        for dimension in np.unique(dimensions[positions]):
            chosen = positions[dimensions[positions] == dimension]
            if dimension == 3:
                yield Region(names(name), "volume", nodes_of(rows[chosen]), solid_numbers[chosen])
            else:
                yield flat_region(names(name), dimension, rows[chosen])
    for name, faces in scope.surfaces.items():
        yield flat_region(names(name), 2, _filled(faces))
    for name, members in scope.nodes.sets.values():
        yield Region(names(name), "node set", np.array(sorted(members), dtype=int))


def _filled(rows: list[list[int]]) -> np.ndarray:
    width = max([3, *map(len, rows)])
    filled = [row + [-1] * (width - len(row)) for row in rows]
    return np.array(filled, dtype=np.int64).reshape(-1, width)

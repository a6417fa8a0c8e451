"""The solution as fields on the undecomposed mesh, worked out subdomain by subdomain."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from mpi4py import MPI

from ... import Solution
from ..model import Model
from ..shapes import SOLIDS, Shape, blocks
from ..solid import Solid, von_mises
from .nodal import contact_pressure, nodal_mean
from .vtu import Grid


def solution_grid(model: Model, solution: Solution, comm: MPI.Comm) -> Grid:
    """Stress at a node is the mean over its elements; each cell has its own too. Collective."""
    moves = [u.reshape(-1, 3) for u in solution.displacements]
    connectivity, sizes, types, subdomains, cell_stresses = [], [], [], [], []
    index_type = np.int32 if model.node_count < 2**31 else np.int64

    @lru_cache(maxsize=1)  # equal subdomains come one after another
    def prepared(solid: Solid) -> list[tuple[Shape, np.ndarray, np.ndarray]]:
        return [(s, c, solid.stress_operator(s, c)) for s, _, c in blocks(solid.cells, SOLIDS)]

    def stresses() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for part, move in zip(model.parts, moves, strict=True):
            for shape, cells, operator in prepared(part.solid):
                stress = part.solid.stress(operator, move[cells])
                nodes = part.nodes.astype(index_type)[cells].reshape(-1)
                connectivity.append(nodes)
                sizes.append(np.full(len(cells), shape.size, dtype=np.uint8))
                types.append(np.full(len(cells), shape.vtk_type, dtype=np.uint8))
                subdomains.append(np.full(len(cells), part.number, dtype=np.int32))
                cell_stresses.append(von_mises(stress.mean(axis=1)))
                yield nodes, stress.reshape(-1, 6)

    stress = nodal_mean(stresses(), 6, model.node_count, comm)
    copies = ((p.nodes, np.hstack([p.points, u])) for p, u in zip(model.parts, moves, strict=True))
    points, displacement = np.hsplit(nodal_mean(copies, 6, model.node_count, comm), 2)
    return Grid(
        points=points,
        connectivity=_joined(connectivity, index_type),
        sizes=_joined(sizes, np.uint8),
        types=_joined(types, np.uint8),
        point_data={
            "displacement": displacement,
            "stress": stress,
            "von_mises": von_mises(stress),
            "contact_pressure": contact_pressure(model, solution.contact_forces, comm),
        },
        cell_data={
            "subdomain": _joined(subdomains, np.int32),
            "element_von_mises": _joined(cell_stresses, np.float64),
        },
    )


def _joined(arrays: list[np.ndarray], kind: type) -> np.ndarray:
    """It empties the list, to give the memory back."""
    joined = np.concatenate([np.empty(0, dtype=kind), *arrays])
    arrays.clear()
    return joined

"""The solution as fields on the undecomposed mesh, worked out subdomain by subdomain.

Each rank gets the values at its `block_range` of the nodes.
"""

from collections.abc import Iterable, Iterator
from functools import cache, lru_cache

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from mprgp_petsc.toolkit.limits import require_index_range
from mprgp_petsc.toolkit.parallel import block_range
from mprgp_petsc.toolkit.petsc import Owner

from ...solution import Solution
from ..model import Model
from ..shapes import SOLIDS, blocks
from ..solid import Solid, von_mises
from .vtu import Grid

Terms = Iterable[tuple[np.ndarray, np.ndarray]]
"""Node numbers, each list with its values[node, component]."""
_WIDEST = 7  # numbers at a node: the six of a mean, and their count


def require_field_range(model: Model, comm: MPI.Comm) -> None:
    """Refuse a model that `solution_grid` could not number. Collective."""
    require_index_range(comm, _WIDEST * model.node_count, "-output")


def solution_grid(model: Model, solution: Solution, comm: MPI.Comm) -> Grid:
    """Stress at a node is the mean over its elements; each cell has its own too. Collective."""
    moves = [u.reshape(-1, 3) for u in solution.displacements]
    stress, cell_von_mises = _stresses(model, moves, comm)
    copies = ((p.nodes, np.hstack([p.points, u])) for p, u in zip(model.parts, moves, strict=True))
    points, displacement = np.hsplit(_nodal_mean(copies, 6, model.node_count, comm), 2)
    by_shape = cache(lambda solid: list(blocks(solid.cells, SOLIDS)))  # parts may share a solid
    runs = [(part, shape, c) for part in model.parts for shape, _, c in by_shape(part.solid)]
    counts = np.array([len(cells) for _, _, cells in runs], dtype=int)
    index_type = np.int32 if model.node_count < 2**31 else np.int64
    nodes = (part.nodes.astype(index_type)[cells].ravel() for part, _, cells in runs)
    return Grid(
        points=points,
        connectivity=np.concatenate([np.empty(0, index_type), *nodes]),
        sizes=np.array([shape.size for _, shape, _ in runs], np.uint8).repeat(counts),
        types=np.array([shape.vtk_type for _, shape, _ in runs], np.uint8).repeat(counts),
        point_data={
            "displacement": displacement,
            "stress": stress,
            "von_mises": von_mises(stress),
            "contact_pressure": contact_pressure(model, solution.contact_forces, comm),
        },
        cell_data={
            "subdomain": np.array([part.number for part, _, _ in runs], np.int32).repeat(counts),
            "element_von_mises": cell_von_mises,
        },
    )


def pressure_terms(model: Model, forces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes, and what this rank's contact forces add to the pressure there."""
    operator = model.contact.pressures.tocoo()
    nodes, slots = np.unique(operator.col, return_inverse=True)
    return nodes, np.bincount(slots, forces[operator.row] * operator.data, nodes.size)


def contact_pressure(model: Model, forces: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """Collective."""
    pressure = nodal_sum([pressure_terms(model, forces)], 1, model.node_count, comm)[:, 0]
    return np.maximum(pressure, 0, out=pressure)  # rounding aside, it has no negative part


def nodal_sum(terms: Terms, width: int, node_count: int, comm: MPI.Comm) -> np.ndarray:
    """For each node, the sum of what all ranks give for it. Collective."""
    sums = np.zeros((len(block_range(node_count, comm)), width))
    with Owner() as owner:
        sizes = (sums.size, width * node_count)
        vector = owner.keep(PETSc.Vec().createWithArray(sums, sizes, width, comm))
        for nodes, values in terms:
            vector.setValuesBlocked(nodes.astype(PETSc.IntType), values.ravel(), addv=True)
        vector.assemble()
    return sums


def _nodal_mean(terms: Terms, width: int, node_count: int, comm: MPI.Comm) -> np.ndarray:
    """The same, divided by the number of values. Collective."""
    counted = ((nodes, np.column_stack([values, np.ones(len(nodes))])) for nodes, values in terms)
    sums = nodal_sum(counted, width + 1, node_count, comm)
    return sums[:, :-1] / sums[:, -1:]


def _stresses(
    model: Model, moves: list[np.ndarray], comm: MPI.Comm
) -> tuple[np.ndarray, np.ndarray]:
    """The mean stress at the nodes, and von Mises's measure of each cell's mean stress."""
    of_cells = [np.empty(0)]

    @lru_cache(maxsize=1)  # equal subdomains come one after another
    def operators(solid: Solid) -> list[tuple[np.ndarray, np.ndarray]]:
        return [(c, solid.stress_operator(shape, c)) for shape, _, c in blocks(solid.cells, SOLIDS)]

    def at_nodes() -> Iterator[tuple[np.ndarray, np.ndarray]]:  # all at once would take much memory
        for part, move in zip(model.parts, moves, strict=True):
            for cells, operator in operators(part.solid):
                stress = part.solid.stress(operator, move[cells])
                of_cells.append(von_mises(stress.mean(axis=1)))
                yield part.nodes[cells].ravel(), stress.reshape(-1, 6)

    return _nodal_mean(at_nodes(), 6, model.node_count, comm), np.concatenate(of_cells)

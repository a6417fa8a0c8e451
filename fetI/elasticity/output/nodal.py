"""Fields at the nodes of the whole mesh. Each rank gets those of its `block_range` of the nodes."""

from collections.abc import Iterable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from mprgp_petsc.toolkit.limits import require_index_range
from mprgp_petsc.toolkit.parallel import block_range
from mprgp_petsc.toolkit.petsc import Owner

from ..model import Model

Terms = Iterable[tuple[np.ndarray, np.ndarray]]
"""Node numbers, each list with its values[node, component]."""


def nodal_sum(terms: Terms, width: int, node_count: int, comm: MPI.Comm) -> np.ndarray:
    """For each node, the sum of what all ranks give for it. Collective."""
    require_index_range(comm, width * node_count, "the output")
    sums = np.zeros((len(block_range(node_count, comm)), width))
    with Owner() as owner:
        sizes = (sums.size, width * node_count)
        vector = owner.keep(PETSc.Vec().createWithArray(sums, sizes, width, comm))
        for nodes, values in terms:
            vector.setValuesBlocked(nodes.astype(PETSc.IntType), values.ravel(), addv=True)
        vector.assemble()
    return sums


def nodal_mean(terms: Terms, width: int, node_count: int, comm: MPI.Comm) -> np.ndarray:
    """The same, divided by the number of values. Collective."""
    counted = ((nodes, np.column_stack([values, np.ones(len(nodes))])) for nodes, values in terms)
    sums = nodal_sum(counted, width + 1, node_count, comm)
    return sums[:, :-1] / sums[:, -1:]


def pressure_terms(model: Model, forces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes, and what this rank's contact forces add to the pressure there."""
    operator = model.contact.pressures.tocoo()
    nodes, slots = np.unique(operator.col, return_inverse=True)
    return nodes, np.bincount(slots, forces[operator.row] * operator.data, nodes.size)


def contact_pressure(model: Model, forces: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """Collective."""
    pressure = nodal_sum([pressure_terms(model, forces)], 1, model.node_count, comm)[:, 0]
    return np.maximum(pressure, 0, out=pressure)  # rounding aside, it has no negative part

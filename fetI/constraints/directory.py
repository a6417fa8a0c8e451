"""Where the copies of each unknown meet.

Each rank keeps the records of one range of global numbers, so that no rank needs all of them.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from mprgp_petsc.toolkit.errors import InputError
from mprgp_petsc.toolkit.parallel import collective

from .route import Route, sparse_rows


class Directory:
    def __init__(self, held: np.ndarray, comm: MPI.Comm) -> None:
        """`held` has the global number of every unknown of this rank's subdomains."""
        self.comm = comm
        self._lowest = comm.allreduce(int(held.min(initial=2**63 - 1)), MPI.MIN)
        highest = comm.allreduce(int(held.max(initial=0)), MPI.MAX)
        self._range = (highest - self._lowest) // comm.size + 1

    def route(self, dofs: np.ndarray) -> tuple[Route, np.ndarray]:
        """The way to the keepers of these numbers, and the numbers that arrive here."""
        keepers = np.clip((dofs - self._lowest) // self._range, 0, self.comm.size - 1)
        route = Route(keepers, self.comm)
        return route, route.forward(dofs)

    def constrained(self, held: np.ndarray, named: np.ndarray) -> np.ndarray:
        """Which of `held` have several copies, or are `named` by some rank."""
        route, arrived = self.route(held)
        _, named = self.route(np.unique(named))
        order = np.argsort(arrived, kind="stable")
        arrived = arrived[order]
        first, last = (np.searchsorted(arrived, named, side) for side in ("left", "right"))
        with collective(self.comm):
            for dof in named[first == last][:1]:
                raise InputError(f"a support or contact is on unknown {dof}, of no subdomain")
        is_constrained = np.zeros(arrived.size, bool)
        is_constrained[order[first]] = True
        repeats = np.flatnonzero(arrived[1:] == arrived[:-1])
        is_constrained[order[repeats]] = is_constrained[order[repeats + 1]] = True
        return route.backward(is_constrained)


@dataclass(frozen=True)
class Copies:
    """Unknowns of subdomains: for each, its global number, column of B and entry of D.

    `keys` number them through all subdomains, in the same way on any number of ranks.
    """

    dofs: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    keys: np.ndarray


class Records:
    """The constrained unknowns in this rank's range. Their copies are sorted by number and key.

    For each copy: `holders` (its rank), `columns`, `weights`, `keys` and `record_of`.
    For each record: `dofs`, its `first` copy, their `counts`, and the `totals` of their weights.
    """

    def __init__(self, directory: Directory, copies: Copies, width: int) -> None:
        self.directory, self.width = directory, width
        route, arrived = directory.route(copies.dofs)
        order = np.argsort(arrived, kind="stable")
        self.holders = route.sources[order]
        self.columns, self.weights, self.keys = (
            route.forward(values)[order] for values in (copies.columns, copies.weights, copies.keys)
        )
        self.dofs, self.first, self.counts = np.unique(
            arrived[order], return_index=True, return_counts=True
        )
        self.record_of = np.repeat(np.arange(self.dofs.size), self.counts)
        self.totals = self.sums(self.record_of, self.weights)

    def sums(self, records: np.ndarray, values: np.ndarray) -> np.ndarray:
        """For each record, the sum of its values. With none at all, bincount returns integers."""
        return np.bincount(records, values, self.dofs.size).astype(np.float64, copy=False)

    def look_up(self, dofs: np.ndarray) -> tuple[Route, np.ndarray]:
        """The way to the keepers of these numbers, and the records that are asked for here."""
        route, arrived = self.directory.route(dofs)
        return route, np.searchsorted(self.dofs, arrived)

    def means(self, records: np.ndarray) -> sp.csr_matrix:
        """Rows that give Σ Dᵢuᵢ / Σ Dᵢ over the copies of an unknown, from the scaled ones."""
        entries = np.sqrt(self.weights) / self.totals[self.record_of]
        return sparse_rows(entries, self.columns, self.counts, self.width)[records]

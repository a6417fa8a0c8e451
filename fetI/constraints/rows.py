"""The three kinds of rows of B, on the scaled unknowns.

Every row has unit length, and all are orthogonal except contact rows that share a node.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from mprgp_petsc.toolkit.errors import InputError
from mprgp_petsc.toolkit.parallel import collective, offset_of, reduced

from ..model import Contacts, Supports
from .directory import Records
from .route import sparse_rows

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Rows:
    """Rows of B and c. Each goes to the rank in `holders`, which sorts them by `keys`."""

    matrix: sp.csr_matrix
    right: np.ndarray
    holders: np.ndarray
    keys: np.ndarray


def gluing_rows(records: Records, supported: np.ndarray) -> Rows:
    """Each copy but the first equals the weighted mean of those before it.

    If it has the weight d, and they have dⱼ with the sum s, its row of unit length is

        √(s / (d + s)) ũ  −  Σ √(dⱼ d / (s (d + s))) ũⱼ  =  0.
    """
    first_copy = records.first[records.record_of]
    is_later = np.arange(first_copy.size) > first_copy
    glued = np.flatnonzero(is_later & ~supported[records.record_of])
    lengths = glued - first_copy[glued] + 1
    starts = np.cumsum(lengths) - lengths
    # Each row has an entry for every copy from the first one up to its own.
    copies = np.arange(lengths.sum()) + np.repeat(first_copy[glued] - starts, lengths)
    own_entries = starts + lengths - 1
    d, earlier = records.weights[glued], records.weights[copies]
    earlier[own_entries] = 0.0
    s = np.add.reduceat(earlier, starts)
    data = -np.sqrt(earlier * np.repeat(d / (d + s) / s, lengths))
    data[own_entries] = np.sqrt(s / (d + s))
    matrix = sparse_rows(data, records.columns[copies], lengths, records.width)
    return Rows(matrix, np.zeros(glued.size), records.holders[glued], records.keys[glued])


class SupportRows:
    """Every copy of a supported unknown takes the prescribed value."""

    def __init__(self, records: Records, supports: Supports) -> None:
        self._records = records
        self._route, self._asked = records.look_up(supports.dofs)
        given = self._route.forward(supports.values)
        self.supported = np.zeros(records.dofs.size, bool)
        self.values = np.zeros(records.dofs.size)
        self.supported[self._asked], self.values[self._asked] = True, given
        kept = self.values[self._asked]
        with collective(records.directory.comm):
            for i in np.flatnonzero(np.abs(kept - given) > _ROUNDING * np.abs(given))[:1]:
                dof = records.dofs[self._asked[i]]
                raise InputError(f"unknown {dof} is supported at both {given[i]} and {kept[i]}")
        self._copies = np.flatnonzero(self.supported[records.record_of])
        self._roots = np.sqrt(records.weights[self._copies])

    def rows(self) -> Rows:
        records, copies = self._records, self._copies
        ones = np.ones(copies.size, int)
        matrix = sparse_rows(ones.astype(float), records.columns[copies], ones, records.width)
        right = self._roots * self.values[records.record_of[copies]]
        return Rows(matrix, right, records.holders[copies], records.keys[copies])

    def distinct(self) -> Supports:
        """This rank's part of all supports, sorted and without repeats."""
        return Supports(self._records.dofs[self.supported], self.values[self.supported])

    def reactions(self, multipliers: np.ndarray, contact_loads: np.ndarray) -> np.ndarray:
        """The force of each given support on the body. It also bears the contact on its node."""
        records = self._records.record_of[self._copies]
        held = self._records.sums(records, self._roots * multipliers)
        return self._route.backward((contact_loads - held)[self._asked])


class ContactRows:
    """A contact row acts on the mean of each unknown's copies; supported ones move to its gap."""

    def __init__(self, records: Records, contacts: Contacts, supports: SupportRows) -> None:
        self._records, comm = records, records.directory.comm
        given = contacts.rows
        dofs, columns = np.unique(given.indices.astype(np.int64), return_inverse=True)
        self._given = sparse_rows(given.data, columns, np.diff(given.indptr), dofs.size)
        self._route, self._asked = records.look_up(dofs)
        values = self._ask(supports.values)
        free = self._given.copy()
        free.data[self._ask(supports.supported)[free.indices]] = 0.0
        squares = self._given.power(2)
        # What rounding leaves of a normal along a supported direction is no constraint.
        moving = free.power(2) @ np.ones(dofs.size) > _ROUNDING**2 * (squares @ np.ones(dofs.size))
        gaps = contacts.gaps - self._given @ values
        widest = reduced(comm, np.abs(contacts.gaps).max(initial=0.0), MPI.MAX)
        slack = _ROUNDING * (abs(self._given) @ np.abs(values) + widest)
        first = offset_of(gaps.size, comm)
        with collective(comm):
            for row in np.flatnonzero(~moving & (gaps < -slack))[:1]:
                raise InputError(
                    f"contact row {first + row} is penetrated by {-gaps[row]:g}, and the supports "
                    "hold all of its unknowns"
                )
        self._moving = np.flatnonzero(moving)
        self._free, self._gaps = free[self._moving], gaps[self._moving]
        self._free.eliminate_zeros()
        self._lengths = np.sqrt(self._free.power(2) @ (1 / self._ask(records.totals)))

    def rows(self) -> Rows:
        """A row goes with the first copy of its first unknown."""
        records, free = self._records, self._free
        means = self._route.backward_rows(records.means(self._asked))[free.indices]
        factors = free.data / np.repeat(self._lengths, np.diff(free.indptr))
        data = means.data * np.repeat(factors, np.diff(means.indptr))
        matrix = sparse_rows(data, means.indices, np.diff(means.indptr[free.indptr]), records.width)
        leading = free.indices[free.indptr[:-1]]
        holders, keys = (
            self._ask(values[records.first])[leading] for values in (records.holders, records.keys)
        )
        return Rows(matrix, self._gaps / self._lengths, holders, keys)

    def forces(self, multipliers: np.ndarray) -> np.ndarray:
        """The force of each given row."""
        forces = np.zeros(self._given.shape[0])
        forces[self._moving] = np.maximum(multipliers, 0.0) / self._lengths
        return forces

    def loads(self, forces: np.ndarray) -> np.ndarray:
        """rowsᵀ forces, for each record."""
        arrived = self._route.forward(self._given.T @ forces)
        return self._records.sums(self._asked, arrived)

    def _ask(self, by_record: np.ndarray) -> np.ndarray:
        """For each unknown in this rank's rows, the value that the keeper of its record has."""
        return self._route.backward(by_record[self._asked])

"""B and c of the conditions Bu = c (gluing, supports) and Bu ≤ c (contact).

B has a column for each boundary unknown: group after group, and in a group member after member.
Its rows are ordered by subdomain, in the same way on any number of ranks.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from mprgp_petsc.toolkit.parallel import offset_of
from mprgp_petsc.toolkit.petsc import Owner, mat_from_local

from ..local.group import Group
from ..model import Subdomain
from ..validation import Model
from .directory import Copies, Directory, Records
from .route import Route
from .rows import ContactRows, SupportRows, gluing_rows


def find_constrained(model: Model, comm: MPI.Comm) -> tuple[Directory, list[np.ndarray]]:
    """For each subdomain, the unknowns that are on an interface, a support or a contact."""
    subdomains, supports, contacts = model
    held = _joined([subdomain.dofs for subdomain in subdomains], np.int64)
    directory = Directory(held, comm)
    marks = directory.constrained(held, np.concatenate([supports.dofs, contacts.rows.indices]))
    ends = np.cumsum([subdomain.dofs.size for subdomain in subdomains], dtype=int)
    return directory, [np.flatnonzero(part) for part in np.split(marks, ends)[:-1]]


class Constraints:
    """`B`, and for each of this rank's rows `c` and `is_contact`. Collective."""

    def __init__(
        self,
        model: Model,
        groups: Sequence[Group],
        directory: Directory,
        constrained: Sequence[np.ndarray],
        owner: Owner,
    ) -> None:
        comm = directory.comm
        columns = sum(len(group.members) * group.boundary.size for group in groups)
        copies = _copies(model.subdomains, groups, constrained, offset_of(columns, comm), comm)
        records = Records(directory, copies, comm.allreduce(columns))
        self.supports = SupportRows(records, model.supports)
        self._contacts = ContactRows(records, model.contacts, self.supports)
        kinds = (
            gluing_rows(records, self.supports.supported),
            self.supports.rows(),
            self._contacts.rows(),
        )
        self._ends = np.cumsum([rows.keys.size for rows in kinds])
        self._route = route = Route(np.concatenate([rows.holders for rows in kinds]), comm)
        is_contact = route.forward(np.arange(self._ends[-1]) >= self._ends[-2])
        keys = route.forward(np.concatenate([rows.keys for rows in kinds]))
        self._order = np.argsort(2 * keys + is_contact, kind="stable")
        matrix = route.forward_rows(sp.vstack([rows.matrix for rows in kinds], format="csr"))

        self.is_contact = is_contact[self._order]
        self.c = route.forward(np.concatenate([rows.right for rows in kinds]))[self._order]
        self.B = owner.keep(mat_from_local(matrix[self._order], comm, columns))

    def contact_rows_of(self, matrix: PETSc.Mat, owner: Owner) -> PETSc.Mat:
        """A copy of those rows of a matrix that has the rows of B. Collective."""
        numbers = self.B.getOwnershipRange()[0] + np.flatnonzero(self.is_contact)
        with Owner() as scratch:
            rows = scratch.keep(
                PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), self.B.comm)
            )
            return owner.keep(matrix.createSubMatrix(rows))

    def forces(self, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The contact forces and the reactions, in the caller's order and units. Collective."""
        arrived = np.empty_like(multipliers)
        arrived[self._order] = multipliers
        _, of_supports, of_contacts = np.split(self._route.backward(arrived), self._ends[:-1])
        forces = self._contacts.forces(of_contacts)
        return forces, self.supports.reactions(of_supports, self._contacts.loads(forces))


def _copies(
    subdomains: Sequence[Subdomain],
    groups: Sequence[Group],
    constrained: Sequence[np.ndarray],
    column: int,
    comm: MPI.Comm,
) -> Copies:
    columns, weights = {}, {}
    for group in groups:
        for member in group.members:
            columns[member] = column + np.searchsorted(group.boundary, constrained[member])
            weights[member] = group.weights[constrained[member]]
            column += group.boundary.size
    members = range(len(subdomains))
    dofs = _joined([subdomains[i].dofs[constrained[i]] for i in members], np.int64)
    return Copies(
        dofs,
        _joined([columns[i] for i in members], np.int64),
        _joined([weights[i] for i in members], np.float64),
        offset_of(dofs.size, comm) + np.arange(dofs.size),
    )


def _joined(parts: list[np.ndarray], dtype: type) -> np.ndarray:
    return np.concatenate([np.zeros(0, dtype), *parts])

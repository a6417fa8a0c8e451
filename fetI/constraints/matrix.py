"""B and c of the conditions Bu = c (gluing, supports) and Bu ≤ c (contact).

B has a column for each boundary unknown: group after group, and in a group member after member.
Its rows are ordered by subdomain, in the same way on any number of ranks.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from mprgp_petsc.toolkit.petsc import Owner, mat_from_local

from ..local.group import Group
from ..model import CheckedModel
from .directory import Directory, Records
from .route import Route
from .rows import ContactRows, SupportRows, gluing_rows


class Constraints:
    """`B`, and for each of this rank's rows `c` and `is_contact`. Collective."""

    def __init__(
        self, model: CheckedModel, groups: Sequence[Group], directory: Directory, owner: Owner
    ) -> None:
        comm, records = model.comm, Records(model, groups, directory)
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
        self.B = owner.keep(mat_from_local(matrix[self._order], comm, records.local_width))

    def contact_rows_of(self, matrix: PETSc.Mat, owner: Owner) -> PETSc.Mat:
        """A copy of those rows of a matrix that has the rows of B. Collective."""
        numbers = self.B.getOwnershipRange()[0] + np.flatnonzero(self.is_contact)
        rows = owner.keep(PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), self.B.comm))
        return owner.keep(matrix.createSubMatrix(rows))

    def forces(self, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The contact forces and the reactions, in the caller's order and units. Collective."""
        arrived = np.empty_like(multipliers)
        arrived[self._order] = multipliers
        _, of_supports, of_contacts = np.split(self._route.backward(arrived), self._ends[:-1])
        forces = self._contacts.forces(of_contacts)
        return forces, self.supports.reactions(of_supports, self._contacts.loads(forces))

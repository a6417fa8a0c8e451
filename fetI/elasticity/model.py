"""One rank's share of a decomposed contact problem. The cube and a case file both become this."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..model import Contacts, Subdomain, Supports
from .solid import Solid

REPEATED = -1


@dataclass(frozen=True)
class Part:
    """A subdomain: `solid` moved by `shift`. Its nodes have the unknowns `dofs`, three each."""

    number: int
    solid: Solid
    dofs: np.ndarray
    surface_load: np.ndarray  # [node, i]
    body_force: np.ndarray | None = None  # [element, i]
    shift: np.ndarray | float = 0.0

    @property
    def nodes(self) -> np.ndarray:
        return self.dofs[::3] // 3

    @property
    def points(self) -> np.ndarray:
        return self.solid.points + self.shift

    def load(self) -> np.ndarray:
        if self.body_force is None:
            return self.surface_load.reshape(-1)
        return (self.surface_load + self.solid.body_load(self.body_force)).reshape(-1)


@dataclass(frozen=True)
class Prescribed:
    """Supported unknowns. Each counts in the reaction of one support, in one place."""

    dofs: np.ndarray
    values: np.ndarray
    groups: np.ndarray  # which support it counts in, or REPEATED


@dataclass(frozen=True)
class ContactRows:
    """The conditions `rows @ u <= gaps`, scaled so that their multipliers λ are forces."""

    rows: sp.csr_matrix
    gaps: np.ndarray
    nodes: np.ndarray  # where each is centred
    directions: np.ndarray  # of each force, as it acts on the body (the first one, of two)
    pressures: sp.csr_matrix  # λ @ pressures is the contact pressure at the nodes
    groups: np.ndarray  # which obstacle or contact each belongs to

    def __getitem__(self, chosen: np.ndarray) -> "ContactRows":
        return ContactRows(*(field[chosen] for field in vars(self).values()))

    @staticmethod
    def none(node_count: int) -> "ContactRows":
        rows, pressures = sp.csr_matrix((0, 3 * node_count)), sp.csr_matrix((0, node_count))
        numbers = np.empty(0, dtype=np.int64)
        return ContactRows(rows, np.empty(0), numbers, np.empty((0, 3)), pressures, numbers)

    @staticmethod
    def joined(sets: "list[ContactRows]") -> "ContactRows":
        fields = zip(*(vars(rows).values() for rows in sets), strict=True)
        return ContactRows(
            *(sp.vstack(f, "csr") if sp.issparse(f[0]) else np.concatenate(f) for f in fields)
        )


@dataclass(frozen=True)
class Patch:
    """Flat triangles on a surface that may touch, for pictures."""

    group: int
    nodes: np.ndarray  # [triangle, corner]
    points: np.ndarray  # [triangle, corner, i]


@dataclass(frozen=True)
class Model:
    """`node_count` and the names are those of the whole problem; the rest is this rank's."""

    node_count: int
    support_names: list[str]
    contact_names: list[str]
    parts: list[Part]
    prescribed: Prescribed
    contact: ContactRows
    patches: list[Patch]


def assemble(model: Model) -> tuple[list[Subdomain], Supports, Contacts]:
    """This rank's subdomains, supports and contacts. Equal subdomains hold one stiffness."""
    subdomains = [
        # A shift leaves the span of the rigid-body motions as it is.
        Subdomain(part.solid.stiffness, part.load(), part.dofs, coordinates=part.solid.points)
        for part in model.parts
    ]
    supports = Supports(model.prescribed.dofs, model.prescribed.values)
    return subdomains, supports, Contacts(model.contact.rows, model.contact.gaps)


def dofs_of(nodes: np.ndarray) -> np.ndarray:
    """
    >>> dofs_of(np.array([0, 2])).tolist()
    [0, 1, 2, 6, 7, 8]
    """
    return (3 * nodes.astype(np.int64)[:, None] + np.arange(3)).reshape(-1)


def nodal_rows(nodes: np.ndarray, values: np.ndarray, node_count: int) -> sp.csr_matrix:
    """A row for each of `nodes`, with `values[row]` in the columns of that node."""
    width = values.shape[1]
    columns = width * nodes[:, None] + np.arange(width)
    starts = width * np.arange(len(nodes) + 1)
    shape = (len(nodes), width * node_count)
    rows = sp.csr_matrix((values.flatten(), columns.ravel(), starts), shape=shape)
    rows.eliminate_zeros()
    return rows

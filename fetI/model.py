"""What the caller gives: subdomains, supports and contact rows."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Subdomain:
    """One subdomain, assembled on its own and with no Dirichlet condition applied."""

    stiffness: Any
    """Symmetric positive semidefinite, n × n. Several subdomains may hold the same object."""
    load: Any
    dofs: Any
    """The global number of each local unknown. Unknowns with the same number are glued."""
    kernel: Any = None
    """n × k, spanning the null space of the stiffness. Leave both out if there is none."""
    coordinates: Any = None
    """Nodes × dimensions, in place of `kernel`, if the unknowns are ordered node by node."""


@dataclass(frozen=True, eq=False)
class Supports:
    """u[dofs] = values. Any rank may give any support; repeats must agree."""

    dofs: Any
    values: Any = 0.0


@dataclass(frozen=True, eq=False)
class Contacts:
    """rows @ u ≤ gaps, with global numbers as columns. Each row is given by one rank."""

    rows: Any
    gaps: Any = 0.0

"""What `solve` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Solution:
    """This rank's part of the solution, in the caller's order and units."""

    displacements: list[np.ndarray]
    """One array for each subdomain."""
    contact_forces: np.ndarray
    """p ≥ 0, one for each contact row: the contacts load the body with −rowsᵀp."""
    reactions: np.ndarray
    """For each support, the whole force that it exerts on its unknown."""
    energy: float
    """½uᵀKu − fᵀu of the whole model."""
    reason: str
    """A `mprgp_petsc.Reason`, or "no_equilibrium". That and "infeasible" come with NaN values."""
    method: str
    """What ran, such as "feti+smalbe+dirichlet"; just "feti" if no iteration was needed."""
    warnings: list[str]
    """Sentences on what is doubtful, and what to do about it. Empty if all is well."""
    _figures: dict[str, Any]

    @property
    def converged(self) -> bool:
        return self.reason == "converged"

    def report(self) -> dict[str, Any]:
        """The figures of the run, the same on every rank but for the times."""
        return self._figures | {
            "converged": self.converged,
            "reason": self.reason,
            "method": self.method,
            "warnings": list(self.warnings),
            "objective": self.energy,
            "energy": self.energy,
        }

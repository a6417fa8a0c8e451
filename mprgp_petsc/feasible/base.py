"""What the solvers ask of a feasible set. They know nothing else about it."""

from abc import ABC, abstractmethod
from typing import Protocol, Self

import numpy as np


class Kernels(Protocol):
    """The element-wise work of MPRGP's steps in one set, fused, on this rank's x, g, p, Ap and b.

    W is the diagonal scaling. Each returns this rank's part of its sums:

    - one that changes g splits it, and gives ‖g^P‖², (g^f)ᵀWg^f, (g^c)ᵀWg^c and a fourth sum;
    - one that sets p gives gᵀp, pᵀW⁻¹p and the longest step along −p that stays in the set.
    """

    def split(self, noise: float) -> tuple[float, float, float, float]:
        """g −= b, where g held Ax; entries below noise |b| become 0. The fourth sum is the cost."""

    def step(self, alpha: float) -> tuple[float, float, float, float]:
        """x −= αp and g −= αAp, for a feasible α. The fourth sum is (Ap)ᵀWg^f."""

    def project(self, alpha: float) -> None:
        """x = P(x − αp)."""

    def conjugate(self, beta: float, z: np.ndarray | None = None) -> tuple[float, float, float]:
        """p = z − βp in the face. By default z = Wg."""

    def chopped(self) -> tuple[float, float, float]:
        """p = Wg^c."""

    def reduced(self, alpha: float) -> tuple[float, float, float]:
        """p = g^r: Wg^f, cut so that x − αp is feasible."""

    def curvature(self) -> float:
        """pᵀAp."""

    def free_gradient(self, result: np.ndarray) -> None:
        """result = g^f."""

    def coupling(self, z: np.ndarray) -> float:
        """(Ap)ᵀz in the face."""


class FeasibleSet(ABC):
    """This rank's factor of a closed convex set that is a product over the ranks."""

    @abstractmethod
    def kernels(self, vectors: list[np.ndarray], weights: np.ndarray | None) -> Kernels:
        """The kernels for the arrays x, g, p, Ap and b, with the scaling W."""

    @abstractmethod
    def project(self, x: np.ndarray | float) -> np.ndarray:
        """P(x), the nearest point of the set."""

    @abstractmethod
    def face(self, x: np.ndarray) -> np.ndarray:
        """Which components of x are free."""

    @abstractmethod
    def held(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Which components rest on the boundary, and do not pull away from it."""

    @abstractmethod
    def outward(self, x: np.ndarray) -> np.ndarray:
        """The outward normal at x; 0 in components that are free, or cannot move at all."""

    @abstractmethod
    def farthest(self, direction: np.ndarray) -> np.ndarray:
        """The point that lies farthest along a direction; infinite where the set has no end."""

    @abstractmethod
    def extents(self) -> np.ndarray:
        """The magnitudes that define the set, as hints of the size of x."""

    @abstractmethod
    def in_units(self, units: np.ndarray) -> Self:
        """The set of x / units."""

    @abstractmethod
    def with_slacks(self, lower: np.ndarray, upper: np.ndarray) -> Self:
        """The set with further unknowns after its own, between these bounds."""

    @abstractmethod
    def steps_from(self, origin: np.ndarray) -> Self:
        """The set of x − origin."""

    @abstractmethod
    def after_step(self, origin: np.ndarray, step: np.ndarray) -> np.ndarray:
        """origin + step, exactly on the boundary where the step is on that of `steps_from`."""

    def projected_gradient(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """g^P: the gradient less what the boundary holds."""
        return np.where(self.held(x, gradient), 0.0, gradient)

    def endless_part(self, direction: np.ndarray) -> np.ndarray:
        """The part of a direction that never meets the boundary."""
        return np.where(np.isinf(self.farthest(direction)), direction, 0.0)

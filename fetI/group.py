"""Subdomains of one stiffness, with their scaling, kernel and generalized inverse.

From here on the unknowns are scaled, ũ = D^½ u with D = diag K, so that the stiffness has a unit
diagonal. That removes the units, and weighs each side of an interface by its stiffness.
"""

import numpy as np
import scipy.sparse as sp

from mprgp_petsc.toolkit.errors import InputError
from mprgp_petsc.toolkit.petsc import Owner

from .cholesky import Cholesky
from .model import Subdomain
from .rigid import canonical_basis, fixing_unknowns, kernel_of

_KERNEL_TOLERANCE = 1e-8
_INVERSE_TOLERANCE = 1e-4


class Group:
    """`members` are positions in this rank's list of subdomains; `example` is the first of them.

    `uniform`, if given, takes the place of every entry of D.
    """

    def __init__(
        self, members: list[int], example: Subdomain, name: str, uniform: float | None = None
    ) -> None:
        self.members, self.name = members, name
        self.size: int = example.load.size
        self.unscaled: sp.csr_matrix = example.stiffness
        self.weights = np.full(self.size, uniform) if uniform else self.unscaled.diagonal()
        self.scale = self.weights**-0.5
        self.kernel = canonical_basis(kernel_of(example) / self.scale[:, None])
        self.boundary = np.zeros(0, int)
        """The unknowns that B may touch. `constraints` finds them."""
        if any(np.linalg.norm(self._times(mode)) > _KERNEL_TOLERANCE for mode in self.kernel.T):
            raise InputError(
                f"the stiffness of {name} resists its kernel or rigid motions: assemble it with no "
                "supports, and check the order of its unknowns"
            )

    def stiffness(self) -> sp.csr_matrix:
        """D^-½ K D^-½."""
        matrix = self.unscaled
        factors = np.repeat(self.scale, np.diff(matrix.indptr)) * self.scale[matrix.indices]
        return sp.csr_matrix((matrix.data * factors, matrix.indices, matrix.indptr), matrix.shape)

    def factorize(self, owner: Owner) -> None:
        """With a spring on one unknown for each kernel vector, the inverse is a K⁺."""
        stiffness = self.stiffness()
        fixed = fixing_unknowns(self.kernel)
        springs = sp.csr_matrix((stiffness.diagonal()[fixed], (fixed, fixed)), stiffness.shape)
        try:
            self.factor = Cholesky(stiffness + springs, "feti_local_", owner)
            self._test_inverse()
        except np.linalg.LinAlgError:
            raise InputError(
                f"the stiffness of {self.name} is indefinite, or has more motions without strain "
                f"than the {self.kernel.shape[1]} of its kernel (are parts joined only at a node "
                "or an edge?)"
            ) from None

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """The Moore-Penrose inverse, applied to each row."""
        return self._without_kernel(self.factor.solve_rows(self._without_kernel(loads)))

    def _test_inverse(self) -> None:
        """K⁺Kx = x off the kernel. That implies K K⁺ K = K, and that the kernel is complete."""
        probe = self._without_kernel(np.random.default_rng(1).standard_normal(self.size))
        error = self.solve(self._times(probe)[None])[0] - probe
        if self.factor.negative_pivots() or not np.abs(error).max() <= _INVERSE_TOLERANCE:
            raise np.linalg.LinAlgError

    def _times(self, vector: np.ndarray) -> np.ndarray:
        return self.scale * (self.unscaled @ (self.scale * vector))

    def _without_kernel(self, rows: np.ndarray) -> np.ndarray:
        return rows - (rows @ self.kernel) @ self.kernel.T

"""The preconditioner of PFP + ρQ."""

from collections.abc import Callable

from petsc4py import PETSc

from mprgp_petsc.toolkit.petsc import Owner

from .dual import Dual
from .local import BlockDiagonal


class Preconditioner:
    """z = (P B S Bᵀ P + Q/ρ) r, where S is each subdomain's stiffness on its boundary."""

    def __init__(
        self,
        name: str,
        dual: Dual,
        stiffness: BlockDiagonal,
        penalty: Callable[[], float],
        owner: Owner,
    ) -> None:
        self.name = name
        self._B, self._coarse, self._stiffness = dual.B, dual.coarse, stiffness
        self._penalty = penalty
        self._motions, self._forces = (owner.keep(dual.B.createVecRight()) for _ in range(2))

    def __call__(self, r: PETSc.Vec, z: PETSc.Vec) -> None:
        Gr = self._coarse.project(r, z)
        self._B.multTranspose(z, self._motions)
        self._stiffness(self._motions.array_r, self._forces.array)
        self._B.mult(self._forces, z)
        self._coarse.complete(z, 1 / self._penalty(), Gr)

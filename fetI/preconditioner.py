"""The preconditioner of PFP + ρQ in a face."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from mprgp_petsc.toolkit.parallel import any_rank, mpi_comm
from mprgp_petsc.toolkit.petsc import Owner, local_rows, log_event

from .dual import Dual
from .local import BlockDiagonal
from .overlap import Overlap
from .subset import SubsetSolver

_TYPICAL_FLEXIBILITY = 2.0  # of a single scaled unknown


class Preconditioner:
    """z = (Πᵀ W B S Bᵀ W Π + GᵀH⁻¹(GGᵀ)H⁻¹G/ρ) r, with Π = I − GᵀH⁻¹G on the free rows.

    S is each subdomain's stiffness on its boundary. W ≈ (BBᵀ)⁻¹ is I unless contact rows overlap.
    H is GGᵀ with the open contacts all but left out. Π then keeps Gx as it is within the face, so
    that a large ρ does not slow CG down.
    """

    def __init__(
        self,
        name: str,
        dual: Dual,
        stiffness: BlockDiagonal,
        penalty: Callable[[], float],
        owner: Owner,
    ) -> None:
        self.name = name
        self._B, self._Gt, self._stiffness = dual.B, dual.coarse.products, stiffness
        self._penalty, self._comm = penalty, mpi_comm(dual.B.comm)
        self._contacts = np.flatnonzero(dual.is_contact)
        with Owner() as scratch:
            numbers = dual.B.getOwnershipRange()[0] + self._contacts.astype(PETSc.IntType)
            chosen = scratch.keep(PETSc.IS().createGeneral(numbers, self._comm))
            self._overlap = Overlap(scratch.keep(dual.B.createSubMatrix(chosen)), owner)
            self._contact_Gt = owner.keep(dual.coarse.Gt.createSubMatrix(chosen))
        self._gram, self._gram_rows = dual.coarse.gram, local_rows(dual.coarse.gram)
        self._solve = SubsetSolver(self._gram_rows, dual.coarse.ranks, self._comm, owner)
        self._open, self._rho = np.zeros(self._contacts.size, bool), 0.0
        self._motions, self._forces = (owner.keep(dual.B.createVecRight()) for _ in range(2))
        self._right, self._left, self._kept = (
            owner.keep(self._gram.createVecLeft()) for _ in range(3)
        )
        self._event = log_event("FETIFace")

    def set_face(self, free: np.ndarray) -> None:
        is_open, rho = ~free[self._contacts], self._penalty()
        stale = (is_open != self._open).any() or (rho != self._rho and is_open.any())
        self._open, self._rho = is_open, rho
        if not any_rank(self._comm, stale):
            return
        with self._event, Owner() as scratch:
            weights = scratch.keep(self._contact_Gt.createVecLeft())
            weights.array[:] = is_open * max(1 - _TYPICAL_FLEXIBILITY / rho, 0.0)
            weighted = scratch.keep(self._contact_Gt.duplicate(copy=True))
            weighted.diagonalScale(weights)
            removed = local_rows(scratch.keep(self._contact_Gt.transposeMatMult(weighted)))
            self._solve.refactorize(self._gram_rows - removed)

    def __call__(self, r: PETSc.Vec, z: PETSc.Vec) -> None:
        self._Gt.multTranspose(r, self._right)
        self._subtract_lift(r, z)
        self._gram.mult(self._left, self._kept)
        self._weigh(z)
        self._B.multTranspose(z, self._motions)
        self._stiffness(self._motions.array_r, self._forces.array)
        self._B.mult(self._forces, z)
        self._weigh(z)
        self._Gt.multTranspose(z, self._right)
        self._right.axpy(1 / self._rho, self._kept)
        self._subtract_lift(z, z)

    def _subtract_lift(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = x − GᵀH⁻¹ right. It leaves −H⁻¹ right in `_left`."""
        self._solve(self._right, self._left)
        self._left.scale(-1.0)
        self._Gt.multAdd(self._left, x, y)

    def _weigh(self, vector: PETSc.Vec) -> None:
        values = vector.array
        values[self._contacts] = self._overlap.undo(values[self._contacts], ~self._open)

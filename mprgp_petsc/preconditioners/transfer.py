"""Between two levels of multigrid. The basis P has a block for each rank, so nothing is sent."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..toolkit.petsc import Owner


class Transfer:
    """`basis` has the CSR arrays of this rank's block, and `fine` is the array that it works on."""

    def __init__(
        self,
        basis: tuple[np.ndarray, ...],
        fine: np.ndarray,
        width: int,
        comm: MPI.Comm,
        owner: Owner,
    ) -> None:
        starts, columns = (part.astype(PETSc.IntType, copy=False) for part in basis[:2])
        sizes = ((fine.size, PETSc.DETERMINE), (width, PETSc.DETERMINE))
        blocks = (starts, columns, basis[2]), (np.zeros_like(starts), columns[:0], basis[2][:0])
        self._P = owner.keep(PETSc.Mat().createAIJWithArrays(sizes, blocks, comm=comm))
        self._R = owner.keep(self._P.transpose(PETSc.Mat()))
        self._P_block, self._R_block = (
            owner.keep(M.getDiagonalBlock()) for M in (self._P, self._R)
        )
        self._restricted, self._to_prolong = np.zeros((2, width))
        self._fine, self._restricted_vec, self._to_prolong_vec = (
            owner.keep(PETSc.Vec().createWithArray(array, comm=PETSc.COMM_SELF))
            for array in (fine, self._restricted, self._to_prolong)
        )

    def restrict(self) -> np.ndarray:
        """Pᵀ fine, valid until the next call."""
        self._R_block.mult(self._fine, self._restricted_vec)
        return self._restricted

    def prolong(self, coarse: np.ndarray) -> None:
        """fine = P coarse."""
        self._to_prolong[:] = coarse
        self._P_block.mult(self._to_prolong_vec, self._fine)

    def coarsened(self, A: PETSc.Mat) -> PETSc.Mat:
        """PᵀAP."""
        with Owner() as scratch:
            product = scratch.keep(self._R.matMult(scratch.keep(A.matMult(self._P))))
            return product.copy()  # a product holds on to its factors

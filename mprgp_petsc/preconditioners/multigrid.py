"""Smoothed-aggregation multigrid that follows the face without being set up again.

The finest level relaxes free unknowns only. The coarse levels see the active set as a penalty on
their diagonals, s = Pᵀ(diag(A) on the active set), which costs one restriction to update. The
V-cycle is symmetric and positive definite in the face, whatever the penalty.
"""

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ..toolkit.parallel import mpi_comm, offset_of, reduced
from ..toolkit.petsc import Owner, local_diagonal, local_rows, mat_from_local, vec_on_array
from . import multigrid_kernels as kernels

_STRENGTH = 0.04
_BASIS_DAMPING = 2 / 3
_RELAXATION = 1.8  # over a row's sum of magnitudes; Jacobi's method converges below 2
_PENALTY = 0.2
_COARSEST = 40


class Multigrid:
    """For matrices like a diffusion operator's, whose smooth errors are locally constant."""

    name = "multigrid"
    is_inexact = True

    def __init__(self, A: PETSc.Mat, owner: Owner) -> None:
        self._finest = _Level(A, _STRENGTH, owner)

    def set_face(self, free: np.ndarray) -> None:
        self._finest.set_face(free)

    def spread(self, pull: np.ndarray) -> np.ndarray:
        """At each unknown, the largest of the averages of `pull` around it, over all scales."""
        return self._finest.spread(pull)

    def __call__(self, r: PETSc.Vec, z: PETSc.Vec) -> None:
        self._finest.cycle(r.array_r)
        self._finest.x.copy(z)


class _Level:
    def __init__(self, A: PETSc.Mat, strength: float, owner: Owner) -> None:
        self._A, self._comm = A, mpi_comm(A.getComm())
        diagonal = local_diagonal(A)
        self._x, self._work, self._shift, self._relaxation = np.zeros((4, diagonal.size))
        self.r = owner.keep(A.createVecLeft())
        self.x, self._work_vec = (
            owner.keep(vec_on_array(a, self.r)) for a in (self._x, self._work)
        )
        rows, self._first = local_rows(A), A.getOwnershipRange()[0]
        csr = (rows.indptr, rows.indices, rows.data)
        strong, magnitude = kernels.strong_couplings(*csr, diagonal, self._first, strength)
        self._stiffness = np.where(magnitude > 0, magnitude, 1.0) / _RELAXATION
        self._free_relaxation, self._penalty = 1 / self._stiffness, _PENALTY * diagonal
        self._coarse = self._dense = None
        if A.getSize()[0] <= _COARSEST:
            self._dense = np.vstack(self._comm.allgather(rows.toarray()))
            return
        members, count = kernels.aggregates(*csr[:2], strong, self._first)
        if total := self._comm.allreduce(count):
            first_aggregate = offset_of(count, self._comm)
            members[members >= 0] += first_aggregate
            basis = kernels.smoothed_basis(*csr, strong, members, self._first, _BASIS_DAMPING)
            basis = sp.csr_matrix(basis, shape=(members.size, total))
            self._volumes = np.bincount(members[members >= 0] - first_aggregate, minlength=count)
            self._P = owner.keep(mat_from_local(basis, self._comm, count))
            self._R = owner.keep(self._P.transpose(PETSc.Mat()))
            with Owner() as scratch:
                product = scratch.keep(self._R.matMult(scratch.keep(A.matMult(self._P))))
                galerkin = owner.keep(product.copy())  # a product holds on to its factors
            self._coarse = _Level(galerkin, strength / 2, owner)

    def set_face(self, free: np.ndarray) -> None:
        np.multiply(free, self._free_relaxation, out=self._relaxation)
        np.multiply(~free, self._penalty, out=self._work)
        self._pass_down_penalty()

    def set_shift(self, shift: np.ndarray) -> None:
        np.maximum(shift, 0.0, out=self._shift)
        np.divide(1.0, self._stiffness + self._shift, out=self._relaxation)
        self._work[:] = self._shift
        self._pass_down_penalty()

    def cycle(self, r: np.ndarray) -> None:
        """x ≈ (A + shift)⁻¹r in the face."""
        x, work, shift, relaxation = self._x, self._work, self._shift, self._relaxation
        if self._dense is not None:
            x[:] = self._inverse_rows @ self._whole(r)
            return
        np.multiply(relaxation, r, out=x)
        if self._coarse is not None:
            self._A.mult(self.x, self._work_vec)
            kernels.residual(work, r, x, shift, relaxation)
            self._R.mult(self._work_vec, self._coarse.r)
            self._coarse.cycle(self._coarse.r.array_r)
            self._P.mult(self._coarse.x, self._work_vec)
            kernels.correct(x, work, relaxation)
        self._A.mult(self.x, self._work_vec)
        kernels.relax(x, r, work, shift, relaxation)

    def spread(self, pull: np.ndarray) -> np.ndarray:
        if self._coarse is None:
            return pull
        coarse = self._coarse.r
        self._work[:] = pull
        self._R.mult(self._work_vec, coarse)
        coarse.array[:] = self._coarse.spread(coarse.array_r / self._volumes)
        self._P.mult(coarse, self._work_vec)
        return np.maximum(self._work, pull, out=self._work)

    def _pass_down_penalty(self) -> None:
        if self._coarse is not None:
            self._R.mult(self._work_vec, self._coarse.r)
            self._coarse.set_shift(self._coarse.r.array_r)
        elif self._dense is not None:
            free = self._whole(self._relaxation > 0)
            in_face = np.outer(free, free)
            matrix = (self._dense + np.diag(self._whole(self._shift))) * in_face
            diagonal = np.diag(matrix)
            matrix += np.diag(np.where(diagonal > 0, 1e-10 * diagonal, 1.0))  # A may be singular
            self._inverse_rows = (np.linalg.inv(matrix) * in_face)[self._first :][: self._x.size]

    def _whole(self, part: np.ndarray) -> np.ndarray:
        whole = np.zeros(self._A.getSize()[0])
        whole[self._first : self._first + part.size] = part
        return reduced(self._comm, whole)

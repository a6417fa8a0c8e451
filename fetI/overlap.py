"""Undoing the overlap of contact rows, such as mortar rows, for the preconditioner."""

import math

import numpy as np
from petsc4py import PETSc

from mprgp_petsc import estimate_norm
from mprgp_petsc.toolkit.parallel import mpi_comm
from mprgp_petsc.toolkit.petsc import Owner, local_rows, mat_from_local, shell_matrix

_ORTHOGONAL = 1.05
_LOWEST = 0.02  # smaller eigenvalues come from nearly dependent rows, and are not worth inverting
_HIGHEST_DEGREE = 200


class Overlap:
    """A rough inverse of CCᵀ, where C has the contact rows of B.

    A Chebyshev polynomial of fixed degree is linear and positive definite, as CG needs, and it
    takes no reductions and no work when the face changes.
    """

    def __init__(self, C: PETSc.Mat, owner: Owner) -> None:
        comm, count = mpi_comm(C.comm), C.getLocalSize()[0]
        with Owner() as scratch:
            columns = local_rows(scratch.keep(C.transpose(PETSc.Mat())))
        touched = columns[np.diff(columns.indptr) > 0]
        self._Ct = owner.keep(mat_from_local(touched, comm, count))
        self._between = owner.keep(self._Ct.createVecLeft())
        self._step, self._image = (owner.keep(self._Ct.createVecRight()) for _ in range(2))
        norm, _ = estimate_norm(owner.keep(shell_matrix(self._gram, count, comm)), 1e-3)
        self._highest = 1.1 * norm
        degree = min(math.ceil(1.2 * math.sqrt(self._highest / _LOWEST)), _HIGHEST_DEGREE)
        self._degree = degree if norm > _ORTHOGONAL else 0

    def undo(self, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        """(CCᵀ)⁻¹ on the free rows, and 0 on the others."""
        residual = values * free
        if not self._degree:
            return residual
        centre, radius = (self._highest + _LOWEST) / 2, (self._highest - _LOWEST) / 2
        solution = step = residual / centre
        ratio = radius / centre
        for _ in range(self._degree):
            self._step.array[:] = step
            self._gram(self._step, self._image)
            residual = residual - self._image.array_r * free
            earlier, ratio = ratio, 1 / (2 * centre / radius - ratio)
            step = ratio * (earlier * step + 2 / radius * residual)
            solution = solution + step
        return solution

    def _gram(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._Ct.mult(x, self._between)
        self._Ct.multTranspose(self._between, y)

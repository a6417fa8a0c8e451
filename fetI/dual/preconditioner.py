"""The preconditioner of PFP + ρQ in a face."""

import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from mprgp_petsc import Preconditioner, estimate_norm
from mprgp_petsc.toolkit.parallel import any_rank, mpi_comm
from mprgp_petsc.toolkit.petsc import Owner, local_rows, log_event, mat_from_local, shell_matrix

from .coarse import SubsetSolver
from .problem import Dual

_TYPICAL_FLEXIBILITY = 2.0  # of a single scaled unknown
_ORTHOGONAL = 1.05  # ‖CCᵀ‖ up to which contact rows count as not overlapping
_LOWEST = 0.02  # smaller eigenvalues come from nearly dependent rows, and are not worth inverting
_HIGHEST_DEGREE = 200


class DualPreconditioner(Preconditioner):
    """z = (Πᵀ W B S Bᵀ W Π + GᵀH⁻¹(GGᵀ)H⁻¹G/ρ) r, with Π = I − GᵀH⁻¹G on the free rows.

    S is each subdomain's stiffness on its boundary. W ≈ (BBᵀ)⁻¹ is I unless contact rows overlap.
    H is GGᵀ with the open contacts all but left out. Π then keeps Gx as it is within the face, so
    that a large ρ does not slow CG down.
    """

    def __init__(self, name: str, dual: Dual, penalty: Callable[[], float], owner: Owner) -> None:
        constraints, coarse = dual.constraints, dual.coarse
        self.name, self._penalty, self._comm = name, penalty, mpi_comm(constraints.B.comm)
        self._stiffness = dual.local.stiffness(name, owner)
        self._B, self._Gt, self._contact_Gt = constraints.B, coarse.Gt, coarse.contact_Gt
        self._contacts = np.flatnonzero(constraints.is_contact)
        with Owner() as scratch:
            self._overlap = Overlap(constraints.contact_rows_of(self._B, scratch), owner)
        self._gram, self._gram_rows = coarse.gram, local_rows(coarse.gram)
        self._solve = SubsetSolver(self._gram_rows, coarse.ranks, self._comm, owner)
        self._open, self._rho = np.zeros(self._contacts.size, bool), 0.0
        self._motions, self._forces = (owner.keep(self._B.createVecRight()) for _ in range(2))
        self._resultants, self._amplitudes, self._penalized = (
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

    def apply(self, r: PETSc.Vec, z: PETSc.Vec) -> None:
        self._Gt.multTranspose(r, self._resultants)
        self._subtract_lift(self._resultants, r, z)  # z = Πr
        self._gram.mult(self._amplitudes, self._penalized)  # −GGᵀH⁻¹Gr, for the second term
        self._undo_overlap(z)
        self._B.multTranspose(z, self._motions)
        self._stiffness(self._motions.array_r, self._forces.array)
        self._B.mult(self._forces, z)
        self._undo_overlap(z)
        self._Gt.multTranspose(z, self._resultants)
        self._resultants.axpy(1 / self._rho, self._penalized)
        self._subtract_lift(self._resultants, z, z)  # one coarse solve serves both terms

    def _subtract_lift(self, resultants: PETSc.Vec, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = x + Gᵀα. It leaves α = −H⁻¹ resultants in `_amplitudes`."""
        self._solve(resultants, self._amplitudes)
        self._amplitudes.scale(-1.0)
        self._Gt.multAdd(self._amplitudes, x, y)

    def _undo_overlap(self, vector: PETSc.Vec) -> None:
        """Multiply by W."""
        values = vector.array
        values[self._contacts] = self._overlap.undo(values[self._contacts], ~self._open)


class Overlap:
    """A rough inverse of CCᵀ, where C has the contact rows of B, such as mortar rows.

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

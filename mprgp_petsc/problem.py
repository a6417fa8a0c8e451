"""The quadratic program, as PETSc objects."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from . import validation
from .toolkit.parallel import mpi_comm

Bound: TypeAlias = PETSc.Vec | float | None

NO_BOUND = 1e20


@dataclass(frozen=True)
class QP:
    """minimize ½xᵀAx − bᵀx subject to lower ≤ x ≤ upper, Bx = c and l ≤ Cx ≤ u.

    A is symmetric positive semidefinite, assembled or a shell. `eq` is (B, c) and `ineq` is
    (C, l, u). A bound is a Vec, a number or None, and may be infinite, as 1e20 and more are.
    """

    A: PETSc.Mat
    b: PETSc.Vec
    lower: Bound = None
    upper: Bound = None
    eq: tuple[PETSc.Mat, PETSc.Vec] | None = None
    ineq: tuple[PETSc.Mat, Bound, Bound] | None = None
    infinity: float = NO_BOUND
    """A bound on x of this magnitude or more is none."""

    @property
    def comm(self) -> MPI.Comm:
        return mpi_comm(self.A.getComm())

    def local_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Copies of this rank's lower and upper bounds, infinite where there is none."""
        return bound_arrays(self.lower, self.upper, self.b.getLocalSize(), self.infinity)

    def check(self) -> None:
        """Raise InputError, on every rank, unless this is a well-formed problem."""
        self.check_vectors()
        validation.check_hessian(self.A)
        for name, constraint in (("B", self.eq), ("C", self.ineq)):
            if constraint is not None:
                validation.check_entries(constraint[0], name)

    def check_vectors(self) -> None:
        """The part of `check` that multiplies by no matrix."""
        validation.check_layout(self.A, "A", self.A, b=self.b, lower=self.lower, upper=self.upper)
        validation.check_finite(self.b, "b")
        validation.check_bounds(self.comm, *self.local_bounds(), "lower", "upper")
        if self.eq is not None:
            validation.check_layout(self.eq[0], "B", self.A, c=self.eq[1])
            validation.check_finite(self.eq[1], "c")
        if self.ineq is not None:
            C, low, high = self.ineq
            validation.check_layout(C, "C", self.A, l=low, u=high)
            limits = bound_arrays(low, high, C.getLocalSize()[0])
            validation.check_bounds(self.comm, *limits, "l", "u")

    def destroy(self) -> None:
        """Destroy every PETSc object of the problem."""
        for part in (self.A, self.b, self.lower, self.upper, *(self.eq or ()), *(self.ineq or ())):
            if isinstance(part, PETSc.Object):
                part.destroy()


def bound_arrays(
    lower: Bound, upper: Bound, local_size: int, no_bound: float = NO_BOUND
) -> tuple[np.ndarray, np.ndarray]:
    """This rank's part of a pair of bounds, as new arrays."""

    def filled(bound: Bound, absent: float) -> np.ndarray:
        values = np.empty(local_size)
        values[:] = absent if bound is None else getattr(bound, "array_r", bound)
        values[np.abs(values) >= no_bound] *= np.inf
        return values

    return filled(lower, -np.inf), filled(upper, np.inf)

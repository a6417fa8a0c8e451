"""Any QP as one with bounds and equalities only, in units that suit the solver.

With slack variables s = Cx, the unknowns are v = (x, s) / `columns`, and the equalities are
`rows` · (Bx - c, Cx - s) = 0. The objective keeps its value.
"""

from typing import Literal

import numpy as np
from petsc4py import PETSc

from ..accuracy import noise_like
from ..problem import QP, bound_arrays
from ..toolkit.petsc import Owner, is_assembled
from .algebra import Linear, Sums, squared
from .blocks import diagonal, joined
from .scaling import balanced, unit_rows

Scaling = Literal["inequalities", "rows", "all"]


class StandardForm:
    """minimize ½vᵀAv - bᵀv subject to lower ≤ v ≤ upper and Bv = c."""

    def __init__(self, qp: QP, scaling: Scaling, owner: Owner) -> None:
        self.qp, self.sums = qp, Sums(qp.comm)
        self.unknowns = qp.A.getLocalSize()[0]
        """How many of this rank's entries of v are the user's; slacks follow."""
        self.equalities = qp.eq[0].getLocalSize()[0] if qp.eq else 0
        """How many of this rank's rows are the user's equalities; inequalities follow."""
        self._scale(scaling)
        A, B = self._matrices(owner)
        self.A, self.B = Linear(A, owner), Linear(B, owner)
        self._squares = squared(B, owner)
        self.B_squared = self._squares if is_assembled(B) else None
        self.noise = noise_like(owner.keep(A.createVecLeft()))
        self.read_vectors()

    def B_sizes(self, x: np.ndarray) -> np.ndarray:
        """Σⱼ(Bᵢⱼxⱼ)² for each row."""
        return self._squares @ x**2

    def read_vectors(self) -> None:
        qp, slacks = self.qp, np.zeros(self.columns.size - self.unknowns)
        _, least, most = qp.ineq or (None, None, None)
        limits = np.hstack([qp.local_bounds(), bound_arrays(least, most, slacks.size)])
        self.lower, self.upper = limits / self.columns
        self.b = np.r_[qp.b.array_r, slacks] * self.columns
        self.c = np.r_[qp.eq[1].array_r if qp.eq else [], slacks] * self.rows

    def from_user(self, x: np.ndarray) -> np.ndarray:
        """The v that belongs to the user's x, moved into the box."""
        n = self.unknowns
        v = self.clip(np.r_[x / self.columns[:n], np.zeros(self.columns.size - n)])
        if self.qp.ineq:
            v[n:] = 0.0
            v[n:] = (self.B @ v)[self.equalities :]
        return self.clip(v)

    def clip(self, v: np.ndarray) -> np.ndarray:
        return np.clip(v, self.lower, self.upper)

    def projected(self, gradient: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The gradient less the parts that the active bounds hold."""
        held = np.where(gradient > 0, v <= self.lower, v >= self.upper)
        return np.where(held, 0.0, gradient)

    def _scale(self, scaling: Scaling) -> None:
        qp = self.qp
        matrices = [part[0] for part in (qp.eq, qp.ineq) if part]
        columns = np.ones(self.unknowns)
        rows = np.ones(sum(M.getLocalSize()[0] for M in matrices))
        if scaling == "all":
            with Owner() as scratch:
                rows, columns = balanced(
                    qp.A, joined([[M] for M in matrices], rows, columns, scratch)
                )
        if scaling == "rows" and qp.eq:
            rows[: self.equalities] = unit_rows(qp.eq[0])
        if scaling != "all" and qp.ineq:
            rows[self.equalities :] = unit_rows(qp.ineq[0])
        self.rows, self.columns = rows, np.r_[columns, 1 / rows[self.equalities :]]
        self._scales_equalities, self._scales_unknowns = scaling != "inequalities", scaling == "all"

    def _matrices(self, owner: Owner) -> tuple[PETSc.Mat, PETSc.Mat]:
        qp, rows, columns = self.qp, self.rows, self.columns
        if qp.ineq:
            ones, comm = np.ones(columns.size - self.unknowns), qp.A.getComm()
            zero, minus_one = (owner.keep(diagonal(k * ones, comm)) for k in (0, -1))
            A = joined([[qp.A, None], [None, zero]], columns, columns, owner)
            equalities = [[qp.eq[0], None]] if qp.eq else []
            return A, joined([*equalities, [qp.ineq[0], minus_one]], rows, columns, owner)
        assert qp.eq
        A = joined([[qp.A]], columns, columns, owner) if self._scales_unknowns else qp.A
        return A, joined([[qp.eq[0]]], rows, columns, owner) if self._scales_equalities else qp.eq[
            0
        ]

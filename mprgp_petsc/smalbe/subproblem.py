"""The inner problem: the augmented Lagrangian in the box, for MPRGP.

Its unknown is the step d = x - xₖ. The rounding errors of a huge ρ are then those of ρ‖d‖, not of
ρ‖x‖, and vanish as the outer iteration converges.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from petsc4py import PETSc

from ..mprgp import MPRGP
from ..problem import QP
from ..result import Result
from ..settings import MPRGPSettings
from ..toolkit.petsc import Owner, shell_matrix
from .point import Point
from .standard_form import StandardForm

if TYPE_CHECKING:
    from .penalties import Penalty

PenalizedHessian = Callable[[PETSc.Vec, PETSc.Vec, float], Any]


class Subproblem:
    def __init__(
        self, form: StandardForm, hessian: PenalizedHessian | None, prefix: str, owner: Owner
    ) -> None:
        self._form, self._given_hessian = form, hessian
        self._step, *vectors = (owner.keep(form.A.mat.createVecLeft()) for _ in range(5))
        self._gradient, self._load, self._lower, self._upper = vectors
        H = owner.keep(shell_matrix(self._multiply, form.b.size, form.sums.comm))
        qp = QP(H, self._load, self._lower, self._upper, infinity=np.inf)
        self.mprgp = owner.keep(MPRGP(qp, prefix=prefix))
        self.mprgp.confirm = False
        self.latest_steps, self.preconditioner_name = 0, "none"

    def minimize(self, start: Point, penalty: "Penalty", settings: MPRGPSettings) -> Result:
        """Run MPRGP from `start`, until the test that was given to `self.mprgp` holds."""
        form = self._form
        self._start, self._penalty = start, penalty
        gradient = start.gradient + penalty.rho * (penalty.metric(start.residual) @ form.B)
        self._gradient.array_w[:], self._load.array_w[:] = gradient, -gradient
        self._lower.array_w[:], self._upper.array_w[:] = form.lower - start.x, form.upper - start.x
        self._step.set(0.0)
        self.mprgp.settings = replace(settings, pc_type="none", view=False, converged_reason=False)
        self.mprgp.setPreconditioner(penalty.preconditioner)
        self.mprgp.setNorm(penalty.hessian_norm())
        result = self.mprgp.solve(self._step, self._gradient)
        self.latest_steps, self.preconditioner_name = result.iterations, result.preconditioner
        return result

    def residuals(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """r = Bx - c and Wr after a step."""
        residual = self._start.residual + self._form.B @ step
        return residual, self._penalty.metric(residual)

    def point(self, step: np.ndarray, gradient: np.ndarray, *residuals: np.ndarray) -> Point:
        """Where a step leads, with the multipliers μ + ρWr. `gradient` is the inner problem's."""
        form, start, penalty = self._form, self._start, self._penalty
        residual, weighted = residuals
        x = form.clip(start.x + step)
        np.copyto(x, form.lower, where=step <= self._lower.array_r)
        np.copyto(x, form.upper, where=step >= self._upper.array_r)
        multipliers = start.multipliers + penalty.rho * weighted
        return Point(x, multipliers, gradient - penalty.sigma * step, residual)

    def _multiply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        form, penalty = self._form, self._penalty
        if self._given_hessian:
            self._given_hessian(x, y, penalty.rho)
            return
        extra = (penalty.rho * penalty.metric(form.B @ x.array_r)) @ form.B
        if penalty.sigma:
            extra += penalty.sigma * x.array_r
        form.A.mat.mult(x, y)  # last, so that if it fails on one rank no other is left waiting
        y.array[:] += extra

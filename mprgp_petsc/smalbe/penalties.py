"""The two ways to set the penalty: modest beside products alone, huge beside a factorization."""

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from .metric import Metric
from .point import Point
from .saddle import Saddle
from .scales import Scales, stiffness_at
from .settings import SMALBESettings
from .setup import Setup
from .standard_form import StandardForm
from .stopping import Excess

_LARGEST_GROWTH = 1e6
_GOOD_REDUCTION = 5  # of the violation, in one outer iteration
_STUCK = 1e-3
_SPREAD = 3e6  # ρ/σ is its square, which keeps σ above the rounding errors in the Hessian


class Penalty:
    """The terms ½ρ‖Bx − c‖²_W + ½σ‖x − xₖ‖², and the inner tolerance min(M‖Bx − c‖_W, η)."""

    rho: float
    M: float
    eta = math.inf
    sigma = 0.0
    metric: Metric
    preconditioner: Any
    patience: float
    """Outer iterations that may pass without progress."""

    def update(self, point: Point, excess: Excess, violation: float) -> None:
        """Adapt ρ after an outer iteration."""
        raise NotImplementedError

    def is_spent(self, steps: int = 0) -> bool:
        """Whether its budget is used up, that many steps into an inner solve."""
        raise NotImplementedError

    def hessian_norm(self) -> float | None:
        """A bound on the inner problem's Hessian, or None to have it estimated."""
        return None

    def state(self) -> dict[str, float]:
        return {"rho": self.rho, "M": self.M, "sigma": self.sigma}

    def restore(self, state: dict[str, float]) -> None:
        if state:
            self.rho, self.M, self.sigma = state["rho"], state["M"], state["sigma"]


class Modest(Penalty):
    """ρ near ‖A‖, where it costs CG nothing. It grows while the violation falls slowly."""

    def __init__(
        self, setup: Setup, scales: Scales, settings: SMALBESettings, most_steps: float
    ) -> None:
        self._choices, self._norm, self._most_steps = setup.choices, scales.norm, most_steps
        self._subproblem = setup.subproblem
        published, load = setup.choices.published, setup.form.sums.norm(setup.form.b)
        self.metric, self.preconditioner = setup.metric, setup.preconditioner
        self.rho = settings.rho * scales.stiffness
        self.M = (settings.M or (100.0 if published else 1.0)) * scales.stiffness
        self.eta = settings.eta * (load or scales.stiffness * scales.length)
        self.patience = math.inf if published else 60
        self._growth = 1.0 if published else settings.rho_growth
        self._largest = _LARGEST_GROWTH * max(self.rho, load / scales.length)
        self._previous = math.inf

    def update(self, point: Point, excess: Excess, violation: float) -> None:
        self._most_steps -= self._subproblem.latest_steps
        if violation > self._previous / _GOOD_REDUCTION and excess.primal > 1:
            self.rho = min(self._growth * self.rho, self._largest)
        if abs(violation - self._previous) < _STUCK * violation and not self._choices.published:
            self.M /= 3  # only accurate inner solves can prove that the violation must stay
        self._previous = violation

    def is_spent(self, steps: int = 0) -> bool:
        return steps >= self._most_steps

    def hessian_norm(self) -> float | None:
        if self._choices.orthogonal:
            return max(self._norm, self.rho)
        return None if self._choices.published else self._norm + self.rho


class Stiff(Penalty):
    """ρ and σ far above and below the problem's own stiffness, which is re-estimated as it goes.

    It is also MPRGP's preconditioner: the inverse of the Hessian on the face.
    """

    name = "saddle"
    patience = 12

    def __init__(
        self, form: StandardForm, scales: Scales, saddle: Saddle, point: Point, most_faces: float
    ) -> None:
        self._form, self._scales, self._saddle = form, scales, saddle
        self.metric, self.preconditioner = lambda residual: residual, self
        self._faces_left, self._most_steps = most_faces, 20 * most_faces
        self._face: np.ndarray | None = None
        self._lean, self._previous = 1.0, math.inf
        self._set(stiffness_at(form, scales, point.x, point.multipliers))

    def update(self, point: Point, excess: Excess, violation: float) -> None:
        """Without good progress, favour whichever of the two errors is the larger."""
        if excess.worst > self._previous / 10:
            lean = self._lean * (10.0 if excess.primal > excess.dual else 0.1)
            self._lean = min(max(lean, 1e-6), 1e6)
        self._previous = excess.worst
        wanted = self._lean * stiffness_at(self._form, self._scales, point.x, point.multipliers)
        if not 1 / 30 < wanted * _SPREAD / self.rho < 30:
            self._set(wanted)

    def is_spent(self, steps: int = 0) -> bool:
        return self._faces_left < 0 or steps >= self._most_steps

    def set_face(self, free: np.ndarray) -> None:
        if self._face is not None and not self._form.sums.total(free != self._face):
            return
        self._faces_left -= 1
        if self._faces_left < 0:
            return  # the stage ends after this step, for which the old factors will do
        self._face, stiffness = free.copy(), self.rho / _SPREAD
        for shift in self.sigma * 1e3 ** np.arange(5):
            if self._saddle.factorize(np.where(free, shift, np.inf), 1 / self.rho, stiffness):
                return

    def __call__(self, r: PETSc.Vec, z: PETSc.Vec) -> None:
        z.array_w[:] = self._saddle.solve(r.array_r, np.zeros(self._form.rows.size))[0]

    def _set(self, stiffness: float) -> None:
        self.rho, self.sigma, self.M = stiffness * _SPREAD, stiffness / _SPREAD, stiffness
        self._face = None

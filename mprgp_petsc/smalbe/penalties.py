"""The two ways to set the penalty: modest beside products alone, huge beside a factorization."""

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from .metric import Metric
from .point import Point
from .saddle import Saddle
from .scales import Scales
from .settings import SMALBESettings
from .standard_form import StandardForm
from .stopping import Excess

_LARGEST_GROWTH = 1e6
_SPREAD = 3e6  # ρ/σ is its square, which keeps σ above the rounding errors in the Hessian


class Penalty:
    """The terms ½ρ‖Bx - c‖²_W + ½σ‖x - xₖ‖², and the inner tolerance min(M‖Bx - c‖_W, η)."""

    rho: float
    M: float
    eta: float
    sigma = 0.0
    metric: Metric
    patience: int
    """Outer iterations that may pass without progress."""

    def update(self, point: Point, excess: Excess, grew: bool, violation: float) -> None:
        """After an outer iteration; `grew` says whether the Lagrangian rose by ½ρ‖Bx - c‖²_W."""
        raise NotImplementedError

    def state(self) -> dict[str, Any]:
        return {"rho": self.rho, "M": self.M, "sigma": self.sigma}


class Modest(Penalty):
    """SMALBE-M's rule, and a larger ρ whenever three iterations have not halved the violation."""

    patience = 60

    def __init__(
        self, metric: Metric, scales: Scales, load: float, settings: SMALBESettings, published: bool
    ) -> None:
        self.metric = metric
        self.rho = settings.rho * scales.stiffness
        self.M = (settings.M or (100.0 if published else 1.0)) * scales.stiffness
        self.eta = settings.eta * (load or scales.stiffness * scales.length)
        self._growth = 1.0 if published else settings.rho_growth
        self._largest = _LARGEST_GROWTH * max(self.rho, load / scales.length)
        self._violations: list[float] = []

    def update(self, point: Point, excess: Excess, grew: bool, violation: float) -> None:
        if not grew:
            self.M /= 10
        self._violations = [*self._violations[-3:], violation]
        stalled = len(self._violations) > 3 and violation > self._violations[0] / 2
        if stalled and excess.primal > 1:
            self.rho = min(self._growth * self.rho, self._largest)


class Stiff(Penalty):
    """ρ and σ far above and below the problem's own stiffness, which is re-estimated as it goes.

    It is also MPRGP's preconditioner: the inverse of the Hessian on the face.
    """

    patience = 12
    name = "saddle"
    eta = math.inf

    def __init__(self, form: StandardForm, scales: Scales, saddle: Saddle, point: Point) -> None:
        self._form, self._scales, self._saddle = form, scales, saddle
        self.metric = lambda residual: residual
        self._face: np.ndarray | None = None
        self._lean, self._previous = 1.0, math.inf
        self._set(self._stiffness(point))

    def update(self, point: Point, excess: Excess, grew: bool, violation: float) -> None:
        if not grew:
            self.M /= 10
        if excess.worst > self._previous / 10:
            self._lean *= 10.0 if excess.primal > excess.dual else 0.1
            self._lean = min(max(self._lean, 1e-6), 1e6)
        self._previous = excess.worst
        wanted = self._lean * self._stiffness(point)
        if not 1 / 30 < wanted * _SPREAD / self.rho < 30:
            self._set(wanted)

    def set_face(self, free: np.ndarray) -> None:
        changed = self._face is None or self._form.sums.total(free != self._face)
        if changed:
            self._face, shift = free.copy(), self.sigma
            while not self._saddle.factorize(np.where(free, shift, np.inf), 1 / self.rho):
                shift *= 100

    def __call__(self, r: PETSc.Vec, z: PETSc.Vec) -> None:
        z.array_w[:] = self._saddle.solve(r.array_r, np.zeros(self._form.rows.size))[0]

    def _stiffness(self, point: Point) -> float:
        return stiffness_at(self._form, self._scales, point.x, point.multipliers)

    def _set(self, stiffness: float) -> None:
        self.rho, self.sigma, self.M = stiffness * _SPREAD, stiffness / _SPREAD, stiffness
        self._face = None


def stiffness_at(form: StandardForm, scales: Scales, x: np.ndarray, mu: np.ndarray) -> float:
    """The ratio of forces to lengths at a point."""
    sums = form.sums
    force = max(sums.norm(form.b), sums.norm(form.A @ x), sums.norm(mu))
    return force / max(sums.norm(x), scales.length) or scales.stiffness

"""Finding the face from the inside of the box, by Mehrotra's predictor-corrector steps.

With a huge ρ, MPRGP changes the face by a few bounds for each factorization. A barrier weighs all
bounds at once, on the diagonal of the same matrix, and needs a few dozen.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from .saddle import Saddle
from .scales import Scales, stiffness_at
from .standard_form import StandardForm

_SIDES = np.array([[1.0], [-1.0]])  # rows 0 and 1 of an array belong to lower and upper bounds
_TO_BOUNDARY = 0.995
_SIGMA, _DELTA = 1e-14, 1e-12  # the least regularization of the two diagonal blocks
_USABLE = 1e-3  # a solve with a larger residual is repeated with more regularization
_MOST_ATTEMPTS = 8


class _Step(NamedTuple):
    x: np.ndarray
    multipliers: np.ndarray
    s: np.ndarray
    z: np.ndarray


class Interior:
    """x and μ, with distances s > 0 to the bounds and their multipliers z > 0.

    Where there is no bound, s = 1 and z = 0.
    """

    def __init__(self, form: StandardForm, scales: Scales, saddle: Saddle) -> None:
        self._form, self._scales, self._saddle = form, scales, saddle
        self._loose = form.lower < form.upper
        bounds = np.array([form.lower, form.upper])
        self._bounded = np.isfinite(bounds) & self._loose
        self._bounds = np.where(self._bounded, bounds, 0.0)
        self._count = max(form.sums.total(self._bounded), 1)
        self._caution = 1.0

    def place(self, x: np.ndarray, multipliers: np.ndarray, s: np.ndarray, z: np.ndarray) -> None:
        self.x, self.multipliers = x, multipliers
        self.s, self.z = np.where(self._bounded, s, 1.0), z * self._bounded
        self._stiffness = stiffness_at(self._form, self._scales, x, multipliers)

    def start(self) -> Self:
        """From a regularized solution without bounds, with all products sz equal."""
        form, sums, scales = self._form, self._form.sums, self._scales
        x = form.clip(np.zeros(form.b.size))
        stiffness = max(scales.norm, stiffness_at(form, scales, x, np.zeros(0)))
        self._saddle.factorize(
            np.where(self._loose, stiffness, np.inf), 1e-8 / stiffness, stiffness
        )
        step, self.multipliers = self._saddle.solve(form.b - form.A @ x, form.c - form.B @ x)
        self.x = x + step * self._loose
        margin = max(
            1.5 * sums.largest(np.minimum(self._distances(), 0)),
            max(sums.norm(self.x), scales.length) / math.sqrt(form.A.shape[0]),
            sums.geometric_mean(self._bounds),
        )
        force = max(sums.largest(self._gradient()), 1e-3 * stiffness * margin)
        s = np.maximum(self._distances(), 0) + margin
        self.place(self.x, self.multipliers, s, force * margin / s)
        return self

    def step(self) -> bool:
        """False if rounding errors allow none."""
        barrier = np.where(self._loose, (self.z / self.s).sum(axis=0), np.inf)
        self._caution = max(1.0, self._caution / 1.5)
        for _ in range(_MOST_ATTEMPTS):
            sigma = self._caution * _SIGMA * self._stiffness
            delta = self._caution * _DELTA / self._stiffness
            if self._saddle.factorize(barrier + sigma, delta, self._stiffness):
                step = self._predict_and_correct()
                if self._saddle.error < _USABLE:
                    self.place(*self._after(step))
                    return math.isfinite(self._stiffness)
            self._caution *= 10
        return False

    def on_face(self) -> np.ndarray:
        """x, moved onto each bound that pushes harder than it is distant."""
        form, active = self._form, self.z > self.s * self._stiffness
        return np.select(list(active), [form.lower, form.upper], form.clip(self.x))

    def _predict_and_correct(self) -> _Step:
        form, s, z = self._form, self.s, self.z
        dual = self._gradient() - (_SIDES * z).sum(axis=0)
        primal, off = form.B @ self.x - form.c, self._distances() - s * self._bounded

        def newton(change: np.ndarray) -> _Step:
            """The step that meets the constraints, and alters the products sz by `change`."""
            top = (_SIDES * (change - z * off) / s).sum(axis=0) - dual
            dx, dmu = self._saddle.solve(top, -primal)
            ds = self._bounded * (_SIDES * dx + off)
            return _Step(dx * self._loose, dmu, ds, (change - z * ds) / s)

        guess = newton(-s * z)
        ahead = self._after(guess)
        gap, predicted = form.sums.total(s * z), form.sums.total(ahead.s * ahead.z)
        target = min(predicted / (gap or 1.0), 1.0) ** 3 * gap / self._count
        return newton(self._bounded * (target - s * z - guess.s * guess.z))

    def _after(self, step: _Step) -> _Step:
        """The point that a step reaches when it is cut to keep s and z positive."""
        primal, dual = self._length(self.s, step.s), self._length(self.z, step.z)
        x, multipliers = self.x + primal * step.x, self.multipliers + dual * step.multipliers
        return _Step(x, multipliers, self.s + primal * step.s, self.z + dual * step.z)

    def _length(self, positive: np.ndarray, change: np.ndarray) -> float:
        shrinking = change < 0
        fastest = self._form.sums.largest(change[shrinking] / positive[shrinking])
        return 1 / max(1.0, fastest / _TO_BOUNDARY)

    def _gradient(self) -> np.ndarray:
        form = self._form
        return (form.A @ self.x - form.b + self.multipliers @ form.B) * self._loose

    def _distances(self) -> np.ndarray:
        return self._bounded * _SIDES * (self.x - self._bounds)

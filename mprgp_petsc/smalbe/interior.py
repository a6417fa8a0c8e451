"""A start for SMALBE from the inside of the box: Mehrotra's predictor-corrector steps.

MPRGP changes a face by a few bounds for each factorization when ρ is huge. A barrier weighs all
bounds at once, on the diagonal of the same matrix, and finds the face in a few dozen.
"""

import math
import os

import numpy as np

from .penalties import stiffness_at
from .saddle import Saddle
from .scales import Scales
from .standard_form import StandardForm

_SIDES = np.array([[1.0], [-1.0]])  # rows 0 and 1 of an array belong to lower and upper bounds
_TO_BOUNDARY = 0.995
E = lambda k, d: float(os.environ.get(k, d))


class Interior:
    """x and μ, with distances s > 0 to the bounds and their multipliers z > 0.

    Where there is no bound, s = 1 and z = 0.
    """

    def __init__(self, form: StandardForm, scales: Scales, saddle: Saddle) -> None:
        self._form, self._scales, self._saddle = form, scales, saddle
        self._fixed = form.lower == form.upper
        bounds = np.array([form.lower, form.upper])
        self._bounded = np.isfinite(bounds) & ~self._fixed
        self._bounds = np.where(self._bounded, bounds, 0.0)
        self._count = max(form.sums.total(self._bounded), 1)
        self._caution = 1.0

    def start(self) -> None:
        """From a regularized solution without bounds, with all products sz equal."""
        form, sums = self._form, self._form.sums
        x = form.clip(np.zeros(form.b.size))
        stiffness = max(self._scales.norm, stiffness_at(form, self._scales, x, 0 * form.c))
        self._saddle.factorize(np.where(self._fixed, np.inf, stiffness), 1e-8 / stiffness)
        step, self.multipliers = self._saddle.solve(form.b - form.A @ x, form.c - form.B @ x)
        self.x = x + step * ~self._fixed
        distances, gradient = self._distances(), self._gradient()
        typical = max(sums.norm(self.x), self._scales.length) / math.sqrt(form.A.shape[0])
        margin = max(1.5 * sums.largest(np.minimum(distances, 0)), typical)
        force = max(sums.largest(gradient), 1e-3 * stiffness * margin)
        self.s = np.where(self._bounded, np.maximum(distances, 0) + margin, 1.0)
        self.z = self._bounded * force * margin / self.s

    def step(self) -> bool:
        """False if rounding errors allow none."""
        form, sums, s, z = self._form, self._form.sums, self.s, self.z
        dual = self._gradient() - (_SIDES * z).sum(axis=0)
        primal, off = form.B @ self.x - form.c, self._distances() - s * self._bounded
        stiffness = stiffness_at(form, self._scales, self.x, self.multipliers)
        barrier = np.where(self._fixed, np.inf, (z / s).sum(axis=0))

        def newton(change: np.ndarray) -> tuple[np.ndarray, ...]:
            """The step that meets the constraints, and alters the products sz by `change`."""
            top = (_SIDES * (change - z * off) / s).sum(axis=0) - dual
            dx, dmu = self._saddle.solve(top * ~self._fixed, -primal)
            dx *= ~self._fixed
            ds = self._bounded * (_SIDES * dx + off)
            return dx, dmu, ds, (change - z * ds) / s

        for attempt in range(6):
            sigma, delta = (
                E("SG", 1e-14) * self._caution * stiffness,
                E("DL", 1e-12) * self._caution / stiffness,
            )
            if self._saddle.factorize(barrier + sigma, delta):
                dx, dmu, ds, dz = newton(-s * z)
                if self._saddle.error < E("ERR", 1e-4):
                    break
            self._caution *= E("UP", 30)
        else:
            return False
        if attempt == 0:
            self._caution = max(1.0, self._caution / E("DOWN", 1.5))
        gap = sums.total(s * z)
        predicted = sums.total((s + self._length(s, ds) * ds) * (z + self._length(z, dz) * dz))
        target = min(predicted / (gap or 1.0), 1.0) ** 3 * gap / self._count
        dx, dmu, ds, dz = newton(self._bounded * (target - s * z - ds * dz))
        ahead, dual_ahead = self._length(s, ds), self._length(z, dz)
        if E("SAME", 0):
            ahead = dual_ahead = min(ahead, dual_ahead)
        if E("V", 0):
            print(
                "   gap %.1e dual %.1e primal %.1e off %.1e k %.1e"
                % (
                    gap,
                    sums.norm(dual * ~self._fixed),
                    sums.norm(primal),
                    sums.largest(off),
                    stiffness,
                ),
                ahead,
                dual_ahead,
                self._caution,
                self._saddle.error,
            )
        self.x, self.s = self.x + ahead * dx, s + ahead * ds
        self.multipliers, self.z = self.multipliers + dual_ahead * dmu, z + dual_ahead * dz
        self.gap = gap
        return math.isfinite(sums.total(self.x) + sums.total(self.z))

    def on_face(self) -> np.ndarray:
        """x, moved onto each bound that pushes harder than it is distant."""
        form = self._form
        active = self.z > self.s * stiffness_at(form, self._scales, self.x, self.multipliers)
        return np.select(list(active), [form.lower, form.upper], form.clip(self.x))

    def _gradient(self) -> np.ndarray:
        form = self._form
        return (form.A @ self.x - form.b + self.multipliers @ form.B) * ~self._fixed

    def _distances(self) -> np.ndarray:
        return self._bounded * _SIDES * (self.x - self._bounds)

    def _length(self, positive: np.ndarray, change: np.ndarray) -> float:
        shrinking = change < 0
        fastest = self._form.sums.largest(change[shrinking] / positive[shrinking])
        return 1 / max(1.0, fastest / _TO_BOUNDARY)

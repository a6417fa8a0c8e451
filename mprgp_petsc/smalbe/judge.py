"""Applies the stopping test to the points of one solve, and remembers the best of them."""

import math
from collections.abc import Callable

from .point import Point
from .scales import Scales
from .settings import SMALBESettings
from .setup import Setup
from .stopping import Excess

_FULL_ACCURACY = 1e-13
_SHARP = 1e3


class Judge:
    """`test` is the caller's, which replaces the tolerances."""

    def __init__(
        self,
        setup: Setup,
        scales: Scales,
        settings: SMALBESettings,
        test: Callable[[Point], bool] | None = None,
    ) -> None:
        self._form, self._criteria = setup.form, setup.criteria
        self._scales, self._test = scales, test
        self._rtol, self._atol = (0.0, 0.0) if test else (settings.rtol, settings.atol)
        self._aim = self._rtol
        self._least = math.inf
        self._is_absolute = False
        self.best: Point | None = None
        self.converged = False
        """Whether the best point passes the test."""
        self.finished = False
        """Whether it also has the accuracy that is aimed for."""

    @property
    def sharp(self) -> bool:
        """Whether the best point is so close to the aim that its face must be the right one."""
        return self.converged and self._least <= _SHARP

    def aim_for_full_accuracy(self) -> None:
        """With a factorization the last digits are cheap, and they expose ill-conditioning."""
        self._aim = min(self._rtol, _FULL_ACCURACY)

    def assess(self, point: Point, violation: float) -> Excess | None:
        """None if the point passes, but with a gradient that is not fresh."""
        excess = self._excess(point, violation, self._aim)
        finished = passes = bool(self._test(point)) if self._test else excess.worst <= 1
        if not passes and excess.worst * self._aim <= self._rtol > self._aim:
            passes = self._excess(point, violation, self._rtol).worst <= 1
        if passes and not point.fresh:
            return None
        if finished or (not passes, excess.worst) < (not self.converged, self._least):
            self.best, self._least, self.converged = point, excess.worst, passes
        self.finished = finished
        return excess

    def targets(self, point: Point, violation: float, excess: Excess) -> tuple[float, float]:
        """The ‖g^P‖ and ‖Bx − c‖_W at which the test should hold, judging by the latest point."""
        if self._is_absolute:
            return self._scaled_atol(), self._scaled_atol() / self._scales.stiffness
        slope = self._form.sums.norm(self._form.projected(point.gradient, point.x))
        return slope / (excess.dual or math.inf), violation / (excess.primal or math.inf)

    def _excess(self, point: Point, violation: float, rtol: float) -> Excess:
        relative = self._criteria.excess(point, self._scales, rtol)
        if not self._atol:
            return relative
        form, atol = self._form, self._scaled_atol()
        slope = form.sums.norm(form.projected(point.gradient, point.x))
        absolute = Excess(slope / atol, self._scales.stiffness * violation / atol)
        self._is_absolute = absolute.worst < relative.worst
        return absolute if self._is_absolute else relative

    def _scaled_atol(self) -> float:
        """A gradient below this in the solver's units is below atol in the user's."""
        return self._atol / self._form.sums.largest(1 / self._form.columns)

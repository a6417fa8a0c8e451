"""Applies the stopping test to the points of one solve, and remembers the best of them."""

import math
from collections.abc import Callable

import numpy as np

from ..accuracy import ERROR_OVER_RTOL, doubts, least_curvature_ahead, term_sizes
from .point import Point
from .scales import Scales
from .settings import SMALBESettings
from .setup import Setup
from .stopping import Errors, Excess

_FULL_ACCURACY = 1e-13
_SHARP = 1e3  # times the aim
_MOST_ROWS_TO_PROJECT = 1000  # beyond, factorizing BBᵀ only to look ahead would show in the time


class Judge:
    """`test` is the caller's, which replaces the tolerances.

    The tests that take products with A begin once the others hold.
    """

    def __init__(
        self,
        setup: Setup,
        scales: Scales,
        settings: SMALBESettings,
        test: Callable[[Point], bool] | None = None,
    ) -> None:
        self._setup, self._form = setup, setup.form
        self._scales, self._test = scales, test
        self._rtol, self._atol = (0.0, 0.0) if test else (settings.rtol, settings.atol)
        self._aim = self._rtol
        self._may_look_closer = self._rtol > 0 and not setup.choices.published
        self._stiffness: np.ndarray | None = None
        self._least_curvature: float | None = None
        self._is_absolute = False
        self._best_rank = (True, True, math.inf)
        self.best: Point | None = None
        self.passed = False
        """Whether the best point's residuals pass the test."""
        self.converged = False
        """Whether there is also no sign of a large error in its x."""
        self.finished = False
        """Whether it also has the accuracy that is aimed for."""
        self.warnings: list[str] = []
        self.products = 0

    @property
    def sharp(self) -> bool:
        """Whether the best point is so close to the aim that its face must be the right one."""
        return self.converged and self._best_rank[-1] <= _SHARP

    def aim_for_full_accuracy(self) -> None:
        """With a factorization the last digits are cheap, and they expose ill-conditioning."""
        self._aim = min(self._rtol, _FULL_ACCURACY)

    def aim_for_the_tolerance(self) -> None:
        self._aim = self._rtol

    def assess(self, point: Point, violation: float) -> Excess | None:
        """The errors over the aim. None if the point passes, but its gradient is not fresh."""
        errors = Errors(self._form, self._scales, point)
        if self._stiffness is not None:
            errors.look_closer(self._multiply, self._stiffness)
        excess = self._excess(errors, violation, self._aim)
        finished = passed = bool(self._test(point)) if self._test else excess.worst <= 1
        if not passed and self._aim < self._rtol and excess.worst <= self._rtol / self._aim:
            passed = self._excess(errors, violation, self._rtol).worst <= 1
        if passed and self._begin_looking_closer():
            return self.assess(point, violation)
        if passed and not point.fresh:
            return None
        is_settled, error = True, 0.0
        if self._stiffness is not None and not self._is_absolute:
            if passed and self._least_curvature is None:
                self._least_curvature = self._look_ahead(errors)
            if self._least_curvature is not None:
                resolved = errors.resolved(errors.projected, self._aim)
                error = errors.error_in_x(resolved, self._least_curvature) / ERROR_OVER_RTOL
                is_settled = error <= self._rtol
                excess = excess._replace(dual=max(excess.dual, error / self._aim))
        rank = (not passed, not is_settled, excess.worst)
        self.finished = finished and error <= self._aim
        if self.finished or rank < self._best_rank:
            self.best, self._best_rank = point, rank
            self.passed, self.converged = passed, passed and is_settled
            bound = errors.error_in_x(errors.projected, self._least_curvature or math.inf)
            self.warnings = doubts(bound, self._rtol)
        return excess

    def targets(self, point: Point, violation: float, excess: Excess) -> tuple[float, float]:
        """The ‖g^P‖ and ‖Bx − c‖_W at which the test should hold, judging by the latest point."""
        if self._is_absolute:
            return self._scaled_atol(), self._scaled_atol() / self._scales.stiffness
        slope = self._form.sums.norm(self._form.projected(point.gradient, point.x))
        return slope / (excess.dual or math.inf), violation / (excess.primal or math.inf)

    def _excess(self, errors: Errors, violation: float, rtol: float) -> Excess:
        """Over rtol or over atol, whichever is the less."""
        relative = errors.excess(rtol)
        if not self._atol:
            return relative
        atol, point = self._scaled_atol(), errors.given
        slope = self._form.sums.norm(self._form.projected(point.gradient, point.x))
        absolute = Excess(slope / atol, self._scales.stiffness * violation / atol)
        self._is_absolute = absolute.worst < relative.worst or absolute.worst <= 1
        return absolute if self._is_absolute else relative

    def _scaled_atol(self) -> float:
        """A gradient below this in the solver's units is below atol in the user's."""
        return self._atol / self._form.sums.largest(1 / self._form.columns)

    def _begin_looking_closer(self) -> bool:
        if self._stiffness is not None or not self._may_look_closer:
            return False
        form = self._form
        self._stiffness = lengths = np.ones(form.b.size)
        if not self._setup.scales_unknowns:
            lengths = term_sizes(self._multiply, lengths, form.noise, 3)
            self._stiffness = np.where(lengths > 0, lengths, form.sums.geometric_mean(lengths) or 1)
        self._best_rank = (True, True, math.inf)
        return True

    def _look_ahead(self, errors: Errors) -> float:
        """The least curvature that a few steps of CG meet on the face, where Bx = c."""
        form, setup = self._form, self._setup
        if setup.convexity and setup.convexity.is_dominant:
            return math.inf
        if self._aim < self._rtol and form.B.shape[0] > _MOST_ROWS_TO_PROJECT:
            return math.inf

        def penalized(v: np.ndarray) -> np.ndarray:
            penalty = self._scales.stiffness * (setup.metric(form.B @ v) @ form.B)
            return (penalty + self._multiply(v)) * errors.free

        def resolved(r: np.ndarray) -> np.ndarray:
            return errors.resolved(r, self._rtol)

        residual = errors.projected * errors.free
        return least_curvature_ahead(penalized, residual, 1.0, resolved, form.sums.comm)

    def _multiply(self, v: np.ndarray) -> np.ndarray:
        self.products += 1
        return self._setup.guarded_product(v)

"""The stopping test. It does not depend on the units of the objective, a row or an unknown."""

import math
from typing import NamedTuple

import numpy as np

from ..accuracy import EPSILON, Forces, Multiply, Tolerance, error_bound, ratio, term_sizes
from .point import Point
from .scales import Scales
from .standard_form import StandardForm

_ROUNDING = 20 * EPSILON
_CANCELLED = 1e-4  # a sum that cancels to less than this part of its terms counts as this part
_FAR_OUT = 1e6  # times the expected size of x; out there, rounding in Ax would excuse any gradient
_AS_GOOD_AS_ZERO = 1e-12  # of the expected size of x
_OUTLIER = 1e3  # times the median


class Excess(NamedTuple):
    """Errors over their tolerances. The test holds when neither is above 1."""

    dual: float
    primal: float

    @property
    def worst(self) -> float:
        return max(self) if math.isfinite(sum(self)) else math.inf


class Errors:
    """How far one point is from meeting the optimality conditions. Everything is collective.

    Each of these must be within rtol of its scale, or down to rounding errors:

    - ‖g^P‖, of max(‖b‖, ‖Ax‖), in the user's units and in the solver's;
    - each row's residual, of the size of that row's terms;
    - |μᵀ(Bx − c)| and Σ|xᵢ g^Pᵢ|, which estimate the objective's error, of the objective.

    A few huge numbers can satisfy all that, so `look_closer` adds tests that they do not sway.
    """

    def __init__(self, form: StandardForm, scales: Scales, point: Point) -> None:
        self._form, self._scales, self._sums = form, scales, form.sums
        self.given = point
        self._point = point = point.complementary(form)
        self.projected = form.projected(point.gradient, point.x)
        self.free = (form.lower < point.x) & (point.x < form.upper)
        reactions = point.multipliers @ form.B
        self._Ax = point.gradient + form.b - reactions
        squares = form.B_squared
        reaction_terms = np.sqrt(point.multipliers**2 @ squares) if squares else np.abs(reactions)
        self._load_terms = np.abs(form.b) + reaction_terms

        size = max(form.sums.norm(point.x), _CANCELLED * scales.length)
        per_unknown = 1 / math.sqrt(max(form.A.shape[0], 1))
        self._typical = size * per_unknown
        Ax_terms = scales.stiffness * min(size, _FAR_OUT * scales.length) * per_unknown
        self._gradient_noise = _ROUNDING * (self._load_terms + Ax_terms)
        self._row_terms = np.abs(form.c) + (
            np.sqrt(squares @ point.x**2) if squares else self._typical
        )
        self._row_floor: np.ndarray | float = self._typical
        self._forces: Forces | None = None

    def look_closer(self, multiply: Multiply, stiffness: np.ndarray) -> None:
        """Add the test of `accuracy`, and judge rows by unknowns of ordinary size.

        It takes three products with A, by `multiply`. `stiffness` stands for A's diagonal.
        """
        form, sums, x = self._form, self._sums, self._point.x
        held = ~self.free & (self.projected == 0)
        negligible = _ROUNDING * max(sums.norm(form.b), self._scales.stiffness * self._typical)
        if sums.largest(form.b * ~held) or sums.norm(self._Ax * ~held) > negligible:
            terms = self._load_terms + term_sizes(multiply, x, form.noise, 2)
            parts = (form.b, self._Ax, multiply(x * held), terms, stiffness / form.columns)
            self._forces = Forces(~held, *(part / form.columns for part in parts))
        if sums.norm(x) > _AS_GOOD_AS_ZERO * self._scales.length:
            ordinary = np.minimum(
                self._ordinary(x), self._ordinary(x * form.columns) / form.columns
            )
            self._row_floor = np.minimum(self._typical, np.sqrt(form.B_sizes(ordinary)))
            self._row_terms = np.abs(form.c) + np.sqrt(form.B_sizes(x))

    def excess(self, rtol: float) -> Excess:
        sums, point = self._sums, self._point
        row_noise = _ROUNDING * (self._row_terms + self._row_floor)
        allowed = rtol * (self._row_terms + _CANCELLED * self._row_floor) + row_noise
        rows = sums.largest(
            point.residual / np.where(allowed > 0, allowed, _ROUNDING * self._typical)
        )

        # The objective changes by Σ gᵢ δxᵢ, and by μᵀ δc.
        objective = self._objective_tolerance(rtol)
        x, mu = np.abs(point.x), point.multipliers
        by_x = ratio(
            sums.dot(np.abs(self.projected), x),
            objective + sums.dot(self._gradient_noise * self.free, x),
        )
        by_c = ratio(abs(sums.dot(mu, point.residual)), objective + sums.dot(np.abs(mu), row_noise))
        return Excess(max(self._gradient_excess(rtol), by_x), max(rows, by_c))

    def resolved(self, gradient: np.ndarray, rtol: float) -> np.ndarray:
        """What exceeds the rounding errors, after `look_closer`."""
        if self._forces is None:
            return np.zeros(gradient.size)
        units, tolerance = self._form.columns, Tolerance(self._forces, rtol, self._sums.comm)
        return units * tolerance.resolved(gradient / units, _ROUNDING)

    def error_in_x(self, gradient: np.ndarray, least_curvature: float) -> float:
        """Relative to x, if no direction is softer than that."""
        travel = (self._point.x - self._form.clip(0 * self._point.x)) * self.free
        return error_bound(gradient, travel, 1.0, least_curvature, self._sums.comm)

    def _gradient_excess(self, rtol: float) -> float:
        form, sums, excess = self._form, self._sums, 0.0
        noise = self._gradient_noise * (self.projected != 0)
        for unit in (1.0, 1 / form.columns):
            scale = max(sums.norm(unit * form.b), sums.norm(unit * self._Ax * self.free))
            allowed = rtol * scale + sums.norm(unit * noise)
            excess = max(excess, ratio(sums.norm(unit * self.projected), allowed))
        if self._forces is None:
            return excess
        tolerance = Tolerance(self._forces, rtol, sums.comm)
        return max(excess, tolerance.excess(self.projected / form.columns, _ROUNDING))

    def _objective_tolerance(self, rtol: float) -> float:
        form, sums, point = self._form, self._sums, self._point
        terms = abs(sums.dot(point.x, self._Ax)) + abs(sums.dot(point.x, form.b))
        at_zero = _ROUNDING * _CANCELLED * sums.norm(form.b) * self._scales.length
        return rtol * max(abs(point.objective(form)), _CANCELLED * terms) + at_zero

    def _ordinary(self, x: np.ndarray) -> float:
        """The size of an entry, outliers aside."""
        return min(self._sums.largest(x), _OUTLIER * self._sums.median(x))

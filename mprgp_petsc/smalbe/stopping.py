"""The stopping test. It does not depend on the units of the objective, a row or an unknown."""

import math
from typing import NamedTuple

import numpy as np

from ..toolkit.petsc import Owner, is_assembled
from .algebra import EPSILON, squared
from .point import Point
from .scales import Scales
from .standard_form import StandardForm

_ROUNDING = 20 * EPSILON
_CREDIBLE = 1e6
_NEGLIGIBLE = 1e-4  # a sum that cancels to less than this part of its terms counts as this part


class Excess(NamedTuple):
    """Errors over their tolerances. The test holds when neither is above 1."""

    dual: float
    primal: float

    @property
    def worst(self) -> float:
        return max(self) if math.isfinite(sum(self)) else math.inf


class Criteria:
    """Each of these is within rtol of its scale, or down to rounding errors:

    - ‖g^P‖, of max(‖b‖, ‖Ax‖), in the user's units and in the solver's;
    - each row's residual, of the size of that row's terms;
    - |μᵀ(Bx - c)| and Σ|xᵢ g^Pᵢ|, which estimate the objective's error, of the objective.
    """

    def __init__(self, form: StandardForm, owner: Owner) -> None:
        self._form = form
        self._squares = squared(form.B.mat, owner) if is_assembled(form.B.mat) else None

    def excess(self, point: Point, scales: Scales, rtol: float) -> Excess:
        form, sums, x = self._form, self._form.sums, point.x
        point = point.complementary(form)
        projected = form.projected(point.gradient, x)
        reactions = point.multipliers @ form.B
        forces = point.gradient + form.b - reactions
        length = max(sums.norm(x), _NEGLIGIBLE * scales.length)
        pulls = point.multipliers**2 @ self._squares if self._squares else reactions**2
        # Far out along a ray, rounding in Ax would excuse any gradient.
        credible = min(length, _CREDIBLE * scales.length)
        terms = np.sqrt(pulls) + np.abs(form.b) + scales.stiffness * self._each(credible)
        noise = _ROUNDING * terms

        moving = (form.lower < x) & (x < form.upper)
        dual = 0.0
        for unit in (1.0, 1 / form.columns):
            scale = max(sums.norm(unit * form.b), sums.norm(unit * forces * moving))
            allowed = rtol * scale + sums.norm(unit * noise * (projected != 0))
            dual = max(dual, _ratio(sums.norm(unit * projected), allowed))

        terms = np.sqrt(self._squares @ x**2) if self._squares else self._each(length)
        sizes = np.abs(form.c) + terms
        slop = _ROUNDING * (sizes + self._each(length))
        allowances = rtol * (sizes + _NEGLIGIBLE * self._each(length)) + slop
        primal = sums.largest(point.residual / allowances)

        work = abs(sums.dot(x, forces)) + abs(sums.dot(x, form.b))
        at_zero = _NEGLIGIBLE * sums.norm(form.b) * scales.length
        allowed = rtol * max(abs(point.objective(form)), _NEGLIGIBLE * work)
        allowed += _ROUNDING * at_zero
        drift = sums.dot(np.abs(projected), np.abs(x))
        dual = max(dual, _ratio(drift, allowed + sums.dot(noise * moving, np.abs(x))))
        gap = abs(sums.dot(point.multipliers, point.residual))
        allowed += sums.dot(np.abs(point.multipliers), slop)
        return Excess(dual, max(primal, _ratio(gap, allowed)))

    def _each(self, length: float) -> float:
        return length / math.sqrt(max(self._form.A.shape[0], 1))


def _ratio(error: float, allowed: float) -> float:
    return error and (error / allowed if allowed else 1 / EPSILON)

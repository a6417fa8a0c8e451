"""The proximal Newton method: Newton steps on one `ProximalStep` after another."""

import math

from mprgp_petsc import Reason

from .fit import Fit, Patience, Watch
from .normal_equations import NormalEquations
from .problem import Problem
from .proximal import ProximalStep

_PATIENCE = 100
_STEPS_TO_REFRESH = 16


def newton(problem: Problem, fit: Fit, gap: float, most_steps: int, watch: Watch) -> Reason:
    """Improve the fit until its relative duality gap, computed afresh, is at most `gap`."""
    step = ProximalStep(problem, fit)
    equations, patience = NormalEquations(problem, fit.counts), Patience(_PATIENCE)
    last_step = fit.counts["newton_steps"] + most_steps
    while True:
        step.respond()
        watch(fit)
        failure = None
        if not math.isfinite(fit.primal - fit.dual):
            failure = Reason.NOT_FINITE
        elif fit.counts["newton_steps"] >= last_step:
            failure = Reason.MAX_ITERATIONS
        elif patience.is_exhausted(fit):
            failure = Reason.STALLED
        if failure or fit.gap <= gap or (fit.counts["newton_steps"] + 1) % _STEPS_TO_REFRESH == 0:
            step.refresh()
        if fit.gap <= gap:
            fit.multipliers = step.multipliers
            return Reason.CONVERGED
        if failure:
            return failure
        if step.is_solved():
            step.move_centre()
        step.advance(equations.solve(step.free(), step.metric, step.scale, -step.gradient))

"""A cheap start: coordinate descent on the dual, each rank on its own samples.

The ranks' changes are added up. That cannot lower the dual objective, because each rank works with
its Hessian multiplied by the number of ranks.
"""

import numpy as np

from .fit import Fit, Watch, recover
from .problem import Problem

_PASSES_IN_A_ROUND = 2
_ROUNDS_TO_HALVE = 8
_PRESSURE = 0.1


def sweep_while_worthwhile(problem: Problem, fit: Fit, gap: float, watch: Watch) -> None:
    """Sweep until the gap is reached, or no longer halves in a few rounds. Leaves w = Zᵀλ."""
    least = [np.inf] * _ROUNDS_TO_HALVE
    while True:
        gradient = recover(problem, fit)
        watch(fit)
        least.append(min(least[-1], fit.primal - fit.dual))
        if fit.gap <= gap or not least[-1] < least.pop(0) / 2:
            return
        problem.rows.sweep(
            fit.multipliers,
            fit.w.copy(),
            problem.signs,
            problem.costs,
            problem.squared_norms,
            problem.squared_loss,
            damping=problem.comm.size,
            which=working_set(problem, fit.multipliers, gradient),
            visits=_PASSES_IN_A_ROUND * problem.rows.count,
            seed=fit.counts["sweep_rounds"],
        )
        fit.counts["sweep_rounds"] += 1


def working_set(problem: Problem, multipliers: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """The samples, less those that their gradient presses firmly against a bound."""
    may_rise = (multipliers < problem.upper) & (gradient < _PRESSURE)
    return np.flatnonzero(may_rise | ((multipliers > 0) & (gradient > -_PRESSURE)))

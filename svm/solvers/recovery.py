"""From multipliers to the hyperplane that they define."""

import numpy as np

from mprgp_petsc.toolkit.parallel import reduced

from .fit import Fit
from .problem import Problem


def recover(problem: Problem, fit: Fit) -> np.ndarray:
    """Set w = Zᵀλ and both objectives, from all samples. Returns the negated dual's gradient."""
    fit.w = problem.penalized(problem.combination(fit.multipliers))
    margins = problem.margins(fit.w)
    if problem.exact_bias:
        fit.w[-1] = _best_bias(problem, margins)
        margins += fit.w[-1] * problem.signs
    fit.primal, fit.dual = problem.primal(fit.w, margins), problem.dual(fit.multipliers, fit.w)
    fit.counts["check_products"] += 1
    return problem.gradient(fit.multipliers, margins)


def _best_bias(problem: Problem, margins: np.ndarray) -> float:
    """The b with the least loss, given the margins without it."""
    from scipy.optimize import brentq  # slow to import, and seldom needed

    pulls = problem.costs * problem.signs

    def slope(bias: float) -> float:
        slacks = np.maximum(1 - margins - bias * problem.signs, 0)
        return -float(
            reduced(problem.comm, pulls @ (slacks if problem.squared_loss else slacks > 0))
        )

    reach = 2 + 2 * float(np.sqrt(reduced(problem.comm, margins @ margins)))
    return (
        brentq(slope, -reach, reach, xtol=1e-14, maxiter=200, disp=False) if reach < np.inf else 0
    )

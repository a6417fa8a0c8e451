"""Which start and which solver a problem gets."""

from dataclasses import dataclass, replace

import numpy as np

from mprgp_petsc import MPRGPSettings, Reason, SMALBESettings
from mprgp_petsc.toolkit.parallel import reduced

from .active_set import ActiveSet
from .fit import Fit, Watch
from .newton import newton
from .normal_equations import has_few_features
from .problem import Problem
from .sweeps import sweep_while_worthwhile

_JUST_INSIDE = 1 - 100 * np.finfo(float).eps  # the paper's start, from which all samples are free
_GAP_AFTER_START = 1e-2


@dataclass(frozen=True)
class Method:
    solver: str
    gap: float | None
    """None leaves the stop to MPRGP's and SMALBE's tolerances."""
    start: str | None
    most_newton_steps: int
    mprgp: MPRGPSettings
    smalbe: SMALBESettings

    def new_fit(self, problem: Problem) -> Fit:
        share = _JUST_INSIDE if self.start == "upper" else 0.0
        return Fit(np.zeros(problem.rows.size), share * problem.costs)

    def solve(self, problem: Problem, fit: Fit, watch: Watch) -> None:
        """Go on from whatever the fit holds, and set its `reason`."""
        fit.reason = None
        with np.errstate(all="ignore"):  # an overflow is reported as NOT_FINITE
            fit.reason = self._solve(problem, fit, watch)

    def _solve(self, problem: Problem, fit: Fit, watch: Watch) -> Reason:
        if problem.exact_bias and _is_one_sided(problem, fit):
            return Reason.CONVERGED
        may_sweep = not (self.start or self.mprgp.published or fit.counts["hessian_products"])
        # Sweeps cannot keep yᵀλ = 0, but the solution with a penalized bias is a good start.
        relaxed = replace(problem, exact_bias=False) if problem.exact_bias else problem
        if self.solver == "mprgp":
            if may_sweep:
                sweep_while_worthwhile(relaxed, fit, _GAP_AFTER_START, watch)
            return ActiveSet(problem, fit, self.gap, self.mprgp, self.smalbe, watch).solve()
        assert self.gap is not None
        if may_sweep and not has_few_features(problem):
            sweep_while_worthwhile(relaxed, fit, self.gap, watch)
            if fit.gap <= self.gap and relaxed is problem:
                return Reason.CONVERGED
        return newton(problem, fit, self.gap, self.most_newton_steps, watch)


def _is_one_sided(problem: Problem, fit: Fit) -> bool:
    """Whether one side has no cost, as in a fold without a rare class. The bias then solves it."""
    sides = reduced(problem.comm, [problem.costs @ (problem.signs == sign) for sign in (-1, 1)])
    if not sides.all():
        fit.w[:], fit.multipliers[:], fit.primal, fit.dual = 0.0, 0.0, 0.0, 0.0
        fit.w[-1] = 1.0 if sides[1] else -1.0
    return not sides.all()

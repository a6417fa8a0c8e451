"""SMALBE-M's outer loop."""

import math
from dataclasses import replace

from ..result import Progress, Reason
from .algebra import EPSILON
from .certificates import is_descending_ray, proves_infeasible
from .penalties import Penalty
from .point import Point
from .run import Run
from .stopping import Excess


def iterate(run: Run, penalty: Penalty, most_steps: float = math.inf) -> Reason:
    """Minimize in the box, update μ, M and ρ, and repeat; for at most `most_steps` inner steps."""
    form, sums = run.form, run.form.sums
    run.begin(penalty)
    last_step = min(run.counts.iterations + most_steps, run.most_steps)
    excess = run.assess()
    lagrangian, record, idle = -math.inf, math.inf, 0
    while not run.finished:
        if run.outer_iterations >= run.settings.max_it or run.counts.iterations >= last_step:
            return Reason.MAX_ITERATIONS
        if idle >= (1 if run.acceptable and penalty.sigma else penalty.patience):
            return Reason.STALLED
        start = run.point
        ending = _minimize(run, penalty, excess, int(last_step - run.counts.iterations))
        if ending in (Reason.NOT_CONVEX, Reason.NOT_FINITE):
            return ending
        excess, point = run.assess(), run.point
        violation = run.violation(point)
        run.log(excess)
        if excess.primal > 1 and proves_infeasible(form, point, penalty.metric(point.residual)):
            return Reason.INFEASIBLE
        if excess.primal > 1 and proves_infeasible(
            form, point, point.multipliers - start.multipliers
        ):
            return Reason.INFEASIBLE
        if excess.dual > 1 and _runs_away(run, penalty, ending, start):
            return Reason.UNBOUNDED
        # The augmented Lagrangian at the new x and the old μ
        quadratic = penalty.rho * violation**2 / 2
        earlier = lagrangian
        lagrangian = point.objective(form) + sums.dot(start.multipliers, point.residual) + quadratic
        rounding = 100 * EPSILON * abs(lagrangian)
        penalty.update(point, excess, lagrangian + rounding >= earlier + quadratic, violation)
        record, idle = (excess.worst, 0) if excess.worst < record / 2 else (record, idle + 1)
    return Reason.CONVERGED


def _minimize(run: Run, penalty: Penalty, excess: Excess, most_steps: int) -> Reason:
    """Until ‖g^P‖ ≤ min(M‖Bx - c‖_W, η), or the whole problem looks solved."""
    sums, inner = run.form.sums, run.subproblem
    enough_gradient, enough_violation = run.targets(excess)
    noise = 10 * EPSILON * (penalty.rho + run.scales.norm)

    def is_done(progress: Progress) -> bool:
        step, norm = progress.x.array_r, progress.gradient_norm
        if norm > penalty.eta and not run.is_watched:
            return False
        residual, weighted = inner.residuals(step)
        if run.is_watched:
            point = inner.point(step, progress.gradient.array_r, residual, weighted)
            if run.watch(point, progress.step, progress.iteration, progress.hessian_products):
                return True
        violation = math.sqrt(abs(sums.dot(residual, weighted)))
        if progress.iteration == 0 and not run.inner.published:
            return norm == 0
        if norm <= enough_gradient and violation <= enough_violation:
            return True
        return norm <= max(
            min(penalty.M * violation, penalty.eta),
            noise * progress.x.norm(),
            enough_gradient / 100,
        )

    norms = (run.scales.norm, penalty.rho)
    bound = max(norms) if run.orthogonal else sum(norms)
    inner.mprgp.setNorm(
        None if penalty.sigma or (run.inner.published and not run.orthogonal) else bound
    )
    inner.mprgp.setConvergenceTest(is_done)
    result = inner.minimize(run.point, penalty, replace(run.inner, max_it=most_steps))
    step = result.x.array_r
    point = inner.point(step, inner.mprgp.gradient.array_r, *inner.residuals(step))
    run.count(result)
    if result.reason is not Reason.NOT_FINITE:
        run.point = run.evaluate(point.x, point.multipliers) if penalty.sigma else point
    return result.reason


def _runs_away(run: Run, penalty: Penalty, ending: Reason, start: Point) -> bool:
    form, point = run.form, run.point
    if penalty.sigma:  # the proximal term hides a ray from MPRGP, but the steps follow it
        return is_descending_ray(form, run.scales, point.x - start.x)
    slope = form.sums.norm(form.projected(point.gradient, point.x))
    return ending is Reason.UNBOUNDED and slope > 1e-7 * form.sums.norm(form.b)

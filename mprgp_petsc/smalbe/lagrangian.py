"""SMALBE-M's outer loop."""

import math
from dataclasses import replace

from ..result import Progress, Reason
from .algebra import EPSILON
from .certificates import is_descending_ray, proves_infeasible
from .penalties import Penalty
from .point import Point
from .run import Run

_OVERSOLVED = 100  # times below what the stopping test asks of the gradient


def iterate(run: Run, penalty: Penalty) -> Reason:
    """Minimize in the box, update μ, M and ρ, and repeat."""
    form, judge = run.form, run.judge
    run.penalty = penalty
    penalty.restore(run.saved_penalty)
    run.saved_penalty = {}
    excess, violation = run.assess()
    lagrangian, record, idle = -math.inf, math.inf, 0
    while not judge.finished:
        if not run.steps_left:
            return Reason.MAX_ITERATIONS
        if penalty.is_spent() or idle >= (1 if judge.converged else penalty.patience):
            return Reason.STALLED
        start = run.point
        ending = _minimize(run, penalty, *judge.targets(start, violation, excess))
        if ending in (Reason.NOT_CONVEX, Reason.NOT_FINITE):
            return ending
        (excess, violation), point = run.assess(), run.point
        run.log(excess)
        if not judge.passed and (verdict := _has_no_solution(run, start, ending)):
            return verdict
        quadratic, earlier = penalty.rho * violation**2 / 2, lagrangian
        linear = form.sums.dot(start.multipliers, point.residual)
        lagrangian = point.objective(form) + linear + quadratic
        if lagrangian + 100 * EPSILON * abs(lagrangian) < earlier + quadratic:
            penalty.M /= 10
        penalty.update(point, excess, violation)
        record, idle = (excess.worst, 0) if excess.worst < record / 2 else (record, idle + 1)
    return Reason.CONVERGED


def _minimize(run: Run, penalty: Penalty, enough_norm: float, enough_violation: float) -> Reason:
    """Until ‖g^P‖ ≤ min(M‖Bx − c‖_W, η), or the whole problem looks solved. Then update μ."""
    sums, inner = run.form.sums, run.setup.subproblem
    noise = 10 * EPSILON * (penalty.rho + run.scales.norm)

    def is_done(progress: Progress) -> bool:
        step, norm, steps = progress.x.array_r, progress.gradient_norm, progress.iteration
        if norm > penalty.eta and not run.is_watched:
            return penalty.is_spent(steps)
        residual, weighted = inner.residuals(step)
        if run.is_watched:
            point = inner.point(step, progress.gradient.array_r, residual, weighted)
            if run.watch(point, progress.step, steps, progress.hessian_products):
                return True
        if steps == 0 and not run.inner.published:
            return norm == 0
        violation = math.sqrt(abs(sums.dot(residual, weighted)))
        return (
            penalty.is_spent(steps)
            or norm <= min(penalty.M * violation, penalty.eta)
            or norm <= enough_norm / (1 if violation <= enough_violation else _OVERSOLVED)
            or norm <= min(noise * progress.x.norm(), penalty.eta)
        )

    inner.mprgp.setConvergenceTest(is_done)
    result = inner.minimize(run.point, penalty, replace(run.inner, max_it=run.steps_left))
    run.count(result)
    if result.reason is not Reason.NOT_FINITE:
        step = result.x.array_r
        run.point = inner.point(step, inner.mprgp.gradient.array_r, *inner.residuals(step))
        if penalty.sigma:  # a huge ρ spoils the recurrences, and a product is cheap here
            run.move_to(run.point.x, run.point.multipliers)
    return result.reason


def _has_no_solution(run: Run, start: Point, ending: Reason) -> Reason | None:
    form, point = run.form, run.point
    if proves_infeasible(form, point, point.multipliers - start.multipliers):
        return Reason.INFEASIBLE
    if ending is Reason.UNBOUNDED and run.stage == "products":
        # Near a solution, what MPRGP takes for a ray is the rounding in its right-hand side.
        slope = form.sums.norm(form.projected(point.gradient, point.x))
        if slope > 1e-7 * form.sums.norm(form.b):
            return ending
    is_far = form.sums.norm(point.x) > 1e3 * run.scales.length
    if is_far and any(is_descending_ray(form, run.scales, d) for d in (point.x - start.x, point.x)):
        return Reason.UNBOUNDED
    return None

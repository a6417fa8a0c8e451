"""The order in which SMALBE tries its ways to a solution, cheapest first."""

import math
from collections.abc import Callable

import numpy as np

from ..result import Reason
from .certificates import is_descending_ray, proves_infeasible
from .interior import Interior
from .judge import Judge
from .lagrangian import iterate
from .penalties import Modest, Stiff
from .point import Point
from .run import Hooks, Run
from .saddle import Saddle
from .stopping import Errors

_TRIAL_FACES = 3
_POLISHING_FACES = 4
_MOST_FACES = 2000
_LEAST_PRODUCT_STEPS = 500  # a shorter trial without factorizations seldom ends with a solution
_FALLBACK_STEPS = 2000
_INTERIOR_PATIENCE = 60
_FEASIBLE = 1e-8


def solve(run: Run) -> Reason:
    """Leaves the result in `run.point`."""
    form = run.form
    if run.setup.has_indefinite_hessian(run.scales):
        return Reason.NOT_CONVEX
    if not math.isfinite(run.scales.norm + form.sums.total(run.point.gradient)):
        return Reason.NOT_FINITE
    if run.is_watched:
        run.watch(run.point, "start")
    reason = _search(run)
    return _unbounded_if_feasible(run) if reason is Reason.UNBOUNDED else reason


def _search(run: Run) -> Reason:
    saddle = run.setup.saddle
    stages = _plan(run, saddle)
    if run.stage not in stages:  # unless a checkpoint says where to go on
        run.stage, run.saved_penalty, run.interior = next(iter(stages)), {}, None
    names = list(stages)
    for name in names[names.index(run.stage) :]:
        run.stage = name
        reason = stages[name]()
        if reason not in (Reason.STALLED, Reason.MAX_ITERATIONS):
            return reason
        run.point = run.judge.best or run.point
        if reason is Reason.MAX_ITERATIONS or (name == "faces" and run.judge.sharp):
            break
    return Reason.CONVERGED if run.judge.passed else reason


def _plan(run: Run, saddle: Saddle | None) -> dict[str, Callable[[], Reason]]:
    def with_products(most_steps: float) -> Reason:
        return iterate(run, Modest(run.setup, run.scales, run.settings, most_steps))

    if saddle is None:
        return {"products": lambda: with_products(math.inf)}

    def on_faces(most: int) -> Reason:
        run.judge.aim_for_full_accuracy()
        return iterate(run, Stiff(run.form, run.scales, saddle, run.point, most))

    def afresh() -> Reason:
        """Factors lose the small part of a problem whose numbers span twenty decades."""
        run.judge.aim_for_the_tolerance()
        run.move_to(run.point.x, np.zeros(run.form.rows.size))
        return with_products(_FALLBACK_STEPS)

    stages: dict[str, Callable[[], Reason]] = {}
    affordable = 5 * saddle.price_in_steps
    if affordable >= _LEAST_PRODUCT_STEPS and run.inner.pc_type == "auto":
        stages["products"] = lambda: with_products(affordable)
    if run.settings.interior:
        stages["faces"] = lambda: on_faces(_TRIAL_FACES)
        stages["interior"] = lambda: _from_inside(run, saddle)
    stages["finish"] = lambda: on_faces(_POLISHING_FACES if run.judge.converged else _MOST_FACES)
    stages["fallback"] = lambda: Reason.STALLED if run.judge.passed else afresh()
    return stages


def _from_inside(run: Run, saddle: Saddle) -> Reason:
    """Barrier steps until the face is plain. STALLED hands over to the next stage."""
    form, judge = run.form, run.judge
    judge.aim_for_full_accuracy()
    run.penalty = None
    inside = run.interior = run.interior or Interior(form, run.scales, saddle).start()
    record, idle, reason = math.inf, 0, Reason.STALLED
    while reason is Reason.STALLED and idle < (4 if judge.converged else _INTERIOR_PATIENCE):
        before = inside.x
        if judge.sharp or not run.steps_left or not inside.step():
            break
        run.interior_steps += 1
        run.move_to(inside.on_face(), inside.multipliers)
        excess, _ = run.assess()
        run.log(excess)
        if run.is_watched:
            run.watch(run.point, "interior")
        record, idle = (excess.worst, 0) if excess.worst < record / 2 else (record, idle + 1)
        if judge.finished:
            reason = Reason.CONVERGED
        elif proves_infeasible(form, run.point, inside.multipliers):
            reason = Reason.INFEASIBLE
        elif any(is_descending_ray(form, run.scales, d) for d in (inside.x - before, inside.x)):
            reason = Reason.UNBOUNDED
    run.interior = None
    return reason


def _unbounded_if_feasible(run: Run) -> Reason:
    """A ray counts only if some point meets the constraints, which a solve with b = 0 settles."""
    form, load = run.form, run.form.b
    no_multipliers = np.zeros(form.rows.size)
    form.b, run.stage = np.zeros(load.size), ""

    def is_feasible(point: Point) -> bool:
        return Errors(form, run.scales, point).excess(_FEASIBLE).primal <= 1

    run.hooks = Hooks(run.hooks.say)
    run.judge = Judge(run.setup, run.scales, run.settings, is_feasible)
    run.move_to(form.clip(form.b), no_multipliers)
    reason = _search(run)
    form.b, run.stage = load, ""
    run.move_to(run.point.x, no_multipliers, is_check=True)
    return Reason.UNBOUNDED if reason is Reason.CONVERGED else reason

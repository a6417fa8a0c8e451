"""The order in which SMALBE tries its ways, cheapest first."""

import math
import os

import numpy as np

from ..result import Reason
from ..scaling import has_negative_entry
from ..toolkit.petsc import is_assembled, local_diagonal
from .certificates import is_indefinite
from .interior import Interior
from .lagrangian import iterate
from .penalties import Modest, Stiff
from .run import Run
from .saddle import Saddle

_UNDECIDED = (Reason.MAX_ITERATIONS, Reason.STALLED)
_TRIAL_STEPS = int(os.environ.get("TRIAL", 8))
_MOST_INTERIOR_STEPS = 250
_INTERIOR_PATIENCE = 30


def solve(run: Run) -> Reason:
    """Leaves the result in `run.point`."""
    form, A = run.form, run.form.qp.A
    if is_assembled(A) and has_negative_entry(local_diagonal(A), form.sums.comm):
        return Reason.NOT_CONVEX
    reason = _search(run)
    if reason is Reason.UNBOUNDED:
        return _with_no_load(run)
    if reason in _UNDECIDED and run.best is not None:
        run.point = run.best
        return Reason.CONVERGED if run.acceptable else reason
    return reason


def _search(run: Run) -> Reason:
    saddle, rtol = run.setup.saddle, run.settings.rtol
    if saddle is None:
        return _with_products(run)
    if is_indefinite(run.form, run.scales, saddle):
        return Reason.NOT_CONVEX
    run.aim = min(rtol, max(1e-4 * rtol, 1e-10))  # with factorizations, the last digits are cheap
    if not run.settings.interior:
        return _on_faces(run, saddle)
    reason = _on_faces(run, saddle, _TRIAL_STEPS)
    if reason not in _UNDECIDED or run.counts.iterations >= run.most_steps:
        return reason
    _from_inside(run, saddle)
    return _on_faces(run, saddle, 50 if run.acceptable else 3000)


def _with_products(run: Run, most_steps: float = math.inf) -> Reason:
    setup, form = run.setup, run.form
    run.stage = "products"
    penalty = Modest(
        setup.metric, run.scales, form.sums.norm(form.b), run.settings, run.inner.published
    )
    run.subproblem.mprgp.setPreconditioner(setup.preconditioner)
    return iterate(run, penalty, most_steps)


def _on_faces(run: Run, saddle: Saddle, most_steps: float = math.inf) -> Reason:
    run.stage = "faces"
    penalty = Stiff(run.form, run.scales, saddle, run.point)
    run.subproblem.mprgp.setPreconditioner(penalty)
    return iterate(run, penalty, most_steps)


def _from_inside(run: Run, saddle: Saddle) -> None:
    run.stage, run.penalty = "interior", None
    interior = Interior(run.form, run.scales, saddle)
    interior.start()
    record, idle = math.inf, 0
    while run.interior_steps < _MOST_INTERIOR_STEPS and interior.step():
        run.interior_steps += 1
        run.point = run.evaluate(interior.on_face(), interior.multipliers)
        excess = run.assess()
        run.log(excess)
        if run.is_watched:
            run.watch(run.point, "interior")
        record, idle = (excess.worst, 0) if excess.worst < record / 2 else (record, idle + 1)
        if run.finished or (run.acceptable and idle >= 3):
            break
    run.point = run.best or run.point


def _with_no_load(run: Run) -> Reason:
    """A ray makes the problem unbounded only if it is feasible, which b = 0 settles."""
    form, load = run.form, run.form.b
    form.b = np.zeros(load.size)
    run.restart(form.clip(np.zeros(load.size)))
    reason = _search(run)
    feasible = reason is Reason.CONVERGED or run.acceptable
    form.b = load
    run.point = run.evaluate(run.point.x, np.zeros(form.rows.size), is_check=True)
    return Reason.UNBOUNDED if feasible else reason

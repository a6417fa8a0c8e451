"""From the solver's last point back to the user's problem."""

from dataclasses import asdict, dataclass

import numpy as np
from petsc4py import PETSc

from ..result import Reason, Result
from ..toolkit.petsc import Owner, vec_from_local
from .run import Run


@dataclass(kw_only=True)
class ConstrainedResult(Result):
    constraint_violation: float
    """The most by which a row misses its right-hand side or its limits."""
    factorizations: int
    interior_steps: int


def result_of(run: Run, reason: Reason, x: PETSc.Vec, owner: Owner) -> Result:
    """Writes into x. `owner` gets the multipliers."""
    form, qp, saddle = run.form, run.form.qp, run.setup.saddle
    n, m = form.unknowns, form.equalities
    point = run.point.complementary(form)
    x.array[:] = (point.x * form.columns)[:n]
    held = (point.gradient - form.projected(point.gradient, point.x)) / form.columns
    multipliers = point.multipliers * form.rows
    values = point.x[n:] + point.residual[m:]  # of the inequalities' rows
    missed = np.r_[point.residual[:m], values - np.clip(values, form.lower[n:], form.upper[n:])]

    name = run.setup.subproblem.preconditioner_name
    parts = ("smalbe", "interior" if run.interior_steps else name)

    def vector(local: np.ndarray) -> PETSc.Vec:
        return owner.keep(vec_from_local(local, qp.comm))

    return ConstrainedResult(
        x=x,
        reason=reason,
        objective=point.objective(form),
        gradient_norm=point.gradient_norm(form),
        constraint_violation=form.sums.largest(missed / form.rows),
        bound_multipliers=vector(held[:n]),
        eq_multipliers=vector(multipliers[:m]) if qp.eq else None,
        ineq_multipliers=vector(multipliers[m:]) if qp.ineq else None,
        preconditioner=name,
        method="+".join(part for part in parts if part != "none"),
        warnings=run.warnings + run.judge.warnings * (reason is Reason.CONVERGED),
        outer_iterations=run.outer_iterations,
        interior_steps=run.interior_steps,
        factorizations=saddle.factorizations if saddle else 0,
        **asdict(run.counts),
    )

"""SMALBE on the dual problem, with the parameters that suit it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mprgp_petsc import SMALBE, Progress, Result, SMALBESettings, estimate_norm
from mprgp_petsc.toolkit.checkpoint import Checkpoint
from mprgp_petsc.toolkit.petsc import Owner

from ..settings import Choices
from ..stopwatch import Stopwatch
from .preconditioner import DualPreconditioner
from .problem import Dual

# Multiples of ‖F‖. A large ρ saves outer iterations.
_LARGE_RHO, _M_WITH_LARGE_RHO = 20.0, 4.0
_M_WITH_SMALL_RHO = 0.3


def iterate(
    dual: Dual,
    choices: Choices,
    monitor: Callable[[Progress], object] | None,
    checkpoint: Checkpoint,
    watch: Stopwatch,
) -> Result:
    """Stops once ‖g^P‖ and ‖F‖‖Qx‖ are below rtol times the size of the right-hand side.

    The result's `x` and `bound_multipliers` are this rank's arrays, which outlive the solver.
    """
    outer, inner = choices.outer, choices.inner
    is_plain = inner.published or inner.pc_type == "none"
    preconditioner = "none" if is_plain else choices.feti.preconditioner
    if not inner.published:
        # A large ρ needs a preconditioner, and an expansion that takes no steps of length 1/ρ.
        outer = _with_penalty(outer, preconditioner != "none" and inner.expansion == "projcg")
    with Owner() as owner:
        solver = owner.keep(SMALBE(dual.qp, _with_absolute_tolerances(outer, dual), inner))
        solver.checkpoint = checkpoint
        solver.setConstraintSolve(dual.coarse.solve)
        if monitor:
            solver.addMonitor(monitor)
        with watch.phase("preconditioner"):
            # Only inner solves use this. The stopping test takes its gradient from the exact one.
            rough = dual.local.flexibility(exact=False)
            solver.setPenalizedHessian(partial(dual.multiply, rough), orthogonal=True)
            if preconditioner != "none":
                in_face = DualPreconditioner(preconditioner, dual, lambda: solver.penalty, owner)
                solver.setPreconditioner(in_face)
        with watch.phase("iterations"):
            accuracy = _norm_accuracy(outer.rho, inner.published)
            norm, products = estimate_norm(owner.keep(dual.hessian(rough)), accuracy)
            solver.setNorm(max(norm, 1.0))  # PFP may vanish; 1 is the scale of the local inverses
            x = owner.keep(dual.qp.b.duplicate())
            # Starting with no contact forces takes fewer expansions than starting from λ₀.
            lower, _ = dual.qp.local_bounds()
            x.array[:] = 0.0 if inner.published else np.where(dual.constraints.is_contact, lower, 0)
            result = solver.solve(x)
        return replace(
            result,
            x=x.array_r.copy(),
            bound_multipliers=result.bound_multipliers.array_r.copy(),
            eq_multipliers=None,
            preconditioner=preconditioner,
            method=f"feti+smalbe+{preconditioner}".removesuffix("+none"),
            norm_products=result.norm_products + products,
        )


def _with_penalty(outer: SMALBESettings, may_be_large: bool) -> SMALBESettings:
    """Our ρ and M, where the user chose none."""
    is_chosen = outer.rho != SMALBESettings().rho or "rho" in SMALBESettings.given()
    if may_be_large and not is_chosen:
        return replace(outer, rho=_LARGE_RHO, M=outer.M or _M_WITH_LARGE_RHO)
    return replace(outer, M=outer.M or _M_WITH_SMALL_RHO)


def _with_absolute_tolerances(outer: SMALBESettings, dual: Dual) -> SMALBESettings:
    """SMALBE would measure against ‖b‖, which holds the gaps however wide they are."""
    load = dual.qp.b.norm()
    return replace(
        outer,
        rtol=0.0,
        atol=max(outer.rtol * dual.scale, outer.atol),
        eta=outer.eta * (dual.scale / load if dual.scale and load else 1.0),
    )


def _norm_accuracy(rho: float, published: bool) -> float:
    """Under a large ρ no step length depends on ‖F‖, and a rough value will do."""
    if published:
        return 1e-4
    return 0.1 if rho > _LARGE_RHO / 2 else 1e-2

"""SMALBE on the dual problem, with the parameters that suit it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mprgp_petsc import SMALBE, MPRGPSettings, Progress, Result, SMALBESettings, estimate_norm
from mprgp_petsc.toolkit.checkpoint import Checkpoint
from mprgp_petsc.toolkit.petsc import Owner

from .decomposition import Decomposition
from .dual import Dual
from .preconditioner import Preconditioner
from .settings import FETISettings

_LARGE_RHO, _M_WITH_LARGE_RHO = 20.0, 4.0
_M = 0.3


def iterate(
    problem: Decomposition,
    feti: FETISettings,
    outer: SMALBESettings,
    inner: MPRGPSettings,
    monitor: Callable[[Progress], Any] | None,
    checkpoint: Checkpoint,
    owner: Owner,
) -> Result:
    """Stops once ‖g^P‖ and ‖F‖‖Qx‖ are below rtol times the size of the right-hand side."""
    dual = problem.dual
    name = "none" if inner.published or inner.pc_type == "none" else feti.preconditioner
    if not inner.published:
        outer = _tuned(outer, large_rho=name != "none" and inner.expansion == "projcg")
    solver = owner.keep(SMALBE(dual.qp, _absolute(outer, dual), inner))
    solver.checkpoint = checkpoint
    solver.setConstraintSolve(dual.coarse.solve)
    if monitor:
        solver.addMonitor(monitor)
    with problem.phase("preconditioner"):
        # Only the inner solves use this. The stopping test takes its gradient from the exact one.
        rough = problem.local.flexibility(exact=False)
        solver.setPenalizedHessian(partial(dual.multiply, rough), orthogonal=True)
        if name != "none":
            stiffness = problem.local.preconditioner(name)
            solver.setPreconditioner(
                Preconditioner(name, dual, stiffness, lambda: solver.penalty, owner)
            )
    with problem.phase("iterations"):
        # Under a large ρ no step length depends on ‖F‖, and a rough value will do.
        accuracy = 1e-4 if inner.published else 0.1 if outer.rho > 10 else 1e-2
        norm, products = estimate_norm(owner.keep(dual.hessian(rough)), accuracy)
        solver.setNorm(max(norm, 1.0))  # PFP may vanish; 1 is the scale of the local inverses
        x = owner.keep(dual.qp.b.duplicate())
        # Starting with no contact forces takes fewer expansions than starting from λ₀.
        lower, _ = dual.qp.local_bounds()
        x.array[:] = 0.0 if inner.published else np.where(dual.is_contact, lower, 0.0)
        result = solver.solve(x)
    return replace(result, preconditioner=name, norm_products=result.norm_products + products)


def _tuned(outer: SMALBESettings, large_rho: bool) -> SMALBESettings:
    """A large ρ saves outer iterations. It needs a preconditioner, and no steps of length 1/ρ."""
    chosen = outer.rho != SMALBESettings().rho or "rho" in SMALBESettings.given()
    if large_rho and not chosen:
        return replace(outer, rho=_LARGE_RHO, M=outer.M or _M_WITH_LARGE_RHO)
    return replace(outer, M=outer.M or _M)


def _absolute(outer: SMALBESettings, dual: Dual) -> SMALBESettings:
    """SMALBE would measure against ‖b‖, which holds the gaps however wide they are."""
    load = dual.qp.b.norm()
    return replace(
        outer,
        rtol=0.0,
        atol=max(outer.rtol * dual.scale, outer.atol),
        eta=outer.eta * (dual.scale / load if dual.scale and load else 1.0),
    )

"""The SMALBE solver: set-up, hooks and results around the stages in `stages`."""

import time
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np
from petsc4py import PETSc

from .. import validation
from ..norm import estimate_norm
from ..problem import QP
from ..result import Reason, Result
from ..settings import MPRGPSettings
from ..solver import Solver
from ..toolkit.errors import InputError
from ..toolkit.petsc import Operator, Owner, is_assembled, log_event, vec_from_local
from . import stages
from .run import Hooks, Run
from .scales import Scales
from .settings import SMALBESettings
from .setup import Choices, Setup
from .subproblem import PenalizedHessian


@dataclass(kw_only=True)
class ConstrainedResult(Result):
    constraint_violation: float
    """The most by which a row misses its right-hand side or its limits."""
    factorizations: int
    interior_steps: int


class SMALBE(Solver[SMALBESettings]):
    """Minimizes ½xᵀAx − bᵀx subject to lower ≤ x ≤ upper, Bx = c and l ≤ Cx ≤ u.

    `inner` holds MPRGP's settings; its tolerances are not used, and its `max_it` limits the steps
    of all inner solves together. Vectors, bounds and assembled matrices may change between solves.
    Monitors and convergence tests see the gradient Ax − b + Bᵀμ + Cᵀy.
    """

    def __init__(
        self,
        qp: QP,
        settings: SMALBESettings | None = None,
        inner: MPRGPSettings | None = None,
        prefix: str = "",
    ) -> None:
        if qp.eq is None and qp.ineq is None:
            raise InputError("SMALBE needs equalities or inequalities: use MPRGP for bounds alone")
        super().__init__(qp, settings or SMALBESettings(), prefix)
        self.inner = inner or MPRGPSettings()
        self._constraint_solve: Operator | None = None
        self._hessian: PenalizedHessian | None = None
        self._orthogonal = False
        self._setup: Setup | None = None
        self._run: Run | None = None
        self._results = Owner()

    @property
    def penalty(self) -> float:
        """The current ρ, in the Hessian A + ρBᵀ(BBᵀ)⁻¹B; 0 before the first solve."""
        return self._run.penalty.rho if self._run and self._run.penalty else 0.0

    def setFromOptions(self) -> Self:
        self.inner = self.inner.with_options(self._prefix)
        return super().setFromOptions()

    def setConstraintSolve(self, solve: Operator | None) -> None:
        """Give `solve(v, w)`, which writes (BBᵀ)⁻¹v into w. Neither x nor B is then scaled."""
        self._constraint_solve = solve

    def setPenalizedHessian(
        self, multiply: PenalizedHessian | None, orthogonal: bool = False
    ) -> None:
        """Give `multiply(x, y, rho)`, which writes (A + ρBᵀ(BBᵀ)⁻¹B)x into y.

        It needs `setConstraintSolve`. `orthogonal` promises ABᵀ = 0, so that the norm of that
        Hessian is the larger of ‖A‖ and ρ.
        """
        self._hessian, self._orthogonal = multiply, orthogonal

    def solve(self, x: PETSc.Vec) -> Result:
        started = time.perf_counter()
        with log_event("SMALBESolve"):
            self._check(x)
            setup = self._set_up()
            form = setup.form
            form.read_vectors()
            norm, products = self._norm_of(setup)
            hooks = Hooks(self._monitors, self._convergence_test, self.checkpoint, self._say)
            run = self._run = Run(setup, Scales.of(form, norm), self.settings, self.inner, hooks)
            run.orthogonal = self._orthogonal
            run.counts.norm_products = products
            run.point = run.evaluate(form.from_user(x.array_r), np.zeros(form.rows.size))
            result = self._result(run, stages.solve(run), x)
        result.solve_seconds = time.perf_counter() - started
        if self.settings.converged_reason or self.inner.converged_reason:
            after = f"after {result.outer_iterations} outer iterations"
            self._say(f"SMALBE: {result.reason} {after}; {result.reason.explanation}")
        if self.settings.view or self.inner.view:
            self.view()
        return result

    def view(self, viewer: PETSc.Viewer | None = None) -> None:
        super().view(viewer)
        if self._setup:
            self._setup.subproblem.mprgp.view(viewer)

    def destroy(self) -> None:
        self._results.close()
        super().destroy()
        self._setup = None

    def _check(self, x: PETSc.Vec) -> None:
        qp = self.qp
        qp.check_vectors()
        validation.check_layout(qp.A, "A", qp.A, x0=x)
        validation.check_finite(x, "x0")
        if self._constraint_solve and not qp.eq:
            raise InputError("setConstraintSolve needs equalities")
        if self._hessian and (qp.ineq or not self._constraint_solve):
            raise InputError("setPenalizedHessian needs setConstraintSolve, and no inequalities")

    def _set_up(self) -> Setup:
        qp = self.qp
        matrices = [qp.A, *(part[0] for part in (qp.eq, qp.ineq) if part)]
        choices = Choices(
            versions=tuple(M.stateGet() if is_assembled(M) else None for M in matrices),
            published=self.inner.published,
            pc_type=self.inner.pc_type,
            most_flops=self.settings.factorize,
            preconditioner=self._preconditioner,
            constraint_solve=self._constraint_solve,
            hessian=self._hessian,
            prefix=self._prefix,
        )
        if self._setup is None or self._setup.choices != choices:
            self.destroy()
            qp.check()
            with log_event("SMALBESetUp"):
                self._setup = Setup(qp, choices, self._owner)
        return self._setup

    def _norm_of(self, setup: Setup) -> tuple[float, int]:
        if self._norm is not None and not setup.scales_unknowns:
            return self._norm, 0
        products = 0
        if setup.norm is None:
            setup.norm, products = estimate_norm(
                setup.form.A.mat, 1e-4 if self.inner.published else 1e-2
            )
        return setup.norm, products

    def _result(self, run: Run, reason: Reason, x: PETSc.Vec) -> Result:
        form, qp = run.form, self.qp
        n, m = form.unknowns, form.equalities
        point = run.point.complementary(form)
        projected = form.projected(point.gradient, point.x)
        multipliers = point.multipliers * form.rows
        missed = point.residual.copy()
        reached = point.x.copy()
        reached[n:] += missed[m:]
        missed[m:] = (reached - form.clip(reached))[n:]
        x.array[:] = (point.x * form.columns)[:n]
        self._results.close()

        def kept(values: np.ndarray) -> PETSc.Vec:
            return self._results.keep(vec_from_local(values, qp.comm))

        saddle = vars(run.setup).get("saddle")
        return ConstrainedResult(
            x=x,
            reason=reason,
            objective=point.objective(form),
            gradient_norm=form.sums.norm(projected / form.columns),
            constraint_violation=form.sums.largest(missed / form.rows),
            bound_multipliers=kept(((point.gradient - projected) / form.columns)[:n]),
            eq_multipliers=kept(multipliers[:m]) if qp.eq else None,
            ineq_multipliers=kept(multipliers[m:]) if qp.ineq else None,
            outer_iterations=run.outer_iterations,
            interior_steps=run.interior_steps,
            factorizations=saddle.factorizations if saddle else 0,
            **asdict(run.counts),
        )

"""The SMALBE solver: set-up, hooks and results around the stages in `stages`."""

from typing import Any, Self

import numpy as np
from petsc4py import PETSc

from .. import validation
from ..problem import QP
from ..result import Result
from ..settings import MPRGPSettings
from ..solver import Solver
from ..toolkit.errors import InputError
from ..toolkit.petsc import Operator, log_event
from . import stages
from .outcome import result_of
from .run import Hooks, Run
from .saving import resume, state_of
from .scales import Scales
from .settings import SMALBESettings
from .setup import Choices, Setup
from .subproblem import PenalizedHessian


class SMALBE(Solver[SMALBESettings]):
    """Minimizes ½xᵀAx − bᵀx subject to lower ≤ x ≤ upper, Bx = c and l ≤ Cx ≤ u.

    `inner` holds MPRGP's settings; its tolerances are not used, and its `max_it` limits the steps
    of all inner solves together. Vectors, bounds and assembled matrices may change between solves.
    Monitors and convergence tests see the gradient Ax − b + Bᵀμ + Cᵀy.
    """

    _name = "SMALBE"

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

    @property
    def penalty(self) -> float:
        """The current ρ, in the Hessian A + ρBᵀ(BBᵀ)⁻¹B; 0 before the first solve."""
        return self._run.penalty.rho if self._run and self._run.penalty else 0.0

    def setFromOptions(self) -> Self:
        self.inner = self.inner.with_options(self._prefix)
        return super().setFromOptions()

    def setNorm(self, norm: float | None) -> None:
        super().setNorm(norm)
        if self._setup:
            self._setup.known_norm = None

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

    def _attempt(self, x: PETSc.Vec) -> Result:
        self._check()
        run = self._run = self._prepare(self._set_up())
        name = self._prefix + "smalbe"
        if saved := self.checkpoint.restore(name):
            resume(run, saved)
        else:
            run.move_to(run.form.from_user(x.array_r), np.zeros(run.form.rows.size))
        with self.checkpoint.holding(name, lambda: state_of(run)):
            reason = stages.solve(run)
        self._results.close()
        return result_of(run, reason, x, self._results)

    def _twin(self, qp: QP) -> "SMALBE":
        return SMALBE(qp, self.settings, self.inner, self._prefix)

    def _shown(self) -> list[Any]:
        return [self.settings, self.inner]

    def view(self, viewer: PETSc.Viewer | None = None) -> None:
        super().view(viewer)
        if self._setup:
            self._setup.subproblem.mprgp.view(viewer)

    def destroy(self) -> None:
        super().destroy()
        self._setup = None

    def _check(self) -> None:
        qp = self.qp
        if self._constraint_solve and not qp.eq:
            raise InputError("setConstraintSolve needs equalities")
        if self._hessian and (qp.ineq or not self._constraint_solve):
            raise InputError("setPenalizedHessian needs setConstraintSolve, and no inequalities")

    def _set_up(self) -> Setup:
        qp = self.qp
        matrices = [qp.A, *(part[0] for part in (qp.eq, qp.ineq) if part)]
        choices = Choices(
            versions=tuple(map(validation.version_of, matrices)),
            published=self.inner.published,
            pc_type=self.inner.pc_type,
            most_flops=self.settings.factorize,
            preconditioner=self._preconditioner,
            constraint_solve=self._constraint_solve,
            hessian=self._hessian,
            orthogonal=self._orthogonal,
            prefix=self._prefix,
        )
        if self._setup is None or self._setup.choices != choices:
            self.destroy()
            qp.check()
            with log_event("SMALBESetUp"):
                self._setup = Setup(qp, choices, self._owner)
            self._convexity = self._setup.convexity
        return self._setup

    def _prepare(self, setup: Setup) -> Run:
        setup.form.read_vectors()
        if setup.saddle:
            setup.saddle.factorizations = 0
        if self._norm is not None and not setup.scales_unknowns:
            setup.known_norm = self._norm
        norm, products = setup.norm()
        hooks = Hooks(self._say, self._monitors, self._convergence_test, self.checkpoint)
        run = Run(setup, Scales.of(setup.form, norm), self.settings, self.inner, hooks)
        run.counts.norm_products = products
        return run

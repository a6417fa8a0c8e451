"""The MPRGP solver: set-up, hooks and checkpoints around the loop in `algorithm`."""

import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
from petsc4py import PETSc

from . import validation
from .accuracy import USUAL_ROUNDING
from .algorithm import minimize
from .convergence import Convergence, load_scale
from .convexity import ROUNDED, Convexity
from .iterate import Iterate
from .preconditioners import preconditioner_for
from .problem import QP
from .reductions import NotFinite
from .result import Counts, Finished, Progress, Reason, Result
from .scaling import Scaling
from .settings import MPRGPSettings
from .solver import Solver
from .stopping import Stopping
from .toolkit.checkpoint import State
from .toolkit.errors import InputError
from .toolkit.petsc import is_assembled, log_event


class MPRGP(Solver[MPRGPSettings]):
    """Minimizes ½xᵀAx − bᵀx subject to lower ≤ x ≤ upper.

    It stops when the projection g^P of a freshly computed gradient is below `atol` in norm, or
    below `rtol` of the load. b and the bounds may change between solves. So may an assembled A;
    after a change in a shell, call `setNorm`.
    """

    _name = "MPRGP"

    def __init__(self, qp: QP, settings: MPRGPSettings | None = None, prefix: str = "") -> None:
        if qp.eq is not None or qp.ineq is not None:
            raise InputError("MPRGP takes bounds only: use SMALBE for other constraints")
        super().__init__(qp, settings or MPRGPSettings(), prefix)
        self.confirm = True
        """Whether to recompute the gradient before stopping. An outer solver may do that itself."""
        self.concavity: Callable[[], np.ndarray] | None = None
        """For an outer solver: what rounding may have taken from the diagonal of its shell."""
        self._diagonal: np.ndarray | None = None
        self._set_up_for: tuple[Any, ...] | None = None

    @property
    def gradient(self) -> PETSc.Vec:
        """Ax − b at the latest result."""
        return self._it.g

    def setNorm(self, norm: float | None) -> None:
        super().setNorm(norm)
        if self._set_up_for is not None:
            self._it.known_norm = None
            self._it.least_curvature, self._it.has_looked_ahead = math.inf, False

    def setDiagonal(self, diagonal: np.ndarray | None) -> None:
        """Give this rank's part of a shell's diagonal, or an estimate, to scale the problem by."""
        self._diagonal, self._set_up_for = diagonal, None

    def solve(self, x: PETSc.Vec, gradient: PETSc.Vec | None = None) -> Result:
        """Solve from x, which is overwritten. Give Ax − b as `gradient` only if x is feasible."""
        return self._solve(x, lambda: self._attempt(x, gradient))

    def destroy(self) -> None:
        super().destroy()
        self._set_up_for = None

    def _twin(self, qp: QP) -> "MPRGP":
        return MPRGP(qp, self.settings, self._prefix)

    def _attempt(self, x: PETSc.Vec, gradient: PETSc.Vec | None = None) -> Result:
        known_gradient = None if gradient is None else np.array(gradient.array_r)
        self._warnings: list[str] = []
        products = self._set_up()
        reason = self._run(x.array_r, known_gradient)
        it, name = self._it, self._preconditioner_name()
        it.counts.check_products += products
        x.array[:] = it.local_x
        self._multipliers.array[:] = np.where(it.held_set(), it.local_g, 0.0)
        return Result(
            x=x,
            reason=reason,
            objective=it.objective,
            gradient_norm=it.gradient_norm,
            bound_multipliers=self._multipliers,
            preconditioner=name,
            method="mprgp" if name == "none" else f"mprgp+{name}",
            warnings=self._warnings,
            **asdict(it.counts),
        )

    def _has_own_test(self) -> bool:
        settings = self.settings
        return not (self._convergence_test or settings.published) and settings.rtol > 0

    def _set_up(self) -> int:
        """Returns the products that it took."""
        A, settings = self.qp.A, self.settings
        choices = (settings.published, settings.pc_type, self._preconditioner is None)
        wanted = (validation.version_of(A), *choices)
        if self._set_up_for == wanted:
            return 0
        self.destroy()
        with log_event("MPRGPSetUp"):
            validation.check_hessian(A)
            convexity = self._convexity = Convexity(A) if is_assembled(A) else None
            self._it = it = Iterate(self.qp, self._owner)
            self._multipliers = self._owner.keep(it.x.duplicate())
            self._own_preconditioner = None
            if not (settings.published or (convexity and convexity.is_indefinite)):
                if convexity:
                    it.scale(convexity.scaling)
                elif self._diagonal is not None:
                    it.scale(Scaling.of_diagonal(self._diagonal, self.qp.comm))
                if self._preconditioner is None:
                    self._own_preconditioner = preconditioner_for(
                        settings.pc_type, it, self._prefix + settings.prefix, self._owner
                    )
        self._set_up_for = wanted
        return convexity.products if convexity else 0

    def _run(self, x: np.ndarray, gradient: np.ndarray | None) -> Reason:
        it, name = self._it, self._prefix + "mprgp"
        it.counts = Counts()
        if saved := self.checkpoint.restore(name):
            x, gradient, it.counts = saved.distributed("x", x.size), None, Counts(**saved.values)
        it.start(x)
        it.gradient_noise = min(self.settings.rtol, USUAL_ROUNDING) * self._has_own_test()
        with self.checkpoint.holding(name, lambda: State(asdict(it.counts), {"x": it.local_x})):
            try:
                return self._minimize(gradient)
            except NotFinite:
                return Reason.NOT_FINITE
            finally:
                it.product.forget()

    def _minimize(self, gradient: np.ndarray | None) -> Reason:
        it, settings, convexity = self._it, self.settings, self._convexity
        if self._has_own_test() and it.stiffness is None and not convexity:
            it.scale(Scaling.of_shell(it.check_product, it.noise, self.qp.comm))
        it.evaluate() if gradient is None else it.assume(gradient)
        if convexity and convexity.is_indefinite:
            return Reason.NOT_CONVEX
        if self._norm is not None and it.weights is None:
            it.known_norm = self._norm
        test, tolerances = self._test(), (settings.rtol, settings.atol)
        if convexity and isinstance(test, Convergence) and not it.settle_linear_unknowns():
            return Reason.UNBOUNDED
        concavity = (lambda: convexity.concavity) if convexity else self.concavity
        tolerances = (0.0, 0.0) if self._convergence_test else tolerances
        stopping = Stopping(it, settings, test, self.confirm, tolerances, concavity)
        try:
            minimize(it, settings, stopping, self._active_preconditioner(), self._observe)
        except Finished as end:
            it.reductions.raise_failure()
            reason = end.reason
        if isinstance(test, Convergence):
            if reason is Reason.STALLED and test.holds_at_last():
                reason = Reason.CONVERGED
            self._warnings += test.warnings
        self._warnings += [ROUNDED] * stopping.met_concavity
        return reason

    def _test(self) -> Callable[[], bool]:
        it, settings = self._it, self.settings
        if given := self._convergence_test:
            return lambda: given(self._progress())
        if self._has_own_test():
            return Convergence(it, settings.rtol, settings.atol)
        tolerance = max(settings.rtol * load_scale(it, 0.0), settings.atol)
        return lambda: it.gradient_norm <= tolerance

    def _observe(self, step: str) -> None:
        self._step = step
        if self._monitors or self.settings.monitor:
            progress = self._progress()
            if self.settings.monitor:
                self._say(
                    f"{progress.iteration:5d} MPRGP {step:<13} ‖g^P‖ {progress.gradient_norm:.6e}"
                    f"  objective {progress.objective:.12e}"
                )
            for monitor in self._monitors:
                self._it.reductions.call(monitor, progress)
        self.checkpoint.poll()

    def _progress(self) -> Progress:
        it, counts = self._it, self._it.counts
        figures = (it.gradient_norm, it.objective, counts.hessian_products)
        return Progress(counts.iterations, self._step, *figures, it.x, it.g)

    def _active_preconditioner(self) -> Any:
        given = None if self.settings.published else self._preconditioner
        if given is None:
            return self._own_preconditioner
        return given.apply if isinstance(given, PETSc.PC) else given

    def _preconditioner_name(self) -> str:
        active = self._active_preconditioner()
        return "none" if active is None else getattr(active, "name", "user")

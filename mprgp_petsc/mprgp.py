"""The MPRGP solver: set-up, hooks and checkpoints around the loop in `algorithm`."""

import time
from dataclasses import asdict
from typing import Any

import numpy as np
from petsc4py import PETSc

from . import validation
from .algorithm import minimize
from .iterate import Iterate
from .preconditioners import preconditioner_for
from .problem import QP
from .reductions import NotFinite
from .result import Counts, Progress, Reason, Result
from .scaling import has_negative_entry, weights_for
from .settings import MPRGPSettings
from .solver import Solver
from .stopping import Finished, Stopping
from .toolkit.checkpoint import State
from .toolkit.errors import InputError
from .toolkit.petsc import is_assembled, local_diagonal, log_event


class MPRGP(Solver[MPRGPSettings]):
    """Minimizes ½xᵀAx − bᵀx subject to lower ≤ x ≤ upper.

    It stops at ‖g^P‖ ≤ max(rtol ‖b‖, atol), where g^P is the projection of a freshly computed
    gradient. b and the bounds may change between solves. So may an assembled A; after a change in a
    shell, call `setNorm`.
    """

    def __init__(self, qp: QP, settings: MPRGPSettings | None = None, prefix: str = "") -> None:
        if qp.eq is not None or qp.ineq is not None:
            raise InputError("MPRGP takes bounds only: use SMALBE for other constraints")
        super().__init__(qp, settings or MPRGPSettings(), prefix)
        self.confirm = True
        """Whether to recompute the gradient before stopping. An outer solver may do that itself."""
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

    def setDiagonal(self, diagonal: np.ndarray | None) -> None:
        """Give this rank's part of a shell's diagonal, or an estimate, to scale the problem by."""
        self._diagonal, self._set_up_for = diagonal, None

    def solve(self, x: PETSc.Vec, gradient: PETSc.Vec | None = None) -> Result:
        """Solve from x, which is overwritten. Give Ax − b as `gradient` only if x is feasible."""
        started = time.perf_counter()
        with log_event("MPRGPSolve"):
            self._check(x)
            known_gradient = None if gradient is None else np.array(gradient.array_r)
            self._set_up()
            reason = self._run(x.array_r, known_gradient)
            it = self._it
            x.array[:] = it.local_x
            self._multipliers.array[:] = _bound_multipliers(it)
        result = Result(
            x=x,
            reason=reason,
            objective=it.objective,
            gradient_norm=it.gradient_norm,
            bound_multipliers=self._multipliers,
            preconditioner=self._preconditioner_name(),
            solve_seconds=time.perf_counter() - started,
            **asdict(it.counts),
        )
        if self.settings.converged_reason:
            self._say(f"MPRGP: {reason} after {result.iterations} steps; {reason.explanation}")
        if self.settings.view:
            self.view()
        return result

    def destroy(self) -> None:
        super().destroy()
        self._set_up_for = None

    def _check(self, x: PETSc.Vec) -> None:
        self.qp.check_vectors()
        validation.check_layout(self.qp.A, "A", self.qp.A, x0=x)
        validation.check_finite(x, "x0")

    def _set_up(self) -> None:
        A, settings = self.qp.A, self.settings
        version = A.stateGet() if is_assembled(A) else None
        wanted = (version, settings.published, settings.pc_type, self._preconditioner is None)
        if self._set_up_for == wanted:
            return
        self.destroy()
        with log_event("MPRGPSetUp"):
            validation.check_hessian(A)
            diagonal = local_diagonal(A) if is_assembled(A) else self._diagonal
            self._not_convex = diagonal is not None and has_negative_entry(diagonal, self.qp.comm)
            plain = settings.published or self._not_convex
            weights = None if plain or diagonal is None else weights_for(diagonal, self.qp.comm)
            self._it = Iterate(self.qp, weights, self._owner)
            self._multipliers = self._owner.keep(self._it.x.duplicate())
            self._own_preconditioner = None
            if not plain and self._preconditioner is None:
                self._own_preconditioner = preconditioner_for(
                    settings.pc_type, self._it, self._prefix + settings.prefix, self._owner
                )
        self._set_up_for = wanted

    def _run(self, x: np.ndarray, gradient: np.ndarray | None) -> Reason:
        it, name = self._it, self._prefix + "mprgp"
        it.counts = Counts()
        if saved := self.checkpoint.restore(name):
            x, gradient, it.counts = saved.distributed("x", x.size), None, Counts(**saved.values)
        it.start(x)
        if self._norm is not None and it.weights is None:
            it.known_norm = self._norm
        given = self._convergence_test
        test = (lambda: given(self._progress())) if given else None
        with self.checkpoint.holding(name, lambda: State(asdict(it.counts), {"x": it.local_x})):
            try:
                it.evaluate() if gradient is None else it.assume(gradient)
                if self._not_convex:
                    raise Finished(Reason.NOT_CONVEX)
                stopping = Stopping(it, self.settings, test, self.confirm)
                minimize(it, self.settings, stopping, self._active_preconditioner(), self._observe)
            except (Finished, NotFinite) as end:
                it.reductions.raise_failure()
                return end.reason if isinstance(end, Finished) else Reason.NOT_FINITE
            finally:
                it.product.forget()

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


def _bound_multipliers(it: Iterate) -> np.ndarray:
    g, x = it.local_g, it.local_x
    return np.where(((x <= it.lower) & (g > 0)) | ((x >= it.upper) & (g < 0)), g, 0.0)

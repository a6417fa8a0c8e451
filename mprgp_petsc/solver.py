"""What MPRGP and SMALBE share: the hooks that PETSc's own solvers have."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, Self, TypeVar

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from . import validation
from .convexity import ROUNDED, Convexity
from .problem import QP
from .result import VECTOR_FIELDS, Progress, Reason, Result
from .toolkit.checkpoint import Checkpoint
from .toolkit.console import announce, write_line
from .toolkit.options import Settings
from .toolkit.parallel import reduced
from .toolkit.petsc import Operator, Owner, local_rows, log_event, mat_from_local, vec_from_local

_MOST_DOUBT = 0.01  # the part of the load that an addition to A may bear

S = TypeVar("S", bound=Settings)
Monitor = Callable[[Progress], Any]


class Solver(Generic[S]):
    """A reusable solver of one QP. Its options are read under `prefix`.

    The multipliers in its results are its own Vecs, valid until its next solve or `destroy`.
    """

    _name: str

    def __init__(self, qp: QP, settings: S, prefix: str = "") -> None:
        self.qp, self.settings = qp, settings
        self.checkpoint = Checkpoint()
        self._prefix = prefix
        self._monitors: list[Monitor] = []
        self._convergence_test: Callable[[Progress], bool] | None = None
        self._preconditioner: PETSc.PC | Operator | None = None
        self._norm: float | None = None
        self._owner, self._results = Owner(), Owner()
        self._convexity: Convexity | None = None
        self._announced: set[str] = set()

    def setOptionsPrefix(self, prefix: str | None) -> None:
        self._prefix = prefix or ""

    def getOptionsPrefix(self) -> str:
        return self._prefix

    def setFromOptions(self) -> Self:
        """Let PETSc's options database override the settings."""
        self.settings = self.settings.with_options(self._prefix)
        return self

    def addMonitor(self, monitor: Monitor) -> None:
        """Call `monitor(progress)` at the start and after each step, on every rank."""
        self._monitors.append(monitor)

    def cancelMonitors(self) -> None:
        self._monitors.clear()

    def setConvergenceTest(self, test: Callable[[Progress], bool] | None) -> None:
        """Stop when `test(progress)`, which must give the same answer on every rank."""
        self._convergence_test = test

    def setPreconditioner(self, preconditioner: PETSc.PC | Operator | None) -> None:
        """Use a PC that is set up, or `preconditioner(r, z)`, in place of `-mprgp_pc_type`.

        r is zero on the active set, and z is ignored there. If the callable has a method
        `set_face(free)`, it gets this rank's mask of the free set whenever CG restarts. It asks for
        a restart by setting its attribute `wants_restart`, on every rank.
        """
        self._preconditioner = preconditioner

    def setNorm(self, norm: float | None) -> None:
        """Give ‖A‖, which spares its estimate. None discards what is known of it."""
        self._norm = norm

    def solve(self, x: PETSc.Vec) -> Result:
        """Solve from the start x, which is overwritten with the result."""
        return self._solve(x, lambda: self._attempt(x))

    def view(self, viewer: PETSc.Viewer | None = None) -> None:
        lines = [
            f"{type(self).__name__} on {self.qp.comm.size} rank(s): {self.qp.b.getSize()} "
            f"unknowns, Hessian of type {self.qp.A.getType()}"
        ]
        for declared in self.settings.options():
            value = getattr(self.settings, declared.attribute)
            lines.append(f"  -{self._prefix}{declared.name} {value}")
        if viewer is None:
            self._say("\n".join(lines))
        else:
            viewer.printfASCII("\n".join(lines) + "\n")

    def destroy(self) -> None:
        """Free what the solver made. The QP and a preconditioner from the caller are left."""
        self._results.close()
        self._owner.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.destroy()

    def _attempt(self, x: PETSc.Vec) -> Result:
        """The method itself, on the problem as it is given."""
        raise NotImplementedError

    def _shown(self) -> list[Any]:
        """The settings whose `view` and `converged_reason` count."""
        return [self.settings]

    def _ignored(self) -> list[str]:
        """Warnings of settings that others override."""
        mprgp = self._shown()[-1]
        if self._preconditioner is not None and mprgp.published:
            return ["published mode leaves out the preconditioner that was given: drop one of them"]
        if self._preconditioner is not None and mprgp.pc_type not in ("auto", "none"):
            return [f"the given preconditioner replaces pc_type {mprgp.pc_type}: drop one of them"]
        return []

    def _solve(self, x: PETSc.Vec, attempt: Callable[[], Result]) -> Result:
        started, name = time.perf_counter(), self._name
        self.qp.check_vectors()
        validation.check_layout(self.qp.A, "A", self.qp.A, x0=x)
        validation.check_finite(x, "x0")
        start = np.array(x.array_r)
        with log_event(f"{self._name}Solve"):
            result = attempt()
            if self._convexity and self._convexity.is_rounded and ROUNDED not in result.warnings:
                result.warnings.append(ROUNDED)
            if ROUNDED in result.warnings and self._is_led_astray(result):
                result = self._solve_convexified(start, result)
        result.warnings += self._ignored()
        result.solve_seconds = time.perf_counter() - started
        announce((text for text in result.warnings if text not in self._announced), self.qp.comm)
        self._announced.update(result.warnings)
        if any(settings.converged_reason for settings in self._shown()):
            outer = result.outer_iterations
            work = f"{result.iterations} steps" if outer is None else f"{outer} outer iterations"
            self._say(f"{name}: {result.reason} after {work}; {result.reason.explanation}")
        if any(settings.view for settings in self._shown()):
            self.view()
        return result

    def _is_led_astray(self, result: Result) -> bool:
        """Whether the little that A lacks to be convex has decided the outcome."""
        if self._convexity is None:  # an inner solve, whose outer solver will see to it
            return False
        if not result.converged:
            return result.reason in (Reason.STALLED, Reason.UNBOUNDED)
        x, b = result.x.array_r, self.qp.b.array_r
        doubt, work = reduced(self.qp.comm, (self._convexity.concavity @ x**2, b @ x))
        return bool(doubt > max(abs(work), abs(result.objective)))

    def _solve_convexified(self, start: np.ndarray, failure: Result) -> Result:
        """Solve with the least addition to A's diagonal that helps, if that changes little."""
        qp, comm = self.qp, self.qp.comm
        assert self._convexity
        for shift in self._convexity.remedies():
            with Owner() as owner:
                positions = (np.arange(*qp.A.getOwnershipRange()), np.arange(shift.size + 1))
                rows = local_rows(qp.A)
                A = owner.keep(
                    mat_from_local(rows + sp.csr_matrix((shift, *positions), rows.shape), comm)
                )
                twin = owner.keep(self._twin(replace(qp, A=A)))
                twin._monitors, twin._convergence_test = self._monitors, self._convergence_test
                twin._preconditioner = self._preconditioner
                x = owner.keep(vec_from_local(start, comm))
                result = twin._attempt(x)
                added = shift * x.array_r
                force, work = reduced(comm, (added @ added, added @ x.array_r))
                if not result.converged:
                    continue
                if failure.reason is Reason.UNBOUNDED and force > (_MOST_DOUBT * qp.b.norm()) ** 2:
                    break  # only the addition holds x
                x.copy(failure.x)
                for name in VECTOR_FIELDS[1:]:
                    if (vector := getattr(result, name)) is not None:
                        vector.copy(getattr(failure, name))
            vectors = {name: getattr(failure, name) for name in VECTOR_FIELDS}
            part = float(
                reduced(comm, (shift / self._convexity.scaling.stiffness).max(initial=0), MPI.MAX)
            )
            raised = (
                f"{ROUNDED}, or accept that its diagonal was raised by up to {part:.0e} of itself"
            )
            return replace(
                result,
                **vectors,
                **failure.plus(result),
                objective=result.objective - work / 2,
                warnings=[raised],
            )
        return failure

    def _twin(self, qp: QP) -> Self:
        """A solver with these settings for another problem."""
        raise NotImplementedError

    def _say(self, text: str) -> None:
        if self.qp.comm.rank == 0:
            write_line(text)

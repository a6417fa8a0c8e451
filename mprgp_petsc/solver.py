"""What MPRGP and SMALBE share: the hooks that PETSc's own solvers have."""

from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar

from petsc4py import PETSc

from .problem import QP
from .result import Progress, Result
from .toolkit.checkpoint import Checkpoint
from .toolkit.console import write_line
from .toolkit.options import Settings
from .toolkit.petsc import Operator, Owner

S = TypeVar("S", bound=Settings)
Monitor = Callable[[Progress], Any]


class Solver(Generic[S]):
    """A reusable solver of one QP. Its options are read under `prefix`.

    The multipliers in its results are its own Vecs, valid until its next solve or `destroy`.
    """

    def __init__(self, qp: QP, settings: S, prefix: str = "") -> None:
        self.qp, self.settings = qp, settings
        self.checkpoint = Checkpoint()
        self._prefix = prefix
        self._monitors: list[Monitor] = []
        self._convergence_test: Callable[[Progress], bool] | None = None
        self._preconditioner: PETSc.PC | Operator | None = None
        self._norm: float | None = None
        self._owner = Owner()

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
        raise NotImplementedError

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
        self._owner.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.destroy()

    def _say(self, text: str) -> None:
        if self.qp.comm.rank == 0:
            write_line(text)

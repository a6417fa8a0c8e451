"""What a solver tells its caller, during the solve and after it."""

from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Any

from petsc4py import PETSc


class Reason(StrEnum):
    """Why a solve ended."""

    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"
    STALLED = "stalled"
    UNBOUNDED = "unbounded"
    INFEASIBLE = "infeasible"
    NOT_CONVEX = "not_convex"
    NOT_FINITE = "not_finite"

    @property
    def explanation(self) -> str:
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Reason.CONVERGED: "the stopping test holds",
    Reason.MAX_ITERATIONS: "the limit on iterations was reached",
    Reason.STALLED: "progress stopped short of the tolerance, which rounding errors may not allow",
    Reason.UNBOUNDED: "the problem is unbounded: the cost falls without end along a feasible ray",
    Reason.INFEASIBLE: "the problem is infeasible: no point satisfies all constraints",
    Reason.NOT_CONVEX: "the problem is not convex: the Hessian has negative curvature",
    Reason.NOT_FINITE: "the Hessian or the preconditioner returned NaN or an infinite value",
}


class Finished(Exception):
    """Raised on every rank, from wherever the outcome becomes known."""

    def __init__(self, reason: Reason) -> None:
        self.reason = reason


@dataclass(frozen=True)
class Progress:
    """The state after a step. The Vecs are the solver's own: read them, and do not keep them."""

    iteration: int
    step: str
    """What led here: "start", "cg", "expansion" or "proportioning"."""
    gradient_norm: float
    """‖g^P‖, the norm of the projected gradient."""
    objective: float
    hessian_products: int
    x: PETSc.Vec
    gradient: PETSc.Vec


@dataclass(kw_only=True)
class Counts:
    hessian_products: int = 0
    cg_steps: int = 0
    expansion_steps: int = 0
    proportioning_steps: int = 0
    fallback_steps: int = 0
    """Those of the expansion steps that were replaced by one that is sure to lower the cost."""
    norm_products: int = 0
    """Products spent on estimating ‖A‖, which `hessian_products` leaves out."""
    check_products: int = 0
    """Products spent on confirming the outcome, which `hessian_products` leaves out."""

    def plus(self, other: "Counts") -> dict[str, Any]:
        """The sum of each count with the other's, by name."""
        return {c.name: getattr(self, c.name) + getattr(other, c.name) for c in fields(Counts)}

    @property
    def iterations(self) -> int:
        return self.cg_steps + self.expansion_steps + self.proportioning_steps


@dataclass(kw_only=True)
class Result(Counts):
    """The outcome of a solve. At a solution Ax − b + Bᵀμ + Cᵀy − z = 0."""

    x: Any
    reason: Reason
    objective: float
    gradient_norm: float
    solve_seconds: float = 0.0
    preconditioner: str = "none"
    method: str = "mprgp"
    """What ran, such as "mprgp+multigrid" or "smalbe+interior"."""
    warnings: list[str] = field(default_factory=list)
    """Sentences on what is doubtful, and what to do about it. Empty if all is well."""
    outer_iterations: int | None = None
    bound_multipliers: Any = None
    """z: positive at a lower bound, negative at an upper one, and 0 on the free set."""
    eq_multipliers: Any = None
    """μ."""
    ineq_multipliers: Any = None
    """y: positive where Cx = u, and negative where Cx = l."""

    @property
    def converged(self) -> bool:
        return self.reason is Reason.CONVERGED

    def report(self) -> dict[str, Any]:
        """The figures, for `-report`."""
        figures = {
            entry.name: getattr(self, entry.name)
            for entry in fields(self)
            if entry.name not in VECTOR_FIELDS and getattr(self, entry.name) is not None
        }
        return {"converged": self.converged} | figures | {"reason": str(self.reason)}

    def summary(self) -> str:
        """A few lines for a person."""
        outcome = "converged" if self.converged else f"NOT converged, {self.reason.explanation}"
        outer = f" in {self.outer_iterations} outer iterations" if self.outer_iterations else ""
        return (
            f"{outcome} ({self.solve_seconds:.3g} s)\n"
            f"objective {self.objective:.10g}, projected gradient {self.gradient_norm:.3g}\n"
            f"{self.hessian_products} Hessian products{outer}: {self.cg_steps} CG, "
            f"{self.expansion_steps} expansion and {self.proportioning_steps} proportioning steps"
        )


VECTOR_FIELDS = ("x", "bound_multipliers", "eq_multipliers", "ineq_multipliers")

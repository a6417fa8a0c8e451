"""What SMALBE prepares from the matrices alone, and keeps from one solve to the next."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..norm import estimate_norm
from ..problem import QP
from ..reductions import Reductions
from ..toolkit.petsc import Operator, Owner
from .certificates import is_indefinite
from .metric import Metric, given_metric, own_metric
from .preconditioning import for_standard_form, named
from .saddle import Saddle
from .scales import Scales
from .standard_form import Scaling, StandardForm
from .stopping import Criteria
from .subproblem import PenalizedHessian, Subproblem

_OWN_CHOICE = ("auto", "cholesky", "none")


@dataclass(frozen=True)
class Choices:
    """All that the set-up depends on."""

    versions: tuple[int | None, ...]
    """The state of each matrix, or None for a shell."""
    published: bool
    pc_type: str
    most_flops: float
    preconditioner: Any
    constraint_solve: Operator | None
    hessian: PenalizedHessian | None
    orthogonal: bool
    prefix: str


class Setup:
    def __init__(self, qp: QP, choices: Choices, owner: Owner) -> None:
        self.choices, self._owner = choices, owner
        is_hooked = choices.preconditioner is not None or choices.constraint_solve is not None
        self._is_assembled = None not in choices.versions
        self.scales_unknowns = (
            self._is_assembled
            and choices.pc_type in _OWN_CHOICE
            and not (is_hooked or choices.published)
        )
        scaling: Scaling = "all" if self.scales_unknowns else "rows"
        self.form = StandardForm(qp, "inequalities" if choices.constraint_solve else scaling, owner)
        self.criteria = Criteria(self.form, owner)
        self.subproblem = Subproblem(self.form, choices.hessian, choices.prefix, owner)
        self.guard = owner.keep(Reductions(qp.comm))
        self.shown = [owner.keep(qp.b.duplicate()) for _ in range(2)]
        """The x and the gradient that monitors see."""
        self.known_norm: float | None = None
        self._indefinite: bool | None = None
        self.saddle: Saddle | None = None
        if self.scales_unknowns and choices.pc_type != "none" and choices.most_flops:
            self.saddle = Saddle.of(self.form, choices.most_flops, owner)

    def norm(self) -> tuple[float, int]:
        """‖A‖ in the solver's units, and the products spent on it now."""
        products = 0
        if self.known_norm is None:
            rtol = 1e-4 if self.choices.published else 1e-2
            self.known_norm, products = estimate_norm(self.form.A.mat, rtol)
        return self.known_norm, products

    def has_indefinite_hessian(self, scales: Scales) -> bool:
        if self._indefinite is None:
            self._indefinite = bool(self.saddle and is_indefinite(self.form, scales, self.saddle))
        return self._indefinite

    @cached_property
    def metric(self) -> Metric:
        if self.choices.constraint_solve:
            return given_metric(self.form, self.choices.constraint_solve, self._owner)
        return own_metric(self.form, self.choices.most_flops, self._owner)

    @cached_property
    def preconditioner(self) -> Any:
        """For use beside a modest penalty."""
        choices, form = self.choices, self.form
        if choices.preconditioner is not None:
            return for_standard_form(choices.preconditioner, form, self._owner)
        if self.scales_unknowns or choices.pc_type in ("auto", "none"):
            return None
        return named(choices.pc_type, form, self.norm()[0], choices.prefix + "mprgp_", self._owner)

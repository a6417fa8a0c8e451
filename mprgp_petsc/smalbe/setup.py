"""What SMALBE prepares from the matrices alone, and keeps from one solve to the next."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..convexity import Convexity
from ..norm import estimate_norm
from ..problem import QP
from ..reductions import Reductions
from ..scaling import is_uneven
from ..toolkit.petsc import Operator, Owner
from .algebra import PROBES, squared
from .metric import Metric, given_metric, own_metric
from .preconditioning import for_standard_form, named
from .saddle import Saddle
from .scales import Scales
from .scaling import SWEEPS
from .standard_form import Scaling, StandardForm
from .subproblem import PenalizedHessian, Subproblem

_OWN_CHOICE = ("auto", "cholesky", "none")


@dataclass(frozen=True)
class Choices:
    """All that the set-up depends on."""

    versions: tuple[tuple[int, int] | None, ...]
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
        self.guard = owner.keep(Reductions(qp.comm))
        is_assembled = None not in choices.versions
        may_scale = choices.pc_type in _OWN_CHOICE and not (is_hooked or choices.published)
        self.scales_unknowns = may_scale and (
            is_assembled or (choices.pc_type != "cholesky" and self._is_uneven(qp))
        )
        scaling: Scaling = "all" if self.scales_unknowns else "rows"
        self.form = StandardForm(qp, "inequalities" if choices.constraint_solve else scaling, owner)
        self.convexity = convexity = Convexity(qp.A) if choices.versions[0] else None
        self.subproblem = Subproblem(self.form, choices.hessian, choices.prefix, owner)
        if convexity:
            self.subproblem.mprgp.concavity = self._concavity
        self.shown = [owner.keep(qp.b.duplicate()) for _ in range(2)]
        """The x and the gradient that monitors see."""
        probings = (may_scale and not is_assembled) + SWEEPS * self.scales_unknowns
        self._uncounted = 0 if choices.versions[0] else PROBES * probings
        self.known_norm: float | None = None
        self.saddle: Saddle | None = None
        if may_scale and is_assembled and choices.pc_type != "none" and choices.most_flops:
            self.saddle = Saddle.of(self.form, choices.most_flops, owner)

    def guarded_product(self, v: np.ndarray) -> np.ndarray:
        """Av. If the caller's shell fails on one rank, this raises on all."""
        product = np.zeros(v.size)
        self.guard.call(lambda: np.copyto(product, self.form.A @ v))
        self.guard.raise_failure()
        return product

    def _is_uneven(self, qp: QP) -> bool:
        """Whether the rows of A differ so widely that it pays to scale even a shell."""
        with Owner() as owner:
            lengths = np.zeros(qp.b.getLocalSize())
            squares = squared(qp.A, owner)
            self.guard.call(lambda: np.sqrt(squares @ np.ones(lengths.size), out=lengths))
            self.guard.raise_failure()
        return is_uneven(lengths, qp.comm)

    def norm(self) -> tuple[float, int]:
        """‖A‖ in the solver's units, and the products spent on it now."""
        products = 0
        if self.known_norm is None:
            rtol = 1e-4 if self.choices.published else 1e-2
            self.known_norm, products = estimate_norm(self.form.A.mat, rtol)
        products, self._uncounted = products + self._uncounted, 0
        return self.known_norm, products

    def has_indefinite_hessian(self, scales: Scales) -> bool:
        """Where the cheap check is not sure, the pivots of the saddle-point matrix decide."""
        convexity, saddle = self.convexity, self.saddle
        if convexity and saddle and not (convexity.is_proved or convexity.is_indefinite):
            shift = self._concavity() + 1e-10 * scales.norm
            is_factorized = saddle.factorize(shift, 1e20 / scales.norm, scales.norm)
            convexity.is_indefinite = is_factorized and saddle.negative_directions() > 0
            convexity.is_proved = True
        return bool(convexity and convexity.is_indefinite)

    def _concavity(self) -> np.ndarray:
        assert self.convexity
        slacks = np.zeros(self.form.columns.size - self.form.unknowns)
        return np.r_[self.convexity.concavity, slacks] * self.form.columns**2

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

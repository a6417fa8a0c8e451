"""What SMALBE prepares from the matrices alone, and keeps from one solve to the next."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..problem import QP
from ..reductions import Reductions
from ..toolkit.petsc import Operator, Owner
from .metric import Metric, given_metric, own_metric
from .saddle import Saddle
from .standard_form import Scaling, StandardForm
from .stopping import Criteria
from .subproblem import PenalizedHessian, Subproblem


@dataclass(frozen=True)
class Choices:
    """All that the set-up depends on."""

    versions: tuple[int | None, ...]
    published: bool
    pc_type: str
    most_flops: float
    preconditioner: Any
    constraint_solve: Operator | None
    hessian: PenalizedHessian | None
    prefix: str


class Setup:
    def __init__(self, qp: QP, choices: Choices, owner: Owner) -> None:
        self.choices, self._owner = choices, owner
        assembled = all(version is not None for version in choices.versions)
        hooked = choices.preconditioner or choices.constraint_solve or choices.hessian
        self._is_open = assembled and not hooked and not choices.published
        scaling: Scaling = "all" if self._is_open else "rows"
        self.form = StandardForm(qp, "inequalities" if choices.constraint_solve else scaling, owner)
        self.criteria = Criteria(self.form, owner)
        self.subproblem = Subproblem(self.form, choices.hessian, choices.prefix, owner)
        self.guard = owner.keep(Reductions(qp.comm))
        self.norm: float | None = None
        """The estimate of ‖A‖ in the solver's units."""
        self.shown = [owner.keep(qp.b.duplicate()) for _ in range(2)]
        """The x and gradient that monitors see."""

    @property
    def scales_unknowns(self) -> bool:
        return self._is_open

    @cached_property
    def saddle(self) -> Saddle | None:
        if (
            self._is_open
            and self.choices.pc_type in ("auto", "cholesky")
            and self.choices.most_flops
        ):
            return Saddle.of(self.form, self.choices.most_flops, self._owner)
        return None

    @cached_property
    def metric(self) -> Metric:
        if self.choices.constraint_solve:
            return given_metric(self.form, self.choices.constraint_solve, self._owner)
        return own_metric(self.form, self.choices.most_flops, self._owner)

    @cached_property
    def preconditioner(self) -> Any:
        """The caller's, extended to the slack variables."""
        given = self.choices.preconditioner
        if given is None or not self.form.qp.ineq:
            return given
        return _WithSlacks(given, self.form, self._owner)


class _WithSlacks:
    def __init__(self, given: Any, form: StandardForm, owner: Owner) -> None:
        self._given, self._n = given.apply if isinstance(given, PETSc.PC) else given, form.unknowns
        self._r, self._z = (owner.keep(form.qp.b.duplicate()) for _ in range(2))
        self.rho = 1.0

    def set_face(self, free: np.ndarray) -> None:
        if hasattr(self._given, "set_face"):
            self._given.set_face(free[: self._n])

    def __call__(self, r: PETSc.Vec, z: PETSc.Vec) -> None:
        self._r.array_w[:] = r.array_r[: self._n]
        self._given(self._r, self._z)
        z.array_w[:] = np.concatenate((self._z.array_r, r.array_r[self._n :] / self.rho))

"""W, in the penalty ½ρ(Bx - c)ᵀW(Bx - c). With W = (BBᵀ)⁻¹, BᵀWB is a projector."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from ..norm import operator_norm
from ..toolkit.ldl import factor_of
from ..toolkit.petsc import Operator, Owner, is_assembled, local_rows
from .standard_form import StandardForm

Metric = Callable[[np.ndarray], np.ndarray]

_DEPENDENT = 1e-8  # the shift that lets BBᵀ be factorized when rows depend on each other
_MOST_FILL = 50
_MOST_FLOPS_PER_ENTRY = 1e4


def given_metric(form: StandardForm, solve: Operator, owner: Owner) -> Metric:
    """The caller's (BBᵀ)⁻¹ on the equalities. Inequalities are only scaled."""
    assert form.qp.eq
    v, w = (owner.keep(form.qp.eq[1].duplicate()) for _ in range(2))

    def apply(residual: np.ndarray) -> np.ndarray:
        v.array_w[:] = residual[: form.equalities]
        solve(v, w)
        return np.concatenate((w.array_r, residual[form.equalities :]))

    return apply


def own_metric(form: StandardForm, most_flops: float, owner: Owner) -> Metric:
    """(BBᵀ)⁻¹ if its factors are cheap, and otherwise 1/‖BBᵀ‖."""
    B, rows = form.B.mat, form.rows.size
    if is_assembled(B) and form.B.shape[0] > 1:
        with Owner() as scratch:
            transposed = scratch.keep(B.transpose(PETSc.Mat()))
            counts = local_rows(transposed).getnnz(axis=1).astype(float)
            entries, fill = form.sums.total(counts), form.sums.dot(counts, counts)
            few_rows = form.B.shape[0] ** 2 <= _MOST_FILL * entries
            if few_rows or fill <= _MOST_FILL * entries:
                gram = scratch.keep(B.matMult(transposed))
                affordable = min(most_flops, 1e9 + _MOST_FLOPS_PER_ENTRY * entries)
                factor = factor_of(gram, affordable, 1000, owner)
                if factor and factor.factorize(np.full(rows, _DEPENDENT)):
                    return factor.solve

    def multiply(v: PETSc.Vec, w: PETSc.Vec) -> None:
        w.array_w[:] = form.B @ (v.array_r @ form.B)

    norm = operator_norm(multiply, owner.keep(B.createVecLeft()), 1e-2)[0] or 1.0
    return lambda residual: residual / norm

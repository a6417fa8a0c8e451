"""Preconditioners for the inner problem beside a modest penalty."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ..preconditioners.multigrid import Multigrid
from ..preconditioners.petsc_pc import FacePC
from ..toolkit.errors import InputError
from ..toolkit.petsc import Owner, is_assembled, local_rows, mat_from_local
from .standard_form import StandardForm

_LONGEST_ROW = 50


def named(pc_type: str, form: StandardForm, norm: float, prefix: str, owner: Owner) -> Any:
    """A preconditioner of A + ‖A‖SᵀS, where S has the short rows of B.

    A long row would fill that matrix, and costs CG about one step if it is left out.
    """
    A, B = form.A.mat, form.B.mat
    if not is_assembled(A):
        raise InputError(
            f"-{prefix}pc_type {pc_type} needs an assembled Hessian, not one of type {A.getType()}"
        )
    rows = local_rows(A)
    if is_assembled(B):
        constraints = local_rows(B)
        is_short = constraints.getnnz(axis=1) <= _LONGEST_ROW
        kept = sp.csr_matrix(constraints.multiply(is_short[:, None]))
        kept.eliminate_zeros()
        with Owner() as scratch:
            S = scratch.keep(mat_from_local(kept, A.getComm(), form.b.size))
            rows = rows + (norm or 1.0) * local_rows(scratch.keep(S.transposeMatMult(S)))
    matrix = owner.keep(mat_from_local(rows, A.getComm()))
    if pc_type == "multigrid":
        return Multigrid(matrix, owner)
    return FacePC(matrix, pc_type, prefix, owner)


def for_standard_form(given: Any, form: StandardForm, owner: Owner) -> Any:
    """The caller's preconditioner, which knows nothing of slack variables."""
    return _WithSlacks(given, form, owner) if form.qp.ineq else given


class _WithSlacks:
    def __init__(self, given: Any, form: StandardForm, owner: Owner) -> None:
        self._given, self._n = given.apply if isinstance(given, PETSc.PC) else given, form.unknowns
        self._r, self._z = (owner.keep(form.qp.b.duplicate()) for _ in range(2))
        self._gain: float | None = None

    def set_face(self, free: np.ndarray) -> None:
        self._gain = None
        if hasattr(self._given, "set_face"):
            self._given.set_face(free[: self._n])

    def __call__(self, r: PETSc.Vec, z: PETSc.Vec) -> None:
        """Slacks are multiplied by what the preconditioner did to x when CG restarted."""
        self._r.array_w[:] = r.array_r[: self._n]
        self._given(self._r, self._z)
        if self._gain is None:
            size = self._r.dot(self._r)
            self._gain = self._r.dot(self._z) / size if size else 1.0
        z.array_w[:] = np.concatenate((self._z.array_r, self._gain * r.array_r[self._n :]))

"""LDLᵀ factorizations of K + diag(shift), for one sparse symmetric K and changing shifts.

The matrices here are quasi-definite, so any order of pivots exists and none is searched for.
MUMPS takes those with much work in them. It spends microseconds on each node of its tree, so
thin matrices go to SciPy's SuperLU on rank 0, as all do in a PETSc without MUMPS.
"""

from typing import Protocol

import numpy as np
from petsc4py import PETSc

from ..toolkit.petsc import Owner, cholesky_package
from .mumps import Mumps
from .superlu import Gathered

_MOST_GATHERED = 3e6  # entries of K that rank 0 may hold
_MOST_ANALYSED = 3e7  # entries of K whose graph MUMPS may order, which it does on one rank
_THIN_FLOPS_PER_ROW = 1e4


class Factor(Protocol):
    flops: float
    """An estimate of the work in one factorization."""

    def factorize(self, shift: np.ndarray) -> bool:
        """False if a pivot vanished."""

    def solve(self, rhs: np.ndarray) -> np.ndarray: ...

    def negative_pivots(self) -> int: ...


def factor_of(K: PETSc.Mat, most_flops: float, owner: Owner) -> Factor | None:
    """None if K is too large to factorize."""
    entries = K.getInfo()["nz_used"]
    has_mumps = cholesky_package(parallel=True) is not None
    if entries <= _MOST_GATHERED:
        gathered = Gathered(K)
        thin = gathered.flops <= _THIN_FLOPS_PER_ROW * K.getSize()[0] + 1e9
        if (thin or not has_mumps) and gathered.flops <= most_flops:
            return gathered
    if has_mumps and entries <= _MOST_ANALYSED:
        distributed = Mumps(K, owner)
        if distributed.fits and distributed.flops <= most_flops:
            return distributed
    return None

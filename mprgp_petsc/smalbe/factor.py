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

_MOST_GATHERED = 1e7  # entries of K that rank 0 may hold
_MOST_ANALYSED = 3e7  # entries of K whose graph MUMPS may order, which it does on one rank
_ROW_PRICE, _ROW_PRICE_OF_A_SOLVE = 8e3, 2e3  # MUMPS's overhead, in operations of SuperLU


class Factor(Protocol):
    flops: float
    """An estimate of the work in one factorization."""

    def factorize(self, shift: np.ndarray) -> bool:
        """False if a pivot vanished."""

    def solve(self, rhs: np.ndarray) -> np.ndarray: ...

    def negative_pivots(self) -> int: ...


def factor_of(K: PETSc.Mat, most_flops: float, solves: int, owner: Owner) -> Factor | None:
    """For about that many solves with each factorization. None if K is too large."""
    entries = K.getInfo()["nz_used"]
    has_mumps = cholesky_package(parallel=True) is not None
    thin = 1e8 + K.getSize()[0] * (_ROW_PRICE + _ROW_PRICE_OF_A_SOLVE * solves)
    gathered = Gathered(K) if entries <= _MOST_GATHERED else None
    if gathered and gathered.flops <= min(most_flops, thin if has_mumps else most_flops):
        return gathered
    if not has_mumps or entries > _MOST_ANALYSED:
        return None
    distributed = Mumps(K, owner)
    if not distributed.fits or distributed.flops > most_flops:
        return None
    if gathered and distributed.flops <= thin:  # its own estimate was too high
        gathered.flops = distributed.flops
        return gathered
    return distributed

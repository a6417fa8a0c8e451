"""The default preconditioner: none at first, and a stronger one once the solve has paid for it.

Costs are counted in Hessian products, not in seconds, so that runs repeat exactly.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..iterate import Iterate
from ..toolkit.limits import node_memory
from ..toolkit.parallel import mpi_comm, reduced
from ..toolkit.petsc import Owner, local_diagonal, local_rows
from .multigrid import Multigrid
from .petsc_pc import FacePC

_TRIAL = 16
_PRICE = 250  # of a whole solve with multigrid, and the least of one with factorizations
_DIGITS = 6  # that a solve is assumed to need
_PRODUCTS_PER_CELL = 4  # without a preconditioner, for each cell across the mesh


class Automatic:
    def __init__(self, it: Iterate, prefix: str, owner: Owner) -> None:
        self._it, self._prefix, self._owner = it, prefix, owner
        self._current: Any = None
        self._stages = self._escalation()
        self._due = next(self._stages)
        self._watched: object = None
        self._first_norm = self._least_norm = math.nan

    @property
    def name(self) -> str:
        return "none" if self.is_idle else self._current.name

    @property
    def is_idle(self) -> bool:
        return self._current is None or getattr(self._current, "is_idle", False)

    @property
    def is_inexact(self) -> bool:
        return not self.is_idle and self._current.is_inexact

    @property
    def spread(self) -> Any:
        return getattr(self._current, "spread", None)

    @property
    def wants_restart(self) -> bool:
        it, earlier = self._it, self._current
        if it.counts is not self._watched:  # a new solve
            self._watched, self._first_norm, self._least_norm = (
                it.counts,
                it.gradient_norm,
                math.inf,
            )
        self._least_norm = min(self._least_norm, it.gradient_norm)
        while it.counts.hessian_products >= self._due:
            self._due = next(self._stages, math.inf)
        return self._current is not earlier or getattr(self._current, "wants_restart", False)

    def set_face(self, free: np.ndarray) -> None:
        if self._current is not None:
            self._current.set_face(free)

    def __call__(self, r: PETSc.Vec, z: PETSc.Vec) -> None:
        self._current(r, z)

    def _escalation(self) -> Iterator[float]:
        """Yields the number of products at which it is to go on."""
        A = self._it.qp.A
        yield _TRIAL
        if cells := _cells_across(A):
            if _PRODUCTS_PER_CELL * cells < _PRICE:
                yield _PRICE
            yield from self._while_promising(_PRICE)
            self._current = _multigrid_if_suited(A, self._owner)
        yield self._it.counts.hessian_products + _PRICE
        price = _PRICE + _factorization_price(A)
        yield price
        yield from self._while_promising(price)
        self._current = FacePC(A, "cholesky", self._prefix, self._owner)

    def _while_promising(self, price: float) -> Iterator[float]:
        """Wait while, at the rate so far, finishing would cost less than `price`."""
        while True:
            spent = self._it.counts.hessian_products
            digits = math.log10(self._first_norm / self._least_norm)
            if spent * (_DIGITS - digits) >= price * digits or spent > 3 * price:
                return
            yield spent + _TRIAL


def _cells_across(A: PETSc.Mat) -> float | None:
    """If most rows add up to nothing, as on a mesh: the ratio of its volume to its surface."""
    diagonal = local_diagonal(A)
    with Owner() as owner:
        ones, sums = map(owner.keep, A.createVecs())
        ones.set(1.0)
        A.mult(ones, sums)
        leaks = np.abs(sums.array_r) / np.where(diagonal > 0, diagonal, 1.0)
    local = (np.count_nonzero(leaks < 0.01), leaks[leaks < 0.99].sum())  # not rows of the identity
    interior, surface = reduced(mpi_comm(A.getComm()), local)
    return A.getSize()[0] / max(surface, 1.0) if interior > 0.7 * A.getSize()[0] else None


def _multigrid_if_suited(A: PETSc.Mat, owner: Owner) -> Multigrid | None:
    """It needs few positive couplings. Elasticity, whose rows also add up to nothing, has many."""
    rows = local_rows(A)
    local = (rows.data.clip(min=0).sum(), local_diagonal(A).sum())
    positive, diagonal = reduced(mpi_comm(A.getComm()), local)
    return Multigrid(A, owner, rows) if positive < 1.3 * diagonal else None


def _factorization_price(A: PETSc.Mat) -> float:
    """The cost of a few Cholesky factorizations, bounded by that of a banded one."""
    comm = mpi_comm(A.getComm())
    block = local_rows(A)[:, slice(*A.getOwnershipRange())]
    widths = np.zeros(block.shape[0])
    if block.nnz:
        position = np.argsort(reverse_cuthill_mckee(block, symmetric_mode=True))
        filled = np.flatnonzero(np.diff(block.indptr))
        leftmost = np.minimum.reduceat(position[block.indices], block.indptr[filled])
        widths[filled] = position[filled] - leftmost
    flops, entries, nonzeros = reduced(comm, (widths @ widths, widths.sum(), block.nnz))
    if 8 * entries * comm.size > reduced(comm, node_memory(), MPI.MIN) / 4:
        return math.inf
    return comm.size * flops / max(nonzeros, 1) / 10

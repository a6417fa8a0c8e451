"""The coarse problem: G = RᵀBᵀ, and the projector Q = Gᵀ(GGᵀ)⁻¹G onto its rows."""

import math
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from mprgp_petsc.toolkit.factorization import cholesky_package
from mprgp_petsc.toolkit.parallel import mpi_comm, offset_of
from mprgp_petsc.toolkit.petsc import (
    Owner,
    local_rows,
    mat_from_local,
    shell_matrix,
)

from .factored import Factored
from .group import Group
from .route import sparse_rows
from .subset import SubsetSolver

_UNKNOWNS_PER_RANK = 20_000
_LEAST_MEMBERS = 8  # of the average group, for the factors of G to be quicker than G
_SHIFT = 1e-13


class Coarse:
    """Its unknowns are the amplitudes of the kernel vectors, subdomain after subdomain.

    If nothing holds some rigid motion, GGᵀ is singular. A shift at the level of rounding makes it
    regular, and Gᵀ removes what that adds along the motion.
    """

    def __init__(
        self, B: PETSc.Mat, groups: Sequence[Group], ranks: int | None, owner: Owner
    ) -> None:
        comm = mpi_comm(B.comm)
        widths = {member: group.kernel.shape[1] for group in groups for member in group.members}
        self.starts = np.cumsum([0, *(widths[member] for member in sorted(widths))])
        """Where each of this rank's subdomains has its amplitudes."""
        self.size = int(comm.allreduce(self.starts[-1]))
        with Owner() as scratch:
            R = scratch.keep(_boundary_kernels(groups, self.starts, self.size, comm))
            self.Gt = _product(B.matMult(R), owner)
        is_shared = comm.allreduce(len(widths) - _LEAST_MEMBERS * len(groups)) >= 0
        self.products = Factored(B, groups, self.starts, owner) if is_shared else self.Gt
        """The quicker way to multiply by Gᵀ and G."""
        self.G = owner.keep(
            shell_matrix(self.Gt.multTranspose, self.Gt.getLocalSize()[::-1], comm, self.Gt.mult)
        )
        self._right, self._left = (owner.keep(self.Gt.createVecRight()) for _ in range(2))
        self._work = owner.keep(self.Gt.createVecLeft())
        wanted = ranks or math.ceil(self.size / _UNKNOWNS_PER_RANK)
        parallel = cholesky_package(parallel=True) is not None
        self.ranks = max(1, min(wanted, comm.size, self.size)) if parallel else 1
        self.gram = _product(self.Gt.transposeMatMult(self.Gt), owner)
        self.gram.getDiagonal(self._left)
        self._shift = _SHIFT * (self._left.norm(PETSc.NormType.INFINITY) or 1.0)
        self.gram.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        self.gram.shift(self._shift)
        self.solve = SubsetSolver(local_rows(self.gram), self.ranks, comm, owner)
        """`solve(v, w)` writes (GGᵀ)⁻¹v into w."""

    def project(self, x: PETSc.Vec, y: PETSc.Vec) -> np.ndarray:
        """y = Px = x − Qx. Returns this rank's part of Gx, for `complete`."""
        self.products.multTranspose(x, self._right)
        self._subtract_lift(x, y)
        return self._right.array_r.copy()

    def complete(self, y: PETSc.Vec, factor: float, Gx: np.ndarray) -> None:
        """y ← Py + factor Qx, with one coarse solve."""
        self.products.multTranspose(y, self._right)
        self._right.array[:] -= factor * Gx
        self._subtract_lift(y, y)

    def lift(self, e: PETSc.Vec, x: PETSc.Vec) -> float:
        """x = the shortest vector with Gx = e. Returns ‖e − Gx‖, which is not 0 if none exists."""
        x.set(0.0)
        self._right.waxpy(-2.0, e, e)
        for _ in range(3):  # refinement undoes the shift
            self._subtract_lift(x, x)
            self.products.multTranspose(x, self._right)
            self._right.axpy(-1.0, e)
        return float(self._right.norm())

    def fit(self, v: PETSc.Vec) -> np.ndarray:
        """This rank's part of the shortest α that minimizes ‖Gᵀα − v‖."""
        amplitudes = np.zeros(self.starts[-1])
        self.project(v, self._work)
        self._work.aypx(-1.0, v)
        for _ in range(3):
            self.products.multTranspose(self._work, self._right)
            self.solve(self._right, self._left)
            for _ in range(3):  # the shift lets rounding errors into motions that nothing holds
                self.solve(self._left, self._right)
                self._left.axpy(-self._shift, self._right)
            amplitudes += self._left.array_r
            self._left.scale(-1.0)
            self.products.multAdd(self._left, self._work, self._work)
        return amplitudes

    def _subtract_lift(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.solve(self._right, self._left)
        self._left.scale(-1.0)
        self.products.multAdd(self._left, x, y)


def _boundary_kernels(
    groups: Sequence[Group], starts: np.ndarray, size: int, comm: MPI.Comm
) -> PETSc.Mat:
    """R on the boundary unknowns."""
    first = offset_of(starts[-1], comm)
    data, columns, lengths = [np.zeros(0)], [np.zeros(0, int)], [np.zeros(0, int)]
    for group in groups:
        modes = group.kernel[group.boundary]
        count, width = modes.shape
        for member in group.members:
            data.append(modes.ravel())
            columns.append(np.tile(first + starts[member] + np.arange(width), count))
            lengths.append(np.full(count, width))
    rows = sparse_rows(np.concatenate(data), np.concatenate(columns), np.concatenate(lengths), size)
    return mat_from_local(rows, comm, int(starts[-1]))


def _product(matrix: PETSc.Mat, owner: Owner) -> PETSc.Mat:
    """A copy of a product, since PETSc keeps the factors alive with the original."""
    copy = owner.keep(matrix.duplicate(copy=True))
    matrix.destroy()
    return copy

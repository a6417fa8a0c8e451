"""A group's operators on its boundary unknowns. Each maps one row per member to another.

The flexibility is K⁺ on the boundary. The Dirichlet preconditioner is its inverse, the Schur
complement S = K_bb − K_bi K_ii⁻¹ K_ib, and the lumped one is K_bb.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from mpi4py import MPI

from mprgp_petsc.toolkit.parallel import block_range, collective
from mprgp_petsc.toolkit.petsc import Owner

from .cholesky import Cholesky, blocks
from .group import Group

BoundaryOperator = Callable[[np.ndarray, np.ndarray], object]
"""`operator(rows, out)`."""

_INTERIOR_SHIFT = 1e-9  # a boundary of few unknowns may leave the interior free to move
_SINGLE_PRECISION_NORM = 1e4
_ROUGH_FROM_SIZE = 3000  # smaller ones gain little, and a tight tolerance takes extra passes


def sparse_flexibility(group: Group) -> BoundaryOperator:
    def apply(forces: np.ndarray, out: np.ndarray) -> None:
        for block in blocks(len(forces)):
            out[block] = _respond(group, forces[block])

    return apply


def sparse_dirichlet(group: Group, owner: Owner) -> BoundaryOperator:
    stiffness, boundary = group.stiffness(), group.boundary
    interior = np.setdiff1d(np.arange(group.size), boundary)
    if interior.size == 0 or boundary.size == 0:
        return lumped(group)
    outer, inner = stiffness[boundary][:, boundary], stiffness[interior]
    coupling = inner[:, boundary]
    transposed = coupling.T
    shifted = inner[:, interior] + _INTERIOR_SHIFT * sp.identity(interior.size)
    factor = Cholesky(shifted, "feti_local_", owner)

    def apply(motions: np.ndarray, out: np.ndarray) -> None:
        for block in blocks(len(motions)):
            columns = np.ascontiguousarray(motions[block].T)
            inside = factor.solve_rows((coupling @ columns).T)
            out[block] = (outer @ columns - transposed @ inside.T).T

    return apply


def lumped(group: Group) -> BoundaryOperator:
    outer = group.stiffness()[group.boundary][:, group.boundary]

    def apply(motions: np.ndarray, out: np.ndarray) -> None:
        for block in blocks(len(motions)):
            out[block] = (outer @ motions[block].T).T

    return apply


class DenseBoundary:
    """The flexibility S⁺ as a dense matrix. The ranks of `team` each compute a part of it."""

    def __init__(self, group: Group, team: MPI.Comm) -> None:
        size = group.boundary.size
        modes = group.kernel[group.boundary]
        self._modes = modes = scipy.linalg.orth(modes, rcond=1e-10) if modes.size else modes
        own = block_range(size, team)
        with collective(team):
            self._matrix = np.empty((size, size))
            part = self._matrix[own.start : own.stop]
            # Balanced loads, and responses without rigid motion, are the same for every K⁺.
            for block in blocks(len(own)):
                loaded = np.array(own[block])
                loads = -modes[loaded] @ modes.T
                loads[np.arange(loaded.size), loaded] += 1.0
                responses = _respond(group, loads)
                part[block] = responses - (responses @ modes) @ modes.T
        row = MPI.DOUBLE.Create_contiguous(size).Commit()  # counts of numbers could overflow
        team.Allgatherv(MPI.IN_PLACE, [self._matrix, team.allgather(len(own)), row])
        row.Free()
        sums = (np.abs(self._matrix[block]).sum(axis=1).max() for block in blocks(size))
        self._norm = max(1.0, *sums)
        self._precision = np.float32 if self._norm < _SINGLE_PRECISION_NORM else np.float64

    def flexibility(self, forces: np.ndarray, out: np.ndarray) -> None:
        np.matmul(forces, self._matrix, out=out)

    def rough_flexibility(self) -> BoundaryOperator:
        """In single precision, where that is accurate enough for inner solves and pays."""
        if len(self._matrix) < _ROUGH_FROM_SIZE:
            return self.flexibility
        return _times(self._matrix.astype(self._precision, copy=False))

    def dirichlet(self) -> BoundaryOperator:
        """S, in single precision where its condition allows."""
        schur = np.empty(self._matrix.shape, self._precision)
        for block in blocks(len(schur)):
            schur[block] = self._matrix[block] + self._norm * self._modes[block] @ self._modes.T
        _invert_in_place(schur)
        return _times(schur)


def _times(matrix: np.ndarray) -> BoundaryOperator:
    def apply(rows: np.ndarray, out: np.ndarray) -> None:
        size = max(rows.max(), -rows.min()) or 1.0  # the units may be outside single precision
        scaled = np.divide(rows, size, out=np.empty(rows.shape, matrix.dtype))
        np.multiply(scaled @ matrix, size, out=out, dtype=np.float64)

    return apply


def _respond(group: Group, forces: np.ndarray) -> np.ndarray:
    loads = np.zeros((len(forces), group.size))
    loads[:, group.boundary] = forces
    return group.factor.solve_rows(loads)[:, group.boundary]


def _invert_in_place(matrix: np.ndarray) -> None:
    factorize, invert = scipy.linalg.get_lapack_funcs(("potrf", "potri"), (matrix,))
    factor, failed = factorize(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("a subdomain is too ill-conditioned for -feti_operator dense")
    invert(factor, lower=True, overwrite_c=True)  # fills the upper triangle of `matrix`
    for block in blocks(len(matrix)):
        matrix[block.stop :, block] = matrix[block, block.stop :].T
        matrix[block, block] += np.triu(matrix[block, block], 1).T

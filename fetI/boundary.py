"""A group's operators on its boundary unknowns. Each maps one row per member to another.

The flexibility is K⁺ on the boundary. The Dirichlet preconditioner is its inverse, the Schur
complement S = K_bb − K_bi K_ii⁻¹ K_ib, and the lumped one is K_bb.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from mpi4py import MPI

from mprgp_petsc.toolkit.errors import InputError
from mprgp_petsc.toolkit.parallel import block_range, collective, reduced
from mprgp_petsc.toolkit.petsc import Owner

from .cholesky import Cholesky, blocks
from .group import Group

BoundaryOperator = Callable[[np.ndarray, np.ndarray], object]
"""`operator(rows, out)`."""

_INTERIOR_SHIFT = 1e-9  # a boundary of few unknowns may leave the interior free to move
_SAMPLE_ROWS = 32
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
    """The flexibility S⁺ as a dense matrix. The ranks of `team` each compute a part of it.

    If it `may_round`, a large one is kept in single precision, and is then not `exact`.
    """

    def __init__(self, group: Group, team: MPI.Comm, may_round: bool = False) -> None:
        self._group, size = group, group.boundary.size
        modes = group.kernel[group.boundary]
        self._modes = scipy.linalg.orth(modes, rcond=1e-10) if modes.size else modes
        sample = self._rows(np.linspace(0, size - 1, _SAMPLE_ROWS).astype(int))
        self._norm = max(1.0, float(reduced(team, np.abs(sample).sum(axis=1).max(), MPI.MAX)))
        self._lowest = np.float32 if self._norm < _SINGLE_PRECISION_NORM else np.float64
        precision = self._lowest if may_round and size >= _ROUGH_FROM_SIZE else np.float64
        self.exact = precision is np.float64
        own = block_range(size, team)
        with collective(team):
            self._matrix = np.empty((size, size), precision)
            for block in blocks(len(own)):
                self._matrix[own.start :][block] = self._rows(np.array(own[block]))
        row = MPI.BYTE.Create_contiguous(self._matrix[0].nbytes).Commit()  # or counts overflow
        team.Allgatherv(MPI.IN_PLACE, [self._matrix, team.allgather(len(own)), row])
        row.Free()
        self.flexibility = _times(self._matrix)

    def dirichlet(self) -> BoundaryOperator:
        """S, in single precision where its condition allows."""
        schur = np.empty(self._matrix.shape, self._lowest)
        for block in blocks(len(schur)):
            schur[block] = self._matrix[block] + self._norm * self._modes[block] @ self._modes.T
        _invert_in_place(schur)
        return _times(schur)

    def _rows(self, numbers: np.ndarray) -> np.ndarray:
        """Balanced loads, and responses without rigid motion, are the same for every K⁺."""
        modes = self._modes
        loads = -modes[numbers] @ modes.T
        loads[np.arange(numbers.size), numbers] += 1.0
        responses = _respond(self._group, loads)
        return responses - (responses @ modes) @ modes.T


def _times(matrix: np.ndarray) -> BoundaryOperator:
    if matrix.dtype == np.float64:
        return lambda rows, out: np.matmul(rows, matrix, out=out)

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
        raise InputError("a subdomain is too ill-conditioned: use -feti_operator sparse")
    invert(factor, lower=True, overwrite_c=True)  # fills the upper triangle of `matrix`
    for block in blocks(len(matrix)):
        matrix[block.stop :, block] = matrix[block, block.stop :].T
        matrix[block, block] += np.triu(matrix[block, block], 1).T

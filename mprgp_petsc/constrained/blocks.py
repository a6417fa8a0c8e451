"""Block matrices. Each rank's part of a block vector is its parts of the blocks, in order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

from ..toolkit.algebra import Linear, as_operator
from ..toolkit.petsc import Owner, is_assembled, local_rows, mat_from_local, shell_matrix


class _Grid(NamedTuple):
    blocks: dict[tuple[int, int], PETSc.Mat]
    heights: list[int]
    columns: list[PETSc.Mat]
    """One block of each column, for its layout."""


def joined(
    blocks: Sequence[Sequence[PETSc.Mat | None]],
    left: np.ndarray,
    right: np.ndarray,
    owner: Owner,
) -> PETSc.Mat:
    """diag(left) · blocks · diag(right), assembled if all blocks are. None is a block of zeros."""
    rows = [_first(row) for row in blocks]
    columns = [_first(column) for column in zip(*blocks, strict=True)]
    present = {
        (i, j): M for i, row in enumerate(blocks) for j, M in enumerate(row) if M is not None
    }
    grid = _Grid(present, [M.getLocalSize()[0] for M in rows], columns)
    if all(map(is_assembled, present.values())):
        return owner.keep(_assembled(grid, left, right))
    return owner.keep(_shell(grid, left, right, owner))


def _first(line: Sequence[PETSc.Mat | None]) -> PETSc.Mat:
    return next(M for M in line if M is not None)


def _assembled(grid: _Grid, left: np.ndarray, right: np.ndarray) -> PETSc.Mat:
    blocks, heights, columns = grid
    ranges = np.array([M.getOwnershipRangesColumn() for M in columns], dtype=np.int64)
    # Column k of block j, held by rank p, comes after the earlier blocks of the ranks up to p
    # and the later blocks of the ranks before p.
    shifts = [ranges[:j, 1:].sum(0) + ranges[j + 1 :, :-1].sum(0) for j in range(len(columns))]
    width = ranges[:, -1].sum()
    strips = [sp.csr_matrix((height, width)) for height in heights]
    for (i, j), M in blocks.items():
        part = local_rows(M)
        holder = np.searchsorted(ranges[j], part.indices, side="right") - 1
        moved = part.indices + shifts[j][holder]
        strips[i] += sp.csr_matrix((part.data, moved, part.indptr), strips[i].shape)
    matrix = mat_from_local(sp.vstack(strips), columns[0].getComm(), right.size)
    with Owner() as scratch:
        column_factors, row_factors = map(scratch.keep, matrix.createVecs())
        row_factors.array_w[:], column_factors.array_w[:] = left, right
        matrix.diagonalScale(row_factors, column_factors)
    return matrix


def _shell(grid: _Grid, left: np.ndarray, right: np.ndarray, owner: Owner) -> PETSc.Mat:
    blocks, heights, columns = grid
    rows, parts = _slices(heights), _slices([M.getLocalSize()[1] for M in columns])
    operators = [(rows[i], Linear(M, owner), parts[j]) for (i, j), M in blocks.items()]

    def multiply(x: np.ndarray) -> np.ndarray:
        v, w = right * x, np.zeros(left.size)
        for row, M, part in operators:
            w[row] += M @ v[part]
        return left * w

    def transposed(x: np.ndarray) -> np.ndarray:
        w, v = left * x, np.zeros(right.size)
        for row, M, part in operators:
            v[part] += w[row] @ M
        return right * v

    sizes, comm = (left.size, right.size), columns[0].getComm()
    return shell_matrix(as_operator(multiply), sizes, comm, as_operator(transposed))


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]

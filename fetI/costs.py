"""Estimates of time and memory: which operator to use, and whether a problem fits at all."""

import math
from collections.abc import Sequence

import scipy.sparse as sp

from .cholesky import BLOCK

# Rates of one core. Only their ratios matter, and those vary little among current processors.
_GEMM_FLOPS = 40e9
_BLOCK_SOLVE_FLOPS = 12e9
_BYTES_PER_SECOND = 12e9
_CALL_SECONDS = 2e-5
_EXPECTED_ITERATIONS = 80

G_ROW_ENTRIES = 6
"""Entries of G for each constrained unknown."""


def dense_pays(boundary: int, members: int, factor_entries: float, builders: int) -> bool:
    """Whether dense boundary operators, their set-up included, are faster than sparse solves."""

    def solves(count: float) -> float:
        reading = math.ceil(count / BLOCK) * (16 * factor_entries / _BYTES_PER_SECOND)
        return _CALL_SECONDS + reading + 4 * factor_entries * count / _BLOCK_SOLVE_FLOPS

    product = boundary**2 * (8 / _BYTES_PER_SECOND + 2 * members / _GEMM_FLOPS)
    set_up = solves(boundary / builders) + boundary**3 / (2 * _GEMM_FLOPS)
    # An iteration applies the flexibility and a preconditioner, which costs half as much.
    return set_up < 1.5 * _EXPECTED_ITERATIONS * (solves(members) - product)


def dense_bytes(boundary: int) -> float:
    """The flexibility in double precision and its inverse in single."""
    return 12.0 * boundary**2


def factor_entries(stiffness: sp.csr_matrix) -> float:
    """A low estimate of the fill under nested dissection; short rows are taken to mean 2D."""
    size = stiffness.shape[0]
    growth = 0.17 * size ** (1 / 3) if stiffness.nnz > 20 * size else 0.3 * math.log2(size + 1)
    return stiffness.nnz * max(growth, 0.5)


def rank_bytes(distinct: Sequence[sp.csr_matrix], unknowns: int, constrained: float) -> float:
    """A rank's memory without dense operators, which are used only where there is room."""
    matrices = sum(24 * matrix.nnz + 10 * factor_entries(matrix) for matrix in distinct)
    return matrices + 32.0 * unknowns + 350.0 * constrained

"""Scale factors for rows and unknowns. They are powers of two, so scaling rounds nothing."""

import numpy as np
from petsc4py import PETSc

from ..toolkit.parallel import mpi_comm
from ..toolkit.petsc import Owner, is_assembled
from .algebra import Linear, Sums, squared

SWEEPS = 8
_PROBES = 16


def unit_rows(B: PETSc.Mat) -> np.ndarray:
    """Factors that bring the rows of B to about unit length."""
    columns = B.getLocalSize()[1]
    with Owner() as owner:
        if is_assembled(B):
            return _power_of_two(_inverse_root(squared(B, owner) @ np.ones(columns)))
        # For z with independent standard normal entries, the mean of (Bz)² is that length squared.
        rows, random = Linear(B, owner), np.random.default_rng(B.getComm().rank)
        probes = sum((rows @ random.standard_normal(columns)) ** 2 for _ in range(_PROBES))
        return _power_of_two(_inverse_root(np.asarray(probes) / _PROBES))


def balanced(A: PETSc.Mat, B: PETSc.Mat) -> tuple[np.ndarray, np.ndarray]:
    """Factors e and d that give [dAd, dBᵀe; eBd, 0] rows of like length (Ruiz's iteration).

    A is first divided by its typical row, so the objective's unit does not matter.
    """
    sums = Sums(mpi_comm(A.getComm()))
    with Owner() as owner:
        A2, B2 = squared(A, owner), squared(B, owner)
        d = np.ones(A.getLocalSize()[0])
        for _ in range(SWEEPS):
            e = _inverse_root(B2 @ d**2)
            curved = d**2 * (A2 @ d**2)
            typical = sums.geometric_mean(curved) or 1.0
            d *= np.sqrt(_inverse_root(curved / typical + d**2 * (e**2 @ B2)))
        d = _power_of_two(d)
        return _power_of_two(_inverse_root(B2 @ d**2)), d


def _inverse_root(squares: np.ndarray) -> np.ndarray:
    return np.where(squares > 0, squares, 1.0) ** -0.5


def _power_of_two(factors: np.ndarray) -> np.ndarray:
    return 2.0 ** np.round(np.log2(factors) + 0.01)  # 1/√2 is common, and must not be a tie

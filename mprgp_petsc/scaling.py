"""The scales of the unknowns, from the Hessian's diagonal or from products with it."""

from typing import Any, NamedTuple, Self

import numpy as np
from mpi4py import MPI

from .accuracy import Multiply, term_sizes
from .toolkit.parallel import reduced

_TOLERATED_SPREAD = 4.0
_SPREAD_OF_ESTIMATES = 1e4  # more than three probes make of a million equal rows
_PROBES, _BALANCING_ROUNDS = 3, 8


class Scaling(NamedTuple):
    diagonal: np.ndarray | None = None
    """Of A, if it is known."""
    stiffness: Any = None
    """That diagonal or an estimate, with a positive number in place of each 0."""
    weights: np.ndarray | None = None
    """W = 1 / stiffness, or None if that is so even that scaling would not repay its cost."""

    @classmethod
    def of_diagonal(cls, diagonal: np.ndarray, comm: MPI.Comm) -> Self:
        stiffness, spread = _positive(diagonal, comm)
        return cls(diagonal, stiffness, 1 / stiffness if spread > _TOLERATED_SPREAD else None)

    @classmethod
    def of_shell(cls, multiply: Multiply, noise: np.ndarray, comm: MPI.Comm) -> Self:
        """If the rows differ widely in length, Ruiz's iteration makes them alike."""
        factors = np.ones(noise.size)
        lengths = _positive(term_sizes(multiply, factors, noise, _PROBES), comm)[0]
        if not is_uneven(lengths, comm):
            return cls(None, lengths)
        for _ in range(_BALANCING_ROUNDS):
            factors, noise = factors / np.sqrt(lengths), np.sin(1e4 * noise)
            lengths = _positive(factors * term_sizes(multiply, factors, noise, _PROBES), comm)[0]
        stiffness = lengths / factors**2
        return cls(None, stiffness, 1 / stiffness if is_uneven(stiffness, comm) else None)


def is_uneven(estimates: np.ndarray, comm: MPI.Comm) -> bool:
    """Whether the estimated lengths of a shell's rows differ by more than chance."""
    return _positive(estimates, comm)[1] > _SPREAD_OF_ESTIMATES


def _positive(values: np.ndarray, comm: MPI.Comm) -> tuple[np.ndarray, float]:
    """The values with the least positive one in place of the others, and the largest over that."""
    extremes = (values.max(initial=0.0), -values.min(initial=np.inf, where=values > 0))
    largest, negated_least = reduced(comm, extremes, MPI.MAX)
    least = -negated_least if 0 < largest < np.inf else 1.0
    return np.where(values > 0, values, least), largest / least

"""Platt's sigmoid, from scores to probabilities."""

import numpy as np
from mpi4py import MPI
from scipy.special import expit

from mprgp_petsc.toolkit.parallel import reduced


def fit_sigmoid(
    scores: np.ndarray, positive: np.ndarray, weights: np.ndarray, comm: MPI.Comm
) -> np.ndarray:
    """The (a, b) for which 1 / (1 + exp(−a score − b)) is most likely. Collective.

    The targets are drawn in from 0 and 1 by Laplace's rule, which keeps a finite on separable data.
    """
    from scipy.optimize import minimize  # slow to import, and seldom needed

    local = (weights @ ~positive, weights @ positive, weights @ scores**2)
    negatives, positives, squares = reduced(comm, local)
    targets = np.where(positive, (positives + 1) / (positives + 2), 1 / (negatives + 2))
    shares = weights / (negatives + positives)
    scale = np.sqrt(squares / (negatives + positives)) or 1.0

    def cross_entropy(line: np.ndarray) -> tuple[float, np.ndarray]:
        odds = line[0] / scale * scores + line[1]
        errors = shares * (expit(odds) - targets)
        value = shares @ (np.logaddexp(0, odds) - targets * odds)
        sums = reduced(comm, (value, errors @ scores / scale, errors.sum()))
        return sums[0], sums[1:]

    start = (0.0, np.log((positives + 1) / (negatives + 1)))
    best = minimize(cross_entropy, start, jac=True, method="BFGS", options={"gtol": 1e-9})
    return best.x / (scale, 1.0)

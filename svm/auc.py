"""The area under the ROC curve, exactly, without gathering the scores."""

import numpy as np
from mpi4py import MPI

from mprgp_petsc.toolkit.parallel import reduced


def roc_auc(scores: np.ndarray, positive: np.ndarray, weights: np.ndarray, comm: MPI.Comm) -> float:
    """The chance that a positive sample scores above a negative one, ties counting half.

    >>> roc_auc(np.array([1.0, 2, 2, 3]), np.array([0, 0, 1, 1], bool), np.ones(4), MPI.COMM_SELF)
    0.875
    """
    table = _sorted_over_ranks(
        _merged(np.stack([scores, weights * ~positive, weights * positive])), comm
    )
    _, negatives, positives = table
    below = (comm.exscan(negatives.sum()) or 0.0) + np.cumsum(negatives) - negatives / 2
    pairs, *sides = reduced(comm, (positives @ below, negatives.sum(), positives.sum()))
    return float(pairs / sides[0] / sides[1]) if all(sides) else np.nan


def _merged(table: np.ndarray) -> np.ndarray:
    """Columns of (score, negative weight, positive weight), sorted, with each score once."""
    scores, places = np.unique(table[0], return_inverse=True)
    return np.stack([scores, *(np.bincount(places, row, scores.size) for row in table[1:])])


def _sorted_over_ranks(table: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """Quicksort: the two halves of the ranks trade across a pivot, each rank with a partner."""
    if comm.size == 1:
        return table
    lower, rank, count = comm.size // 2, comm.rank, table.shape[1]
    own_pivot = np.clip(table[0, count * lower // comm.size], -1e200, 1e200) if count else 0.0
    weighted, total = reduced(comm, (own_pivot * count, count))
    low, high = np.split(table, [np.searchsorted(table[0], weighted / max(total, 1))], axis=1)
    half = comm.Split(int(rank >= lower))
    trade = comm.Dup()  # apart from the caller's own messages
    if rank < lower:
        kept, given, target, sources = (
            low,
            high,
            rank + lower,
            range(rank + lower, comm.size, lower),
        )
    else:
        kept, given, target = high, low, (rank - lower) % lower
        sources = range(rank - lower, min(rank - lower + 1, lower))
    sending = trade.isend(given, target)
    parts = [kept, *(trade.recv(source=source) for source in sources)]
    sending.wait()
    table = _sorted_over_ranks(_merged(np.hstack(parts)), half)
    half.Free()
    trade.Free()
    return table

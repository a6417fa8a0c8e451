"""Cross-validation: the folds, the search over C, and Platt's sigmoid from the held-out scores."""

from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.special import expit

from mprgp_petsc import InputError
from mprgp_petsc.toolkit.fingerprint import scramble
from mprgp_petsc.toolkit.parallel import reduced

from .dataset import Dataset
from .fitter import Fitter
from .metrics import evaluate
from .model import positive_classes


def stratified_folds(data: Dataset, count: int, seed: int) -> np.ndarray:
    """The fold of each sample. Every `count` successive samples of a class go one to each fold.

    The split depends on the seed and the order of the samples, not on the ranks.
    """
    if count > data.sample_count():
        raise InputError(f"{data.name} has fewer samples than the {count} folds")
    sizes = np.bincount(data.labels, minlength=len(data.classes))
    before = data.comm.exscan(sizes)
    first = (0 if before is None else before) - (np.cumsum(sizes) - sizes)
    order = np.argsort(data.labels, kind="stable")
    ordinals = np.empty(order.size, np.int64)
    ordinals[order] = np.arange(order.size) + first[data.labels[order]]
    salt = scramble(np.arange(len(sizes), dtype=np.uint64) + np.uint64((seed << 16) + 1))
    turns = scramble((ordinals // count).astype(np.uint64) + salt[data.labels]) % np.uint64(count)
    return ((ordinals + turns.astype(np.int64)) % count).astype(np.int32)


def held_out_scores(fitter: Fitter, C: float, factors: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Each sample's scores, from the hyperplanes that were trained without its fold."""
    data = fitter.data
    rows, ones = data.rows.with_constant(1.0), np.ones(data.rows.count)
    scores = np.empty((rows.count, len(positive_classes(len(data.classes)))))
    for fold in range(fitter.settings.fold_count):
        held_out = np.flatnonzero(folds == fold)
        own = np.empty(held_out.size)
        for column, fit in enumerate(fitter.fit_classes(C, factors * (folds != fold), fold)):
            rows.products(fit.w, ones, own, held_out)
            scores[held_out, column] = own
    return scores


def search(fitter: Fitter, factors: np.ndarray, folds: np.ndarray) -> list[dict[str, Any]]:
    """The cross-validated metrics of each C, ascending. Each C starts from the one before."""
    candidates = sorted(set(fitter.settings.search_C or [fitter.settings.C]))
    results = fitter.notes.setdefault("search", [])
    for C in candidates[len(results) :]:
        scores = held_out_scores(fitter, C, factors, folds)
        results.append({"C": C} | evaluate(scores, fitter.data.classes, fitter.data))
    return results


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

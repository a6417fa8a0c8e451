"""Cross-validation, and the search over C."""

from typing import Any

import numpy as np

from .fitter import Fitter
from .metrics import evaluate
from .model import positive_classes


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

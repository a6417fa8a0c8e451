"""The factor of each sample on C."""

import math
from collections.abc import Sequence

import numpy as np

from mprgp_petsc import InputError

from .dataset import Dataset
from .labels import number_in, positions


def sample_factors(data: Dataset, class_weights: Sequence[str] | None) -> np.ndarray:
    """Its own weight times that of its class. Refuses data without two classes. Collective."""
    if not data.classes:
        raise InputError(f"{data.name} has no labels to train on")
    if len(data.classes) == 1:
        raise InputError(f"{data.name} has one class only, {data.classes[0]}: training needs two")
    totals = data.class_totals()
    factors = _class_factors(data.classes, totals, class_weights or ())
    if np.count_nonzero(factors * totals) < 2:
        raise InputError(f"{data.name}: the weights are zero in all but one class, or in all")
    return factors[data.labels] * (1.0 if data.weights is None else data.weights)


def _class_factors(classes: Sequence[str], totals: np.ndarray, words: Sequence[str]) -> np.ndarray:
    if tuple(words) == ("balanced",):
        return totals.mean() / np.where(totals > 0, totals, np.inf)
    factors = np.ones(len(classes))
    for word in words:
        label, colon, text = word.rpartition(":")
        weight = number_in(text.strip())
        if not colon or weight is None or not 0 <= float(weight) < math.inf:
            raise InputError(f"-svm_class_weights needs balanced or LABEL:WEIGHT, not {word!r}")
        place = positions([label.strip()], classes)[0]
        if place < 0:
            known = ", ".join(classes[:30])
            raise InputError(f"-svm_class_weights: no class {label!r}; the classes are {known}")
        factors[place] = weight
    return factors

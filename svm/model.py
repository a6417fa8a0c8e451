"""A trained classifier."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, softmax

from mprgp_petsc import InputError

from .dataset import Dataset, Table


@dataclass(frozen=True, eq=False)
class Model:
    """One hyperplane for each class against the rest; for two classes, one for the second.

    Every rank holds all of it, and its methods work on this rank's samples alone.
    """

    classes: tuple[str, ...]
    features: np.ndarray
    """The indices of the features that have a weight, ascending."""
    weights: np.ndarray
    """A row for each hyperplane, and a column for each of `features`."""
    biases: np.ndarray
    loss: str
    bias: str
    C: float
    sigmoids: np.ndarray | None = None
    """For each hyperplane (a, b): its probability is 1 / (1 + exp(−a score − b))."""
    table: Table | None = None

    def scores(self, data: Dataset) -> np.ndarray:
        """xᵀw + b, with a row for each sample. Features that the model never saw count as 0."""
        _, theirs, ours = np.intersect1d(data.features, self.features, True, return_indices=True)
        rows = data.rows.with_constant(1.0)
        scores, ones = np.empty((self.biases.size, rows.count)), np.ones(rows.count)
        w = np.zeros(rows.size)
        for weights, bias, out in zip(self.weights, self.biases, scores, strict=True):
            w[theirs], w[-1] = weights[ours], bias
            rows.products(w, ones, out)
        return scores.T

    def predict(self, data: Dataset) -> np.ndarray:
        """The label of each sample, as text."""
        return np.array(self.classes, object)[winners(self.scores(data))]

    def probabilities(self, scores: np.ndarray) -> np.ndarray:
        """From `scores`, the probability of each class, with a row for each sample."""
        if self.sigmoids is None:
            raise InputError("the model has no probabilities: train it with -svm_probability")
        odds = scores * self.sigmoids[:, 0] + self.sigmoids[:, 1]
        if len(self.classes) == 2:
            return expit(np.hstack([-odds, odds]))
        return softmax(log_expit(odds), axis=1)


def winners(scores: np.ndarray) -> np.ndarray:
    """The place of each sample's predicted class."""
    return (scores[:, 0] > 0).astype(np.intp) if scores.shape[1] == 1 else scores.argmax(axis=1)


def positive_classes(class_count: int) -> range:
    """The class that each hyperplane sets against the rest."""
    return range(1, 2) if class_count == 2 else range(class_count)

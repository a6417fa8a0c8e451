"""Metrics, folds, the search over C and probabilities, against scikit-learn."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI
from scipy.special import expit
from sklearn import metrics
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.svm import SVC

import svm
from mprgp_petsc.toolkit.parallel import block_range
from svm import SVMSettings
from svm.validation import fit_sigmoid, stratified_folds

from support import WORLD, gathered, on_1_2_3_ranks


@on_1_2_3_ranks
@given(seed=st.integers(0, 1000), classes=st.integers(2, 4), count=st.integers(4, 40))
def test_metrics(blobs, spread, seed, classes, count):
    X, y = blobs(count, classes, classes, seed)
    weights = np.random.default_rng(seed).integers(1, 4, count)
    scores = X.round()[:, 1:] if classes == 2 else X.round()  # with ties
    own = list(block_range(count, WORLD))
    data = spread(X, y, weights)
    found = svm.evaluate(scores[own], data.classes, data)
    guess = (scores[:, 0] > 0).astype(int) if classes == 2 else scores.argmax(axis=1)
    options = {"sample_weight": weights}
    mean = options | {"average": "binary" if classes == 2 else "macro", "zero_division": 0}
    shares = metrics.precision_recall_fscore_support(y, guess, **mean)
    truth = y if classes == 2 else np.eye(classes)[y]
    assert found.pop("confusion_matrix") == metrics.confusion_matrix(y, guess, **options).tolist()
    assert found.pop("classes") == list(map(str, range(classes)))
    assert found == pytest.approx(
        dict(zip(("precision", "recall", "f1"), shares[:3], strict=True))
        | {
            "accuracy": metrics.accuracy_score(y, guess, **options),
            "mcc": metrics.matthews_corrcoef(y, guess, **options),
            "roc_auc": metrics.roc_auc_score(truth, scores.squeeze(), **options),
        }
    )


@on_1_2_3_ranks
def test_folds_are_stratified_and_the_same_on_any_ranks(blobs, spread):
    X, y = blobs(103, classes=3)
    folds = gathered(stratified_folds(spread(X, y), 5, seed=1))
    alone = svm.Dataset.from_arrays(X, y, comm=MPI.COMM_SELF)
    assert (folds == stratified_folds(alone, 5, seed=1)).all()
    assert (folds != stratified_folds(alone, 5, seed=2)).any()
    assert all(np.ptp(np.bincount(folds[y == k], minlength=5)) <= 1 for k in range(3))


@on_1_2_3_ranks
def test_the_search_agrees_with_libsvm_on_the_same_folds(blobs, spread):
    X, y = blobs(width=6, seed=3)
    data, candidates = spread(X, y), (3.0, 0.01, 0.2)
    settings = SVMSettings(bias="exact", loss="l1", gap=1e-9, folds=3, search_C=candidates)
    training = svm.train(data, settings)
    split = PredefinedSplit(gathered(stratified_folds(data, 3, 0)))
    expected = {
        C: np.mean(cross_val_predict(SVC(kernel="linear", C=C, tol=1e-8), X, y, cv=split) == y)
        for C in candidates[::2]
    }
    found = {row["C"]: row["accuracy"] for row in training.report["search"]}
    assert {C: found[C] for C in expected} == pytest.approx(expected)
    assert found[training.model.C] == training.report["cv_accuracy"] == max(found.values())


@on_1_2_3_ranks
def test_warm_starts_save_steps(blobs, spread):
    data, candidates = spread(*blobs(400)), (0.5, 1.0, 2.0, 4.0)
    warm = svm.train(data, SVMSettings(folds=2, search_C=candidates)).report["newton_steps"]
    cold = 0
    for C in candidates:
        cold += svm.train(data, SVMSettings(folds=2, C=C)).report["newton_steps"]
        cold -= svm.train(data, SVMSettings(C=C)).report["newton_steps"]
    assert warm < cold


@on_1_2_3_ranks
def test_a_class_with_one_sample(blobs, spread):
    X, y = blobs(20)
    y[7] = 2
    report = svm.train(spread(X, y), SVMSettings(bias="exact", folds=2, probability=True)).report
    assert report["converged"]
    assert report["cv_confusion_matrix"][2][2] == 0


@on_1_2_3_ranks
def test_the_sigmoid_recovers_the_one_that_made_the_labels():
    random = np.random.default_rng(WORLD.rank)
    scores = 100 * random.normal(size=20_000)
    positive = random.random(scores.size) < expit(0.02 * scores - 1)
    found = fit_sigmoid(scores, positive, np.ones(scores.size), WORLD)
    assert found == pytest.approx([0.02, -1], rel=0.06)


@on_1_2_3_ranks
@pytest.mark.parametrize("classes", [2, 3])
def test_probabilities_are_calibrated_on_new_samples(blobs, spread, classes):
    X, y = blobs(3000, classes=classes)
    model = svm.train(spread(X[:1000], y[:1000]), SVMSettings(probability=True, folds=2)).model
    probabilities = gathered(model.probabilities(model.scores(spread(X[1000:]))))
    assert probabilities.sum(axis=1) == pytest.approx(1)
    is_right = probabilities.argmax(axis=1) == y[1000:]
    assert is_right.mean() > 0.6
    assert probabilities.max(axis=1).mean() == pytest.approx(is_right.mean(), abs=0.05)

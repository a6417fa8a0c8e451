import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC
from sklearn.utils.estimator_checks import check_estimator

from svm import Dataset, LinearSVM, train

from support import ROOT, WORLD, launch, on_1_2_3_ranks


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learns_checks():
    results = check_estimator(LinearSVM(), on_fail=None)
    assert len(results) > 50
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


def test_the_l2_loss_is_linear_svc_at_half_the_C(blobs):
    X, y = blobs(classes=3)
    ours = LinearSVM(C=2, loss="l2", gap=1e-12).fit(sp.csc_matrix(X), y)
    theirs = LinearSVC(C=1, tol=1e-10).fit(X, y)
    assert ours.coef_ == pytest.approx(theirs.coef_, abs=1e-5)
    assert ours.intercept_ == pytest.approx(theirs.intercept_, abs=1e-5)


def test_in_a_pipeline_and_a_grid_search(blobs):
    X, y = blobs(200, 8)
    pipeline = make_pipeline(StandardScaler(), LinearSVM(probability=True))
    search = GridSearchCV(pipeline, {"linearsvm__C": [0.1, 1]}, scoring="neg_log_loss", cv=2)
    assert search.fit(X, np.array(["10", "9"])[y]).best_score_ > -0.5
    assert np.mean(search.predict(X) == np.array(["10", "9"])[y]) > 0.8


@on_1_2_3_ranks
def test_rows_that_each_rank_holds(blobs):
    X, y = blobs(classes=3)
    words = np.array(["a", "bb", "c"])[y]
    own = y % max(WORLD.size - 1, 1) == WORLD.rank  # on several ranks, the last has none
    together = LinearSVM().fit(X[own], words[own], comm=WORLD)
    assert together.classes_.tolist() == ["a", "bb", "c"]
    assert together.coef_ == pytest.approx(LinearSVM().fit(X, words).coef_, abs=1e-9)


def test_a_warning_comes_once_and_in_the_callers_way(caplog):
    X, y = [[-1.0], [1.0]], ["Tea", "tea"]
    with pytest.warns(UserWarning, match="look alike") as caught:
        fitted = LinearSVM().fit(X, y)
    assert [str(warning.message) for warning in caught] == fitted.report_["warnings"]
    assert not caplog.messages
    training = train(Dataset.from_arrays(X, y))
    assert caplog.messages == [f"warning: {sentence}" for sentence in training.warnings]
    assert (len(training.warnings), training.method) == (1, "newton-cholesky")


def test_the_example_runs_on_two_ranks():
    outcome = launch(ROOT / "scripts/examples/svm_distributed.py", ranks=2)
    assert outcome.status == 0, outcome.stderr
    assert float(outcome.stdout.split()[-1]) > 0.9

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit

import svm
from mprgp_petsc.toolkit import limits

from support import on_1_2_3_ranks, program

VERSION_1 = Path(__file__).parent / "data" / "model-1.json"


@pytest.fixture
def data(write, blobs, libsvm_text):
    return write("data", libsvm_text(*blobs()))


@on_1_2_3_ranks
def test_train_then_predict_with_the_users_labels(run, write, folder):
    train = write("train", "cold 0:-2 5:1\nwarm 0:2\ncold 0:-3\nwarm 0:1 3000000000:1\n")
    test = write("test", "warm 0:4 77:9\ncold 0:-1\nmild 3000000000:90\n")
    model, labels = folder / "model", folder / "labels"
    trained = run("train", "-data", train, "-test", test, "-model", model)
    assert trained.status == 0
    assert trained.report["test_accuracy"] == 2 / 3
    assert trained.report["test_confusion_matrix"] == [[1, 0, 0], [0, 1, 0], [0, 1, 0]]
    predicted = run("predict", "-data", test, "-model", model, "-predictions", labels)
    assert predicted.report["test_accuracy"] == 2 / 3
    assert labels.read_text() == "warm\ncold\nwarm\n"
    unlabelled = write("unlabelled", "0:-4\n0:4\n")
    report = run("predict", "-data", unlabelled, "-model", model).report
    assert (report["predicted"], report["warnings"], report["method"]) == ([1, 1], [], "scores")
    for outcome in (trained, predicted):
        (warning,) = outcome.report["warnings"]
        assert "does not know: 'mild'" in warning
        assert outcome.stderr.count(warning) == 1


@on_1_2_3_ranks
def test_a_model_of_format_version_1(run, write, folder):
    data = write("data.csv", "width,height\n4,2\n0,6\n")
    outputs = [f"-{name} {folder / name}" for name in ("predictions", "scores", "probabilities")]
    assert (
        run("predict", "-data", data, "-model", VERSION_1, *" ".join(outputs).split()).status == 0
    )
    assert (folder / "predictions").read_text() == "no\nyes\n"
    assert (folder / "scores").read_text() == "score(yes)\n-1.0\n2.0\n"
    table = np.loadtxt(folder / "probabilities", delimiter=",", skiprows=1)
    assert table[:, 1] == pytest.approx(expit([-1.5, 4.5]))
    svm.save_model(svm.load_model(VERSION_1), folder / "again")
    assert (folder / "again").read_text() == VERSION_1.read_text()


@pytest.mark.parametrize(("classes", "bias"), [(2, "exact"), (2, "none"), (3, "augmented")])
def test_liblinear_predicts_the_same_labels(run, write, folder, blobs, libsvm_text, classes, bias):
    X, y = blobs(width=6, classes=classes)
    test = write("test", libsvm_text(X, 5 * y - 3))
    X[:, [1, 5]] = 0
    train, ours, theirs = write("train", libsvm_text(X, 5 * y - 3)), folder / "a", folder / "b"
    run("train", "-data", train, "-svm_bias", bias, "-model", ours, "-liblinear_model", theirs)
    run("predict", "-data", test, "-model", ours, "-predictions", folder / "labels")
    subprocess.run([program("liblinear-predict"), "-q", test, theirs, folder / "same"], check=True)
    assert (folder / "labels").read_text() == (folder / "same").read_text()


@on_1_2_3_ranks
def test_sample_and_class_weights(run, write, data, blobs):
    weights = write("weights", "weight\n" + "".join(f"{1 + 2 * k}\n" for k in blobs()[1]))
    by_sample = run("train", "-data", data, "-sample_weights", weights).report["primal_objective"]
    by_class = run("train", "-data", data, "-svm_class_weights", "+1:3").report["primal_objective"]
    plain = run("train", "-data", data, "-svm_C", 2).report["primal_objective"]
    options = ("-sample_weights", weights, "-svm_class_weights", "balanced")
    assert run("train", "-data", data, *options).report["primal_objective"] == pytest.approx(plain)
    assert by_sample == by_class != plain


@pytest.mark.parametrize(
    ("options", "solver", "status"),
    [
        ("", "newton", 0),
        ("-mprgp_expansion fixed", "mprgp", 0),
        ("-mprgp_published", "mprgp", 0),
        ("-mprgp_rtol 1e-8 -svm_loss l2", "mprgp", 0),
        ("-svm_max_it 1", "newton", 1),
        ("-mprgp_max_it 1 -svm_gap 1e-9", "mprgp", 1),
    ],
)
def test_the_choice_of_solver_and_the_exit_status(run, data, options, solver, status):
    outcome = run("train", "-data", data, *options.split())
    assert (outcome.report["solver"], outcome.status) == (solver, status)
    assert outcome.report["converged"] == ("NOT converged" not in outcome.stdout) == (status == 0)
    assert status or outcome.report["duality_gap"] <= (1e-10 if "rtol" in options else 1e-3)


@on_1_2_3_ranks
def test_refusals_leave_the_model_as_it_was(refused, write, data, folder):
    model = write("model", "earlier")
    for words, cause in [
        ([write("one", "1 1:1\n1 2:1\n")], "one class only"),
        ([write("empty", "")], "no samples"),
        ([write("bare", "1:1\n2:1\n")], "no labels"),
        ([write("measured", "".join(f"{k / 7} 1:1\n" for k in range(50)))], "measurements"),
        ([data, "-test", write("other", "a 1:1\n")], "has the labels a"),
        ([data, "-sample_weights", write("few", "1\n2\n")], "2 weights"),
        ([data, "-svm_class_weights", "7:2"], "the classes are 0, 1"),
        ([data, "-svm_class_weights", "1:0"], "weights are zero"),
        ([data, "-svm_folds", 91], "fewer samples"),
        ([data, "-svm_solver", "newton", "-mprgp_published"], "does not use"),
        ([data, "-svm_C", 2, "-svm_search_C", "1,2"], "not both"),
        ([write("words", "a 1:1\nb 2:1\n"), "-liblinear_model", folder / "out"], "integers"),
        ([write("zero", "1 0:1\n2 2:1\n"), "-liblinear_model", folder / "out"], "from 1"),
    ]:
        assert cause in refused("train", "-model", model, "-data", *words)
    assert model.read_text() == "earlier"


@on_1_2_3_ranks
def test_bad_models_are_refused(refused, write, data):
    entries = json.loads(VERSION_1.read_text())
    for text, cause in [
        (json.dumps(entries | {"version": 2}), "later release"),
        (json.dumps(entries | {"features": [1]}), "damaged"),
        (json.dumps(entries)[:-9], "cut off"),
        ("solver_type L2R_LR\n", "LIBLINEAR"),
    ]:
        assert cause in refused("predict", "-data", data, "-model", write("model", text))


@pytest.mark.parametrize(("memory", "stage"), [(1e3, "reading"), (1e4, "training on")])
def test_what_cannot_fit_is_refused_beforehand(refused, data, monkeypatch, memory, stage):
    monkeypatch.setattr(limits, "node_memory", lambda: memory)
    assert f"{stage} {data} needs about" in refused("train", "-data", data)


@on_1_2_3_ranks
@pytest.mark.parametrize(
    "mode",
    [
        "-mprgp_converged_reason",
        "-mprgp_converged_reason -mprgp_published -svm_folds 2",
        "-mprgp_converged_reason -svm_bias exact -mprgp_rtol 1e-3",
        "-smalbe_converged_reason -svm_bias exact",
    ],
)
def test_mprgp_gives_its_reason_once(run, data, mode):
    printed = run("train", "-data", data, *mode.split()).stdout.splitlines()
    (reason,) = (line for line in printed if line.startswith(("MPRGP", "SMALBE")))
    assert reason.startswith("MPRGP: converged after")

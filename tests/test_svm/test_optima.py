"""Public data sets against certified optima, LIBSVM and LIBLINEAR."""

import bz2
import csv
import subprocess

import numpy as np
import pytest

import svm

from support import on_1_2_3_ranks, program, shared


@pytest.mark.parallel([1, 2])
def test_every_certified_optimum():
    with open(shared("expected/svm.csv")) as file:
        rows = list(csv.DictReader(file))
    assert len(rows) >= 22
    for name in dict.fromkeys(row["file"] for row in rows):
        data = svm.read_dataset(shared(f"data/svm/{name}"))
        for row in (row for row in rows if row["file"] == name):
            settings = svm.SVMSettings(C=float(row["C"]), loss=row["loss"], gap=5e-7)
            report = svm.train(data, settings).report
            assert report["converged"], row
            assert report["primal_objective"] == pytest.approx(float(row["objective"]), rel=1e-6)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("options", "method"),
    [
        ("-svm_gap 1e-7", "newton-cholesky"),
        ("-svm_gap 1e-7 -svm_solver mprgp", "smalbe+mprgp-projcg"),
        ("-mprgp_rtol 1e-8", "smalbe+mprgp-projcg"),
        ("-svm_gap 1e-7 -mprgp_published", "smalbe+mprgp-projcg"),
    ],
)
def test_exact_bias_agrees_with_libsvm(run, options, method):
    data = shared("data/svm/heart_scale")
    report = run("train", "-data", data, "-svm_bias", "exact", *options.split()).report
    assert report["converged"]
    assert report["method"].endswith(method)
    assert report["primal_objective"] == pytest.approx(92.47338, rel=1e-6)


@on_1_2_3_ranks
def test_features_of_very_different_scale(run):
    report = run("train", "-data", shared("data/svm/diabetes")).report
    assert 413.005 <= report["primal_objective"] <= 413.005 * 1.001


def test_a_hard_margin():
    data = svm.read_dataset(shared("data/svm/mushrooms"))
    training = svm.train(data, svm.SVMSettings(C=1e10))
    assert training.converged
    margins = training.model.scores(data)[:, 0] * np.where(data.labels, 1, -1)
    assert margins.min() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("train", "test", "C"),
    [("a9a", "a9a.t", 1), ("dna.scale", "dna.scale.t", 1), ("news20.bz2", "news20.t", 0.01)],
)
def test_accuracy_is_within_half_a_point_of_liblinear(run, folder, train, test, C):
    train, test = shared(f"data/svm/{train}"), shared(f"data/svm/{test}")
    ours = run("train", "-data", train, "-test", test, "-svm_C", C).report["test_accuracy"]
    if train.suffix == ".bz2":
        (folder / "plain").write_bytes(bz2.decompress(train.read_bytes()))
        train = folder / "plain"
    for words in (
        [program("liblinear-train"), *f"-q -s 3 -B 1 -c {C}".split(), train, "model"],
        [program("liblinear-predict"), "-q", test, "model", "labels"],
    ):
        subprocess.run(words, cwd=folder, check=True)
    truth = [float(line.split()[0]) for line in test.read_text().splitlines()]
    assert ours == pytest.approx(np.mean(np.loadtxt(folder / "labels") == truth), abs=0.005)

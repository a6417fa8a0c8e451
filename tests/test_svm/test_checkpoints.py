import itertools
import os
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import svm
from mprgp_petsc import InputError
from mprgp_petsc.toolkit.checkpoint import Checkpoint, Stopped
from mprgp_petsc.toolkit.parallel import on_root
from svm import SVMSettings

from support import WORLD, finish, on_1_2_3_ranks, start


def train_for(calls, data, settings, folder):
    """Train with a checkpoint, and ask for a stop at that call of the monitor."""
    checkpoint, counter = Checkpoint(folder, data.comm), itertools.count(1)
    return svm.train(
        data,
        settings,
        checkpoint=checkpoint,
        monitor=lambda *_: next(counter) == calls and checkpoint.request_stop(),
    )


@on_1_2_3_ranks
@pytest.mark.parametrize(
    "settings",
    [
        SVMSettings(gap=1e-8),
        SVMSettings(gap=1e-8, solver="mprgp", x0="zero"),
        SVMSettings(gap=1e-8, folds=2, search_C=(0.001, 1.0), probability=True),
    ],
    ids=["newton", "mprgp", "search"],
)
def test_a_run_that_is_stopped_and_moved_between_rank_counts(blobs, spread, folder, settings):
    X, y = blobs(60, classes=3)
    alone = svm.Dataset.from_arrays(X, y, comm=MPI.COMM_SELF)
    whole = svm.train(alone, settings)

    def stop_alone():
        with pytest.raises(Stopped):
            train_for(9, alone, settings, folder)

    with pytest.raises(Stopped):
        train_for(9, spread(X, y), settings, folder)
    on_root(WORLD, stop_alone)
    resumed = train_for(0, spread(X, y), settings, folder)
    assert resumed.converged and resumed.report["resumed"]
    assert resumed.model.weights == pytest.approx(whole.model.weights, abs=2e-3)
    assert resumed.report.get("cv_accuracy") == whole.report.get("cv_accuracy")
    if settings.solver != "mprgp":
        assert resumed.report["newton_steps"] == pytest.approx(whole.report["newton_steps"], abs=6)
    again = train_for(1, spread(X, y), settings, folder)
    assert (again.model.weights == resumed.model.weights).all()


@on_1_2_3_ranks
def test_another_problem_is_refused_and_a_smaller_gap_is_reached(blobs, spread, folder):
    X, y = blobs()
    train_for(0, spread(X, y), SVMSettings(gap=0.1), folder)
    for other in [(spread(X, y), SVMSettings(C=2)), (spread(X, 1 - y), SVMSettings())]:
        with pytest.raises(InputError, match="different problem"):
            train_for(0, *other, folder)
    assert train_for(0, spread(X, y), SVMSettings(gap=1e-8), folder).report["duality_gap"] <= 1e-8


def whole_numbers():
    """Samples whose digest is the same on every machine."""
    counter = np.arange(45)
    return np.c_[counter * 7 % 11, counter * 5 % 13, counter % 3 + counter % 2], counter % 3


@on_1_2_3_ranks
def test_a_stored_checkpoint_of_version_1_resumes(spread, folder):
    stored = Path(__file__).with_name("data") / "version-1.checkpoint"
    on_root(WORLD, lambda: shutil.copy(stored, folder / "state.checkpoint"))
    data, settings, solved = spread(*whole_numbers()), SVMSettings(gap=1e-8), set()
    resumed = svm.train(
        data,
        settings,
        checkpoint=Checkpoint(folder, WORLD),
        monitor=lambda name, _: solved.add(name),
    )
    assert resumed.converged and "class 0, C = 1" not in solved and "class 2, C = 1" in solved
    assert resumed.model.weights == pytest.approx(svm.train(data, settings).model.weights, abs=1e-3)


def test_the_command_stops_on_a_signal_and_resumes(run, write, folder, blobs, libsvm_text):
    data = write("data", libsvm_text(*blobs(300, classes=3)))
    words = ["train", "-data", data, "-svm_folds", 8]
    expected = run(*words).report
    words += ["-checkpoint", folder / "state"]
    process = start("-m", "svm", *words, "-checkpoint_interval", 0)
    while not (folder / "state" / "state.checkpoint").exists() and process.poll() is None:
        time.sleep(0.002)
    os.kill(process.pid, signal.SIGUSR1)
    assert finish(process).status == 75
    report = run(*words).report
    assert report["resumed"]
    assert report["cv_confusion_matrix"] == expected["cv_confusion_matrix"]

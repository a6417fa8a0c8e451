"""Training and reading on one core, against LIBLINEAR, the published MPRGP and scikit-learn."""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import scipy.sparse as sp
from harness import DATA, print_table
from liblinear import liblinearutil
from sklearn.datasets import (
    dump_svmlight_file,
    load_svmlight_file,
    load_svmlight_files,
    make_classification,
)

import svm
from mprgp_petsc import MPRGPSettings

FILES = ("a9a", "w8a", "ijcnn1.trn.bz2", "reuters.trn.bz2", "mushrooms")
WITH_TESTS = {"a9a": "a9a.t", "dna.scale": "dna.scale.t", "news20.bz2": "news20.t"}
TOLERANCES = [scale * 10.0**-power for power in range(8) for scale in (5, 2, 1)]
ACCURACY = 1e-3
PUBLISHED_SECONDS = 8.0

dataset = cache(svm.read_dataset)


def fastest(work: Callable[[], Any], repeats: int = 3) -> float:
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def ours(path: Path, **settings: Any) -> float:
    def train() -> None:
        assert svm.train(data, svm.SVMSettings(gap=ACCURACY, **settings)).converged

    data = dataset(path)
    return fastest(train)


def liblinear(path: Path, solver: int) -> tuple[float, float, bool]:
    """Seconds at the loosest tolerance that comes within ACCURACY, that tolerance, and success."""
    data, power = dataset(path), 1 if solver == 3 else 2
    optimum = -svm.train(data, svm.SVMSettings(loss=f"l{power}", gap=1e-7)).report["objective"]
    X = sp.csr_matrix((data.rows.values, data.rows.columns, data.rows.starts))
    y = 2.0 * data.labels - 1
    problem = liblinearutil.problem(y, X)
    problem.set_bias(1)

    def train() -> Any:
        words = f"-s {solver} -c {1 / power} -e {tolerance} -B 1 -q"
        return liblinearutil.train(problem, liblinearutil.parameter(words))

    for tolerance in TOLERANCES:
        model = train()
        w = np.append(*model.get_decfun()) * model.get_labels()[0]
        slacks = np.maximum(0, 1 - y * (X @ w[:-1] + w[-1]))
        if w @ w / 2 + (slacks**power).sum() / power <= optimum * (1 + ACCURACY):
            return fastest(train), tolerance, True
    return fastest(train), tolerance, False


def against_liblinear(path: Path, loss: str, solvers: tuple[int, ...]) -> tuple[Any, ...]:
    runs = {solver: liblinear(path, solver) for solver in solvers}
    solver = min(runs, key=lambda solver: (not runs[solver][2], runs[solver][0]))
    seconds, tolerance, succeeded = runs[solver]
    own = ours(path, loss=loss)
    options = f"-s {solver} -e {tolerance:g}" + " (not accurate enough)" * (not succeeded)
    return 1e3 * own, 1e3 * seconds, options, seconds / own


def against_published(path: Path) -> tuple[Any, ...]:
    def give_up(_: str, gap: float) -> None:
        if time.perf_counter() - started > PUBLISHED_SECONDS:
            raise TimeoutError(f"stopped at a gap of {gap:.1g}")

    own, settings = ours(path, solver="mprgp"), svm.SVMSettings(gap=ACCURACY)
    started, outcome = time.perf_counter(), "converged"
    try:
        svm.train(dataset(path), settings, mprgp=MPRGPSettings(published=True), monitor=give_up)
    except TimeoutError as error:
        outcome = str(error)
    seconds = time.perf_counter() - started
    return 1e3 * own, 1e3 * seconds, outcome, seconds / own


def against_scikit_learn(path: Path) -> tuple[Any, ...]:
    own, theirs = (
        fastest(lambda f=f: f(str(path))) for f in (svm.read_dataset, load_svmlight_file)
    )
    return 1e3 * own, 1e3 * theirs, theirs / own


def on_test_data(path: Path, test_path: Path) -> tuple[Any, ...]:
    """Both at their default tolerance, so not at the same distance from the optimum."""
    data, test = dataset(path), dataset(test_path)
    X, y, test_X, test_y = load_svmlight_files([str(path), str(test_path)])
    problem = liblinearutil.problem(y, X)
    problem.set_bias(1)
    started = time.perf_counter()
    model = svm.train(data).model
    halfway = time.perf_counter()
    theirs = liblinearutil.train(problem, liblinearutil.parameter("-s 3 -B 1 -q"))
    seconds = (halfway - started, time.perf_counter() - halfway)
    own = svm.evaluate(model.scores(test), model.classes, test)["accuracy"]
    percent = liblinearutil.predict(test_y, test_X, theirs, "-q")[1][0]
    return path.name.partition(".")[0], f"{100 * own:.2f}", f"{percent:.2f}", *seconds


def rows(
    paths: list[Path], compare: Callable[..., tuple[Any, ...]], *details: Any
) -> Iterator[Any]:
    """A row for each file, which ends with a ratio, and one for their mean."""
    ratios = []
    for path in paths:
        row = compare(path, *details)
        ratios.append(row[-1])
        yield (path.name.partition(".")[0], *row)
    yield ("geometric mean", *[""] * (len(row) - 1), geometric_mean(ratios))


def main(paths: list[Path], tests: dict[Path, Path]) -> None:
    header = ("data", "ours, ms", "LIBLINEAR, ms", "its options", "speed-up")
    print_table("l1 loss", header, rows(paths, against_liblinear, "l1", (3,)))
    print_table("l2 loss", header, rows(paths, against_liblinear, "l2", (1, 2)))
    header = ("data", "-svm_solver mprgp, ms", "-mprgp_published, ms", "its outcome", "speed-up")
    print_table("MPRGP, l1 loss", header, rows(paths, against_published))
    header = ("data", "ours, ms", "load_svmlight_file, ms", "speed-up")
    print_table("Reading", header, rows(paths, against_scikit_learn))
    header = ("data", "ours, %", "LIBLINEAR, %", "ours, s", "LIBLINEAR, s")
    print_table("Test accuracy", header, (on_test_data(*pair) for pair in tests.items()))


if __name__ == "__main__":
    if "--quick" in sys.argv:
        with tempfile.TemporaryDirectory() as folder:
            dump_svmlight_file(*make_classification(60, 5, random_state=0), f"{folder}/generated")
            generated = Path(folder, "generated")
            main([generated], {generated: generated})
    else:
        data = DATA / "svm"
        main([data / name for name in FILES], {data / a: data / b for a, b in WITH_TESTS.items()})

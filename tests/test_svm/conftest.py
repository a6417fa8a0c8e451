import numpy as np
import pytest

import svm
from mprgp_petsc.toolkit.parallel import block_range
from svm.__main__ import main

from support import WORLD


@pytest.fixture
def write(folder):
    """`write(name, content)` makes a file that every rank sees."""

    def write_file(name, content):
        WORLD.Barrier()
        if WORLD.rank == 0:
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        WORLD.Barrier()
        return folder / name

    return write_file


@pytest.fixture
def run(command):
    return lambda *words: command(main, *words)


@pytest.fixture
def refused(run):
    """`refused(*words)` checks that the command refuses as it should, and gives the message."""

    def message(*words):
        outcome = run(*words)
        assert outcome.status == 2, outcome
        assert outcome.stderr.count("\n") == 1
        return outcome.stderr

    return message


@pytest.fixture(scope="session")
def blobs():
    """`blobs()` gives overlapping classes as (X, y), the same on every rank."""

    def make(count=90, width=4, classes=2, seed=0):
        random = np.random.default_rng(seed)
        y = random.permutation(count) % classes
        X = random.normal(size=(classes, width))[y] + random.normal(size=(count, width))
        return (X * (random.random(X.shape) < 0.8)).round(4), y

    return make


@pytest.fixture(scope="session")
def spread():
    """`spread(X, y)` deals whole arrays out to the ranks, as a Dataset."""

    def make(X, y=None, weights=None):
        own = block_range(X.shape[0], WORLD)
        parts = (a if a is None else a[own.start : own.stop] for a in (X, y, weights))
        return svm.Dataset.from_arrays(*parts)

    return make


@pytest.fixture(scope="session")
def libsvm_text():
    def text(X, y):
        pairs = ([f"{j + 1}:{x}" for j, x in enumerate(row) if x] for row in X)
        return "".join(" ".join([str(k), *row]) + "\n" for k, row in zip(y, pairs, strict=True))

    return text


@pytest.fixture(scope="session")
def content():
    """`content(data)` lists all ranks' samples as (label, {index: value})."""

    def samples(data):
        rows, own = data.rows, []
        for i in range(rows.count):
            part = slice(*rows.starts[i : i + 2])
            pairs = zip(data.features[rows.columns[part]], rows.values[part], strict=True)
            own.append((data.classes[data.labels[i]] if data.classes else None, dict(pairs)))
        return [sample for part in data.comm.allgather(own) for sample in part]

    return samples

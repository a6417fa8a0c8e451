"""Damaged files are read or refused: no other exception, hang or large allocation."""

import contextlib
import os
import random
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import svm
from mprgp_petsc import InputError
from svm.readers.text import read_weights

ROUNDS = 6 * int(os.environ.get("MPRGP_EXAMPLES", "25"))
PIECES = [
    *(bytes([byte]) for byte in b':,;"#\n\r\t -+.e0[]{}\x00\xff'),
    *(b"9" * 30, b"1e400", b"nan", b"null", b"qid:", b"\x7f\xff\xff\xff", b"\xff" * 4, b"[" * 5000),
]
PETSC = b"".join(
    np.array(numbers, kind).tobytes()
    for numbers, kind in [
        ([1211216, 2, 3, 3, 2, 1, 0, 2, 1], ">i4"),
        ([1, 2, 3], ">f8"),
        ([1211214, 2], ">i4"),
        ([1, -1], ">f8"),
    ]
)
TWO = svm.Dataset.from_arrays([[1.0], [2.0]], [0, 1], comm=MPI.COMM_SELF)


def read_samples(path):
    data = svm.read_dataset(path)
    assert np.isfinite(data.rows.values).all()
    assert data.rows.starts[-1] == data.rows.columns.size == data.rows.values.size
    assert set(data.rows.columns) == set(range(data.features.size))


def use_model(path):
    assert svm.load_model(path).predict(TWO).shape == (2,)


def damaged(content, generator):
    for _ in range(generator.randint(1, 4)):
        start, piece = generator.randrange(len(content) + 1), generator.choice([b"", *PIECES])
        removed = generator.choice([0, 1, len(piece), len(piece), 5, 30])
        content = content[:start] + piece + content[start + removed :]
    return content


@pytest.mark.parametrize(
    ("name", "content", "read"),
    [
        ("data", b"+1 1:0.5 3:-2e1 # note\n-1 qid:3 9:1 2:4\nword 0:1\n", read_samples),
        ("data.csv", b'Title\na,"b",y\n0.5,-2,"u v"\n1e3,0,w\n', read_samples),
        ("data.csv", b"1,5;2;0\n3;4,25;1\n", read_samples),
        ("data.bin", PETSC, read_samples),
        ("weights", b"weight\n1.5\n2\n", lambda path: read_weights(path, TWO)),
        (
            "model",
            Path(__file__).with_name("data").joinpath("model-1.json").read_bytes(),
            use_model,
        ),
    ],
    ids=["libsvm", "csv", "semicolons", "petsc", "weights", "model"],
)
def test_damaged_files(folder, name, content, read):
    path, generator = folder / name, random.Random(0)
    path.write_bytes(content)
    read(path)
    tracemalloc.start()
    try:
        for _ in range(ROUNDS):
            path.write_bytes(damaged(content, generator))
            with contextlib.suppress(InputError):
                read(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()

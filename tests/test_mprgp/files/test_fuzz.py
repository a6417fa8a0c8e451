"""The parsers that are ours answer any file with its numbers or an InputError, in little memory."""

import re
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from mprgp_petsc import InputError
from mprgp_petsc.files import read_matrix, read_model, read_vector
from mprgp_petsc.files.matrix_market import read_matrix_market

many = settings(max_examples=8 * settings.default.max_examples)

WORDS = [*"0123 \n\t,;.-\"'#%[e\0é²", "inf", "nan", "1e999", "2000000000", "9" * 30, "1,5", "\r"]
HEADERS = ["array", "coordinate"], ["real", "pattern"], ["general", "symmetric", "skew-symmetric"]
INTEGERS = [1211214, 1211216, 1211218, -1, 0, 1, 2, 3, 2**31 - 1, -(2**31)]
MPS = re.findall(
    r"\S+|\n",
    "OBJSENSE MAX\nOBJNAME c\nROWS\nN c\nE e\nCOLUMNS\nx c 1 e 2\nRHS\nr e inf\nRANGES\nr e 1\n"
    "BOUNDS\nUP b x 1\nQMATRIX\nx x 1\nENDATA\n",
)

texts = st.lists(st.sampled_from(WORDS), max_size=30).map("".join)
sizes = st.sampled_from([0, 1, 2, 3, 10**8, 10**17])


def survives(read, path, content):
    path.write_bytes(content)
    tracemalloc.start()
    try:
        with suppress(InputError):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@many
@given(content=texts.map(str.encode) | st.binary(max_size=40))
@pytest.mark.parametrize("read", [read_vector, read_matrix])
def test_text(tmp_path, read, content):
    survives(read, tmp_path / "fuzz", content)


@many
@given(
    header=st.tuples(*map(st.sampled_from, HEADERS)),
    shape=st.lists(sizes, min_size=2, max_size=3),
    body=texts | st.lists(st.sampled_from(["1\n", "1 1\n", "2 1 3\n", "1 2 3\n"])).map("".join),
)
def test_matrix_market(tmp_path, header, shape, body):
    text = f"%%MatrixMarket matrix {' '.join(header)}\n{' '.join(map(str, shape))}\n{body}"
    survives(read_matrix_market, tmp_path / "fuzz", text.encode())


@many
@given(
    changes=st.dictionaries(st.integers(0, 17), st.sampled_from(INTEGERS), max_size=3),
    width=st.sampled_from([4, 8]),
    length=st.none() | st.integers(1, 80),
)
@pytest.mark.parametrize("read", [read_vector, read_matrix])
def test_petsc_binary(tmp_path, read, changes, width, length):
    zero = [0] * (8 // width)
    words = [1211216, 2, 2, 2, 1, 1, 0, 1, *zero * 2, 1211214, 2, *zero * 2]
    words = [changes.get(place, word) for place, word in enumerate(words)]
    survives(read, tmp_path / "fuzz", np.array(words, f">i{width}").tobytes()[:length])


@many
@given(
    changes=st.dictionaries(st.integers(0, len(MPS) - 1), st.sampled_from(MPS + WORDS), max_size=3)
)
def test_mps(tmp_path, changes):
    text = " ".join(changes.get(place, word) for place, word in enumerate(MPS))
    survives(read_model, tmp_path / "fuzz.mps", text.replace("\n ", "\n").encode())


@given(
    table=arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(allow_nan=False)),
    separator=st.sampled_from([" ", ",", ", ", ";", "\t"]),
    header=st.sampled_from(["", "a title"]),
)
def test_what_numpy_writes_is_read_back(tmp_path, table, separator, header):
    np.savetxt(tmp_path / "table", table, delimiter=separator, header=header, comments="")
    assert read_matrix(tmp_path / "table").toarray().tolist() == table.tolist()

import bz2
import gzip
import lzma

import pytest
from hypothesis import given
from hypothesis import strategies as st

import svm
from mprgp_petsc import InputError
from svm.readers import lines

from support import on_1_2_3_ranks

CLEAN = "+1 1:0.5 3:-2\n-1 2:1e-3\n+1 1:4\n-1 3:7 12:1\n"
SAMPLES = [("+1", {1: 0.5, 3: -2}), ("-1", {2: 1e-3}), ("+1", {1: 4}), ("-1", {3: 7, 12: 1})]
SAVED = {
    "clean": CLEAN.encode(),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "no final newline": CLEAN.strip().encode(),
    "gz": gzip.compress(CLEAN.encode()),
    "bz2": bz2.compress(CLEAN.encode("utf-8-sig")),
    "xz": lzma.compress(CLEAN.encode()),
}


@on_1_2_3_ranks
@pytest.mark.parametrize("block_bytes", [1, 7, 1000])
def test_however_it_was_saved(write, content, monkeypatch, block_bytes):
    monkeypatch.setattr(lines, "BLOCK_BYTES", block_bytes)
    for name, saved in SAVED.items():
        assert content(svm.read_dataset(write("data", saved))) == SAMPLES, name


@on_1_2_3_ranks
def test_liberties_of_the_format(write, content):
    text = "# about\n1 0:2 4:1\n\n2 7:1 2:3 # note\n  1\tqid:4\t5:0\t6:+.5\n2\n1 3000000000:1\n"
    assert content(svm.read_dataset(write("data", text))) == [
        ("1", {0: 2, 4: 1}),
        ("2", {2: 3, 7: 1}),
        ("1", {6: 0.5}),
        ("2", {}),
        ("1", {3_000_000_000: 1}),
    ]


@on_1_2_3_ranks
@pytest.mark.parametrize(
    ("labels", "classes"),
    [
        ("+1 -1 1.0", ("-1", "+1")),
        ("1 0 1", ("0", "1")),
        ("10 9 10", ("9", "10")),
        ("spam ham süß", ("ham", "spam", "süß")),
    ],
)
def test_classes_do_not_depend_on_the_order_of_rows(write, labels, classes):
    for order in (labels.split(), labels.split()[::-1]):
        path = write("data", "".join(f"{label} 1:1\n" for label in order))
        assert svm.read_dataset(path).classes == classes


@on_1_2_3_ranks
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_bad_lines_are_refused_with_their_number(write, end):
    for line, cause in [
        ("1 2:1 2:3", "index 2 appears twice"),
        ("1 5:0 2:1 5:3", "index 5 appears twice"),
        ("1 2:nan", "no finite number"),
        ("1 2:1e999", "no finite number"),
        ("1 2:1,5", "no finite number"),
        ("1 2:", "no finite number"),
        ("1 2", "expected index:value"),
        ("1 -2:1", "expected index:value"),
        ("1 99999999999999999999999:1", "limit of 4,294,967,295"),
        ("nan 2:1", "label is missing"),
        ("2:1 3:1", "label is missing"),
        ("-", "cut off"),
        ("1,2 3:1", "several labels"),
    ]:
        text = (CLEAN * 3 + "\n" + line + "\n" + CLEAN).replace("\n", end)
        with pytest.raises(InputError, match=f"data, line 14: .*{cause}"):
            svm.read_dataset(write("data", text))


@on_1_2_3_ranks
def test_a_cut_off_archive_is_refused(write):
    with pytest.raises(InputError, match="cannot read"):
        svm.read_dataset(write("data.gz", SAVED["gz"][:-12]))


@on_1_2_3_ranks
@given(
    numbers=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=20),
    style=st.sampled_from(["{!r}", "{:.3e}", "{:.6f}", "{:+.14E}", "{:.25g}"]),
)
def test_numbers_are_rounded_as_python_does(write, content, numbers, style):
    texts = [style.format(number / 2) for number in numbers]
    data = svm.read_dataset(write("data", "".join(f"1 1:{text}\n" for text in texts)))
    assert [row.get(1, 0) for _, row in content(data)] == list(map(float, texts))

import gzip

import highspy
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from mprgp_petsc import InputError
from mprgp_petsc.files import read_model, read_problem
from mprgp_petsc.toolkit.petsc import local_rows

from support import WORLD, gathered, on_1_2_3_ranks, shared

QPS = """NAME sample
ROWS
 N cost
 E total
 L cap
COLUMNS
    x cost 1 total 1
    x cap 3
    y cost -2 total 1
RHS
    rhs total 1 cap 6
    rhs cost -10
RANGES
    range cap 4
BOUNDS
 FR bound x
 UP bound y 5
QUADOBJ
    x x 4
    x y 1
    y y 2
ENDATA
"""
ARRAYS = {
    "P": np.array([[4, 1], [1, 2]]),
    "q": np.array([1, -2], dtype=np.int8),
    "r": np.uint8(10),
    "A": np.array([[0, 1], [1, 1], [3, 0], [1, 0], [2, 2]]),
    "l": [0, 1, 2, -1e20, -1e30],
    "u": [5, 1, 6, 1e20, np.inf],
}
SAVERS = {
    "p.qps": lambda path: path.write_text(QPS),
    "P.MPS.gz": lambda path: path.write_bytes(gzip.compress(QPS.strip().encode("utf-16"))),
    "windows": lambda path: path.write_text(QPS, newline="\r\n"),
    "p.npz": lambda path: np.savez(path, **ARRAYS),
    "p.mat": lambda path: scipy.io.savemat(path, ARRAYS | {"P": sp.csc_matrix(ARRAYS["P"] * 1.0)}),
}


@on_1_2_3_ranks
@pytest.mark.parametrize("name", SAVERS)
def test_one_problem_in_each_format(folder, name):
    if WORLD.rank == 0:
        SAVERS[name](folder / name)
    loaded = read_problem(folder / name)
    qp = loaded.qp
    matrices = [gathered(local_rows(M).toarray()).tolist() for M in (qp.A, qp.eq[0], qp.ineq[0])]
    vectors = [gathered(v).tolist() for v in (qp.b, qp.lower, qp.upper, qp.eq[1], *qp.ineq[1:])]
    qp.destroy()
    assert matrices == [[[4, 1], [1, 2]], [[1, 1]], [[3, 0]]]
    assert vectors == [[-1, 2], [-np.inf, 0], [np.inf, 5], [1], [2], [6]]
    assert loaded.objective(1.0) == 11


@pytest.mark.parametrize("name", ["CVXQP1_S", "GENHS28", "LOTSCHD"])
def test_public_problems_are_the_same_in_both_formats(name):
    text = read_model(shared(f"data/qp/qps/{name}.QPS"))
    binary = read_model(shared(f"data/qp/maros-meszaros/{name}.mat"))
    for part, value in vars(text).items():
        expected = getattr(binary, part)
        if sp.issparse(value):
            value, expected = value.toarray(), expected.toarray()
        assert value == pytest.approx(expected), part


def test_public_problems_are_read_as_highs_reads_them(tmp_path):
    for path in sorted(shared("data/qp/qps").iterdir()):
        (tmp_path / "p.mps").write_bytes(path.read_bytes())
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.readModel(str(tmp_path / "p.mps"))
        ours, theirs = read_model(path), highs.getModel()
        lp = theirs.lp_
        for matrix, stored in ((ours.C, lp.a_matrix_), (sp.tril(ours.P), theirs.hessian_)):
            expected = sp.csc_matrix((stored.value_, stored.index_, stored.start_), matrix.shape)
            assert (matrix != expected).nnz == 0, path
        assert ours.r == lp.offset_
        vectors = (ours.q, ours.lower, ours.upper, ours.row_lower, ours.row_upper)
        expected = (lp.col_cost_, lp.col_lower_, lp.col_upper_, lp.row_lower_, lp.row_upper_)
        assert list(map(list, vectors)) == list(map(list, expected)), path


MAXIMUM = {"maximize": True, "P": [[-4, -1], [-1, -2]], "q": [-1, 2], "r": -10}


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        ("ROWS", "OBJSENSE MAXIMIZE\nROWS", MAXIMUM),
        ("ROWS", "OBJSEN\nmax\nROWS", MAXIMUM),
        ("NAME", "*SENSE:Maximize\nNAME", MAXIMUM),
        ("ROWS", "OBJSENSE\n    MINIMIZE\nROWS", {}),
        ("ROWS", "OBJNAME\n cost\nROWS\n N other", {}),
        ("ROWS", "OBJNAME cost\nROWS\n N other", {}),
        ("ROWS", "ROWS\n N other", {"q": [0, 0], "r": 0}),
        (" x", " NAME", {}),
        (" y", " RHS", {}),
        (" bound ", " ", {}),
        ("    ", "", {}),
        ("x cap 3\n    y cost -2 total 1", "y cost -2 total 1\n    x cap 3D0", {}),
        ("QUADOBJ", "ENDATA\nNAME sample\nQSECTION cost", {}),
        ("QUADOBJ", "QMATRIX\n y x 1", {}),
        ("x y 1", "x y 1e-17", {"P": [[4, 1e-17], [1e-17, 2]]}),
        ("range cap 4", "range total -4", {"row_lower": [-3, -np.inf]}),
        ("range cap 4", "range total 4 cap -1", {"row_lower": [1, 5], "row_upper": [5, 6]}),
        ("UP bound y 5", "FX bound y -5", {"lower": [-np.inf, -5], "upper": [np.inf, -5]}),
        ("y 5", "y -5\n MI bound y", {"lower": [-np.inf] * 2, "upper": [np.inf, -5]}),
    ],
)
def test_what_a_qps_file_says_is_honoured(tmp_path, old, new, changes):
    def read(text):
        (tmp_path / "p.qps").write_text(text)
        parts = vars(read_model(tmp_path / "p.qps")).items()
        return {k: np.array(v.toarray() if sp.issparse(v) else v).tolist() for k, v in parts}

    assert read(QPS.replace(old, new)) == read(QPS) | changes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (QPS[:-12], "cannot read"),
        (QPS.replace("x cap 3", "x cap 3,5"), "3,5"),
        (QPS.replace("-2 total", "-2 totl"), '"totl" in COLUMNS section is not defined'),
        (QPS.replace("UP bound", "UI bound"), "integer"),
        (QPS.replace("ENDATA", "QCMATRIX cap\n    x x 1\nENDATA"), "Quadratic rows"),
        (QPS.replace("bound y", "bound z"), 'line 17: "z" in BOUNDS section is not defined'),
        (QPS.replace("x y 1", "x z 1"), 'line 20: "z" in QUADOBJ section is not defined'),
        (QPS.replace("x y 1", "x y 1\n y x 1"), r"\(y, x\) twice; it holds one triangle"),
        (QPS.replace("QUADOBJ", "QMATRIX"), "not symmetric"),
        (QPS.replace("ROWS", "OBJSENSE MXA\nROWS"), "line 2: expected MAX or MIN"),
        (QPS.replace("ROWS", "OBJNAME cap\nROWS"), "no row of type N"),
        (QPS.replace("RANGES", "RANGE"), "line 13: 'RANGE' is neither"),
        (QPS.replace("rhs cost", "other cost"), "two sets"),
        (QPS.replace(" L cap", " L cap\n G cap"), "declared twice"),
        (QPS.replace("y 5", "y 5\n UP bound y 3"), "line 18: an earlier line"),
        (QPS.replace("y 5", "y -5"), "upper bound below 0"),
        ("NAME\nROWS\nCOLUMNS\nENDATA\n", "no unknowns"),
    ],
)
def test_qps_refusals(tmp_path, text, message):
    (tmp_path / "p.qps").write_text(text)
    with pytest.raises(InputError, match=message):
        read_model(tmp_path / "p.qps")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"q": None}, "lacks q"),
        ({"P": np.eye(3)}, r"P in \S+ has the shape \(3, 3\)"),
        ({"P": 1j * np.eye(2)}, "complex"),
        ({"u": [1, 2]}, r"u in \S+ has the shape"),
        ({"l": [0, np.nan, 0, 0, 0]}, r"l in \S+ is not a number at 1"),
        ({"q": "text"}, "other than numbers"),
    ],
)
def test_mat_refusals(tmp_path, change, message):
    arrays = {name: value for name, value in (ARRAYS | change).items() if value is not None}
    scipy.io.savemat(tmp_path / "p.mat", arrays)
    with pytest.raises(InputError, match=message):
        read_model(tmp_path / "p.mat")

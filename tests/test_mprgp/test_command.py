import csv
import json
from xml.etree import ElementTree

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from mprgp_petsc.__main__ import main
from mprgp_petsc.toolkit.parallel import on_root

from support import WORLD, launch, on_1_2_3_ranks, shared

FILES = {
    "A.txt": "2 0 0\n0 2 0\n0 0 2\n",
    "b.txt": "2 4 6\n",
    "lower.txt": "-1e20\n-inf\n3.5\n",
    "ones.txt": "1 1 1\n",
    "column.txt": "1\n1\n1\n",
    "short.txt": "1 2\n",
    "triangle.txt": "2 1 0\n0 2 1\n0 0 2\n",
    "flat.txt": "1 0 0\n0 1 0\n0 0 0\n",
    "best.qps": "NAME\nOBJSENSE\n MAX\nROWS\n N gain\nCOLUMNS\n x gain 4\nRHS\n rhs gain -1\n"
    "QUADOBJ\n x x -2\nENDATA\n",
    "x.txt": "earlier\n",
}
BASE = "-A A.txt -b b.txt"


@pytest.fixture
def qp(command, folder, monkeypatch):
    """Runs mprgp-qp in a folder that holds FILES."""
    on_root(WORLD, lambda: [(folder / name).write_text(text) for name, text in FILES.items()])
    monkeypatch.chdir(folder)
    return lambda line, *more: command(main, *line.split(), *more)


@on_1_2_3_ranks
@pytest.mark.parametrize(
    ("constraints", "x"),
    [
        ("", [1, 2, 3]),
        ("-lower -inf -upper 1.5 -x0 7", [1, 1.5, 1.5]),
        ("-lower lower.txt -upper 1e20 -x0 ones.txt", [1, 2, 3.5]),
        ("-B ones.txt -c 3", [0, 1, 2]),
        ("-B column.txt -c 3 -upper 1.5", [0.25, 1.25, 1.5]),
        ("-C ones.txt -C_upper 0", [-1, 0, 1]),
        ("-C A.txt -C_lower lower.txt -C_upper 5 -B ones.txt -c 6", [1.25, 2.25, 2.5]),
    ],
)
def test_parts_from_files(qp, constraints, x):
    outcome = qp(f"{BASE} {constraints} -solution x.txt -smalbe_rtol 1e-9")
    assert outcome.status == 0, outcome.stderr
    assert np.loadtxt("x.txt") == pytest.approx(x, abs=1e-6)
    assert outcome.report["objective"] == pytest.approx(np.dot(x, x) - np.dot(x, [2, 4, 6]))
    assert max(outcome.report["kkt"].values()) < 1e-5
    assert outcome.stdout.count("KKT residuals") == 1


@on_1_2_3_ranks
def test_the_multipliers_are_written(qp):
    rows = "-B ones.txt -c 3 -C flat.txt -C_upper 1 -upper 1.75"
    files = "-bound_multipliers z.npy -eq_multipliers mu.txt -ineq_multipliers y.mtx"
    assert qp(f"{BASE} {rows} {files}").status == 0
    # x = (0.25, 1, 1.75)
    assert np.loadtxt("mu.txt") == pytest.approx(1.5)
    assert scipy.io.mmread("y.mtx").ravel() == pytest.approx([0, 0.5, 0], abs=1e-9)
    assert np.load("z.npy") == pytest.approx([0, 0, -1], abs=1e-9)
    assert "no equalities" in qp(f"{BASE} -eq_multipliers mu.txt").stderr


@on_1_2_3_ranks
def test_an_option_without_effect_is_warned_of_once(qp):
    outcome = qp(f"{BASE} -smalbe_rho 5 -smalbe_atol 100")
    assert (outcome.status, outcome.report["method"], outcome.report["cg_steps"]) == (0, "mprgp", 0)
    (warning,) = outcome.report["warnings"]
    assert "-smalbe_rho" in warning and outcome.stderr == f"mprgp-qp: warning: {warning}\n"


@on_1_2_3_ranks
def test_a_maximum_is_reported_in_the_files_own_sense(qp):
    outcome = qp("-problem best.qps")  # 1 + 4x - x² is 5 at x = 2
    assert outcome.report["objective"] == pytest.approx(5)
    assert "objective 5," in outcome.stdout


@on_1_2_3_ranks
@pytest.mark.parametrize("name", ["box/BIGGSB1.mat", "maros-meszaros/HS52.mat", "qps/HS21.QPS"])
def test_public_problems_with_a_constant_term(qp, name):
    with open(shared("expected/qp.csv")) as file:
        expected = {row["file"]: float(row["objective"]) for row in csv.DictReader(file)}
    outcome = qp("-smalbe_rtol 1e-8 -problem", shared(f"data/qp/{name}"))
    assert outcome.status == 0
    assert outcome.report["objective"] == pytest.approx(expected[name], rel=1e-6)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("name", ["1138_bus", "bcsstk14"])
def test_stiff_matrices_converge_with_default_settings(qp, name):
    path = shared(f"data/mtx/{name}.mtx")
    A = sp.csr_matrix(scipy.io.mmread(path))
    b = A @ np.random.default_rng(0).normal(size=A.shape[0])
    on_root(WORLD, lambda: np.save("b.npy", b))
    assert qp("-b b.npy -lower -1 -upper 1 -solution x.npy -A", path).status == 0
    x = np.load("x.npy")
    g = A @ x - b
    g[((x == -1) & (g > 0)) | ((x == 1) & (g < 0))] = 0
    assert np.abs(x).max() == 1
    assert np.linalg.norm(g) <= 1e-6 * np.linalg.norm(b)


@on_1_2_3_ranks
@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("-gallery torsion -n 9 -mprgp_max_it 2", "max_iterations"),
        ("-A flat.txt -b b.txt -lower 0", "unbounded"),
        (f"{BASE} -upper 1 -B ones.txt -c 9", "infeasible"),
    ],
)
def test_failure_to_converge_is_status_1(qp, line, reason):
    outcome = qp(line)
    assert (outcome.status, outcome.report["reason"]) == (1, reason)
    assert "NOT converged" in outcome.stdout


@on_1_2_3_ranks
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "give one of"),
        (f"{BASE} -gallery torsion", "give one of"),
        ("-gallery torsion -lower 0", "-lower needs -A"),
        ("-gallery torsoin", "one of torsion"),
        ("-A A.txt", "-A needs -b"),
        (f"{BASE} -B ones.txt", "-B needs -c"),
        (f"{BASE} -C ones.txt", "-C needs -C_lower or -C_upper"),
        (f"{BASE} -mprgp_rtoll 1", "did you mean -mprgp_rtol?"),
        (f"{BASE} -lower 0,5", "-lower 0,5 is neither a number nor a file"),
        (f"{BASE} -lower 2 -upper 1", "lower[0] = 2.0 and upper[0] = 1.0"),
        (f"{BASE} -x0 short.txt", "-x0 short.txt has 2 values, but there are 3 unknowns"),
        (f"{BASE} -B short.txt -c 0", "-B short.txt is 1 x 2, but there are 3 unknowns"),
        (f"{BASE} -upper x.txt", "would overwrite x.txt"),
        (f"{BASE} -plot history.doc", ".png"),
        (f"{BASE} -solution x.xlsx", "end its name with .txt"),
        (f"{BASE} -solution nowhere/x.txt", "cannot write"),
        ("-A A.txt -b short.txt", "-b short.txt has 2 values, but -A A.txt has 3 rows"),
        ("-A ones.txt -b b.txt", "square"),
        ("-A triangle.txt -b b.txt", "upper triangle"),
        ("-A absent.mtx -b b.txt", "no such file"),
        ("-problem A.txt", "with -A and -b"),
    ],
)
def test_refusals_are_one_line_and_leave_the_output(qp, folder, line, message):
    outcome = qp(f"-solution x.txt {line}")
    assert (outcome.status, outcome.report) == (2, None)
    assert message in outcome.stderr
    assert outcome.stderr.count("\n") == 1
    assert (folder / "x.txt").read_text() == "earlier\n"


@on_1_2_3_ranks
def test_a_solution_is_a_start_that_needs_no_step(qp):
    first = qp("-gallery bearing -n 12 -solution x.petsc").report
    second = qp("-gallery bearing -n 12 -x0 x.petsc -solution x.petsc").report
    assert first["cg_steps"] > second["cg_steps"] == 0
    assert second["objective"] == pytest.approx(first["objective"])


@on_1_2_3_ranks
def test_a_checkpoint_resumes_its_own_problem_only(qp):
    assert not qp(f"{BASE} -upper 2 -checkpoint state -mprgp_max_it 1").report["resumed"]
    resumed = qp(f"{BASE} -upper 2 -checkpoint state").report
    assert resumed["resumed"]
    assert resumed["objective"] == pytest.approx(-13)
    for other in (f"{BASE} -upper 3", "-A flat.txt -b b.txt -upper 2", "-gallery torsion -n 2"):
        assert "different problem" in qp(f"{other} -checkpoint state").stderr


def test_a_checkpoint_from_two_ranks_resumes_on_one(qp, folder):
    words = ["-problem", shared("data/qp/box/OBSTCLAE.mat"), "-checkpoint", "state"]
    begun = launch("-m", "mprgp_petsc", *words, "-mprgp_max_it", 5, "-report", "r.json", ranks=2)
    assert begun.status == 1, begun.stderr
    assert json.loads((folder / "r.json").read_text())["ranks"] == 2
    resumed = qp("", *words).report
    assert resumed["resumed"]
    assert resumed["objective"] == pytest.approx(1.74827003)


@pytest.mark.parallel([1, 2])
def test_the_plot_marks_each_kind_of_step_that_was_taken(qp):
    outcome = qp("-gallery torsion -n 20 -x0 1 -plot history.svg")
    keeping_comments = ElementTree.XMLParser(target=ElementTree.TreeBuilder(insert_comments=True))
    drawing = ElementTree.parse("history.svg", keeping_comments)
    labels = {comment.text.strip() for comment in drawing.iter(ElementTree.Comment)}
    for kind in ("CG", "expansion", "proportioning"):
        assert (kind in labels) == (outcome.report[f"{kind.lower()}_steps"] > 0)


@pytest.mark.parametrize("option", ["-mprgp_rtol", "-smalbe_rtol"])
@pytest.mark.parametrize("constraints", ["", "-B row.npy -c 0 -smalbe_factorize 0"])
def test_either_tolerance_applies_to_any_problem(qp, option, constraints):
    np.save("A.npy", np.diag(np.linspace(1, 9, 50)))
    np.save("b.npy", np.ones(50))
    np.save("row.npy", np.arange(50))
    line = f"-A A.npy -b b.npy -mprgp_published {constraints} {option}"
    loose, tight = (qp(line, rtol).report["kkt"]["stationarity"] for rtol in (1e-2, 1e-11))
    assert tight < 1e-9 < 1e-5 < loose


@on_1_2_3_ranks
def test_a_matrix_too_large_to_solve_with_is_refused(qp, monkeypatch):
    monkeypatch.setattr("mprgp_petsc.toolkit.limits.node_memory", lambda: 500.0)
    outcome = qp(BASE)
    assert outcome.status == 2
    assert "solving with -A A.txt needs about" in outcome.stderr


def test_the_report_has_the_promised_keys(qp):
    promised = "converged reason objective hessian_products cg_steps expansion_steps "
    promised += "proportioning_steps setup_seconds solve_seconds ranks unknowns kkt"
    assert set(promised.split()) <= qp("-gallery obstacle3d -n 4").report.keys()

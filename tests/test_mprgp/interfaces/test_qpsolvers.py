import runpy

import numpy as np
import pytest
import qpsolvers
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from mprgp_petsc import solve_qpsolvers

from support import ROOT


@given(seed=st.integers(0, 1000), kept=st.sets(st.sampled_from(["G", "A", "lb", "ub"])))
@pytest.mark.parametrize("matrix", [np.array, sp.csc_matrix])
def test_solution_and_multipliers_agree_with_piqp(matrix, seed, kept):
    random = np.random.default_rng(seed)
    root, G, A = (random.normal(size=(rows, 6)) for rows in (9, 3, 2))
    inside = random.uniform(-0.2, 0.2, 6)
    parts = {
        "G": {"G": matrix(G), "h": G @ inside + 0.1},
        "A": {"A": matrix(A), "b": A @ inside},
        "lb": {"lb": np.full(6, -0.3)},
        "ub": {"ub": np.full(6, 0.3)},
    }
    constraints = {key: value for name in kept for key, value in parts[name].items()}
    problem = qpsolvers.Problem(matrix(root.T @ root), 5 * random.normal(size=6), **constraints)

    ours = solve_qpsolvers(problem, rtol=1e-10)

    theirs = qpsolvers.solve_problem(problem, "piqp", eps_abs=1e-11, eps_rel=0)
    assert ours.found
    assert ours.is_optimal(1e-6)
    assert ours.obj == pytest.approx(theirs.x @ (problem.P @ theirs.x / 2 + problem.q), abs=1e-6)
    for name in ("x", "y", "z", "z_box"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), abs=1e-4), name


def test_an_infeasible_problem_is_not_found():
    rows = {"A": np.ones(2), "b": np.array([5.0]), "ub": np.ones(2)}
    solution = solve_qpsolvers(qpsolvers.Problem(np.eye(2), np.zeros(2), **rows))
    assert solution.found is False
    assert solution.extras["reason"] == "infeasible"


def test_example():
    names = runpy.run_path(ROOT / "scripts/examples/qpsolvers_portfolio.py")
    expected = qpsolvers.solve_problem(names["problem"], "piqp", eps_abs=1e-11, eps_rel=0)
    assert names["solution"].x == pytest.approx(expected.x, abs=1e-5)
    assert names["solution"].is_optimal(1e-7)

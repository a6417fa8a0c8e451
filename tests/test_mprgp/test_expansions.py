import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from mprgp_petsc import EXPANSIONS, solve

from problems import boxes, random_box
from support import WORLD, on_1_2_3_ranks


@on_1_2_3_ranks
@pytest.mark.parametrize("published", [False, True])
@pytest.mark.parametrize("expansion", EXPANSIONS)
def test_every_strategy_agrees_with_an_active_set_solver(expansion, published):
    box = random_box(1)
    box = box._replace(upper=box.upper + 0.01)  # SciPy takes no fixed variables
    root = np.linalg.cholesky(box.A)
    expected = lsq_linear(root.T, np.linalg.solve(root, box.b), box[2:], "bvls", tol=1e-14).x
    result = solve(*box, rtol=1e-10, expansion=expansion, published=published, comm=WORLD)
    assert result.expansion_steps > 0
    np.testing.assert_allclose(result.x, expected, atol=1e-7)


@pytest.mark.parametrize("expansion", EXPANSIONS)
@given(boxes(), st.sampled_from([0.2, 1.0, 1.9, 2.0]))
def test_random_problems_meet_the_optimality_conditions(expansion, box, alpha):
    box.assert_solved_by(solve(*box, expansion=expansion, alpha=alpha))


@pytest.mark.parallel([2, 3])
@given(boxes(), st.sampled_from(EXPANSIONS))
def test_random_problems_in_parallel(box, expansion):
    box.assert_solved_by(solve(*box, expansion=expansion, comm=WORLD))


@pytest.mark.parametrize("expansion", EXPANSIONS)
def test_the_products_are_those_of_the_papers_operation_count(expansion):
    r = solve(*random_box(2), expansion=expansion, published=True)
    each = 3 if expansion.endswith("-opt") else 2
    assert r.hessian_products == 1 + r.cg_steps + r.proportioning_steps + each * r.expansion_steps
    assert (r.norm_products > 0) == (expansion not in ("projcg", "gfgf-opt", "bb"))


def test_the_barzilai_borwein_step_is_that_of_its_formula():
    A, b, seen = np.array([[2.0, 1, 0], [1, 4, 1], [0, 1, 9]]), np.array([6.0, 1, 2]), []
    solve(
        A,
        b,
        -1,
        1,
        expansion="bb",
        alpha=1,
        published=True,
        monitor=lambda p: seen.append(p.x.array_r.copy()),
    )
    s = b / 6  # from 0 along −g, until the first component reaches 1
    free_gradient = (A @ s - b) * [0, 1, 1]
    np.testing.assert_allclose(seen[1], np.clip(s - s @ s / (s @ A @ s) * free_gradient, -1, 1))


def test_the_fixed_step_never_raises_the_cost():
    box, costs = random_box(3, condition=1e4), []
    solve(*box, expansion="fixed", monitor=lambda p: costs.append(box.cost(p.x.array_r)))
    assert len(costs) > 20
    assert np.diff(costs).max() < 1e-14


def test_the_fallback_steps_in_only_outside_published_mode():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(200, 6)) + 0.3
    problem = (Z @ Z.T, np.ones(200), 0, 1)
    guarded, published = solve(*problem, pc_type="none"), solve(*problem, published=True)
    assert guarded.converged
    assert guarded.fallback_steps > 0 == published.fallback_steps

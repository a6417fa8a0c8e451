"""Bound-constrained problems as users bring them."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import mprgp_petsc
from mprgp_petsc import EXPANSIONS, InputError, Reason

from problems import random_box
from support import WORLD, on_1_2_3_ranks

INF = np.inf
SPD = np.array([[4.0, 1, 0], [1, 3, 1], [0, 1, 2]])
B = np.array([-9.0, -9, 1])


def solve(*arguments, **keywords):
    return mprgp_petsc.solve(*arguments, comm=WORLD, **keywords)


def solution(*arguments, **keywords):
    result = solve(*arguments, **keywords)
    assert result.converged, result.summary()
    return result.x


@on_1_2_3_ranks
@pytest.mark.parametrize("published", [False, True])
def test_a_proportioning_step_stops_at_the_opposite_bound(published):
    assert_array_equal(solution(np.eye(2), [5, 5], 0, 1, x0=[0, 0], published=published), [1, 1])


@on_1_2_3_ranks
def test_infinite_scalar_and_absent_bounds():
    assert_allclose(solution(SPD, B, [-1, -INF, -1]), [-1, -3.4, 2.2], atol=1e-5)
    assert_allclose(solution(SPD, B, -1, 0.5), [-1, -1, 0.5])
    assert_allclose(solution(SPD, B, -1e20, 1e20), np.linalg.solve(SPD, B))
    unconstrained = solve(SPD, B)
    assert_allclose(unconstrained.x, np.linalg.solve(SPD, B))
    assert unconstrained.iterations == unconstrained.cg_steps == 3


@on_1_2_3_ranks
@pytest.mark.parametrize("none", [1e20, 1e30, np.finfo(float).max])
def test_a_huge_bound_is_none(none):
    assert solve(np.diag([1.0, 0]), [0, 1], 0, none).reason is Reason.UNBOUNDED
    rows = ([[1, 1, 0], [0, 1, 1]], [-none, -none], [-6, none])
    plain = solution(SPD, B, ineq=([[1, 1, 0]], None, -6))
    assert_allclose(solution(SPD, B, -none, none, ineq=rows), plain)


@on_1_2_3_ranks
def test_fixed_components_stay_fixed():
    assert_allclose(solution(SPD, B, [2, -INF, 3], [2, INF, 3]), [2, -14 / 3, 3])
    assert_array_equal(solution(SPD, B, B, B), B)


@on_1_2_3_ranks
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_without_a_load_the_tolerance_still_means_something(scale):
    x = solution(scale * SPD, np.zeros(3), [1, -INF, -INF], x0=[1e6, 1e6, -1e6])
    assert_allclose(x, [1, -0.4, 0.2], atol=1e-5)
    assert_array_equal(solution(scale * SPD, np.zeros(3), -1, 1, x0=[1, 0.5, 0.1]), 0)


@on_1_2_3_ranks
def test_optimal_and_infeasible_starts():
    box = random_box(4)
    best = solution(*box, rtol=1e-12)
    assert solve(*box, x0=best).iterations == 0
    assert_allclose(solution(*box, x0=np.full(30, 1e3), rtol=1e-10), best, atol=1e-7)


@on_1_2_3_ranks
@pytest.mark.parametrize("expansion", ["projcg", "fixed", "gfgr-opt"])
def test_units_do_not_matter(expansion):
    A, b, lower, upper = random_box(5)
    options = {"expansion": expansion, "rtol": 1e-10}
    x = solution(A, b, lower, upper, **options)
    for scale in (1e-12, 1e12):
        assert_allclose(solution(scale * A, scale * b, lower, upper, **options), x, atol=1e-7)
    assert_allclose(solution(A, 1e9 * b, 1e9 * lower, 1e9 * upper, **options), 1e9 * x, atol=100)
    shifted = solution(A, b + A.sum(axis=1) * 1e9, lower + 1e9, upper + 1e9, rtol=1e-14)
    assert_allclose(shifted - 1e9, x, atol=1e-2)


@on_1_2_3_ranks
@pytest.mark.parametrize("expansion", EXPANSIONS)
def test_zero_curvature(expansion):
    A = np.diag([1.0, 0.0])
    assert_allclose(solution(A, [1, 1], 0, 2, expansion=expansion), [1, 2], atol=1e-5)
    assert_array_equal(solution(0 * A, [1, -1], 0, 2, expansion=expansion), [2, 0])
    assert solve(A, [1, 1], 0, expansion=expansion).reason is Reason.UNBOUNDED


@on_1_2_3_ranks
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("lower", [None, 0])
def test_a_ray_that_no_axis_shows_is_found(seed, lower):
    rng = np.random.default_rng(seed)
    ray, M = rng.random(20) * (rng.random(20) < 0.6), rng.normal(size=(30, 20))
    M -= np.outer(M @ ray, ray) / (ray @ ray)
    b = M.T @ rng.normal(size=30) + ray
    assert solve(M.T @ M, b, lower).reason is Reason.UNBOUNDED


@on_1_2_3_ranks
@pytest.mark.parametrize("form", [np.array, aslinearoperator])
def test_negative_curvature_is_reported(form):
    result = solve(form(np.array([[1.0, 2], [2, 1]])), [1, -1], -5, 5)
    assert (result.converged, result.reason) == (False, Reason.NOT_CONVEX)


@on_1_2_3_ranks
def test_a_negative_diagonal_entry_is_reported_even_at_a_stationary_point():
    assert solve(np.diag([1.0, -1.0]), [1, 0], -1, 1, x0=[1, 0]).reason is Reason.NOT_CONVEX


@on_1_2_3_ranks
def test_a_tolerance_below_rounding_ends_without_claiming_convergence():
    result = solve(*random_box(6, condition=1e4), rtol=1e-19)
    assert result.reason is Reason.STALLED
    assert result.gradient_norm < 1e-12


@on_1_2_3_ranks
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": np.triu(SPD)}, "upper triangle only"),
        ({"A": sp.tril(sp.coo_matrix(SPD))}, "lower triangle only"),
        ({"A": SPD + np.diag([0, 0.01], 1)}, "row . differs from column"),
        ({"A": np.vstack([SPD[:2], [0, 0, 1]])}, "row 2 .* Dirichlet .* equal lower and upper"),
        ({"lower": 1e20}, "1e20 and more count as infinite"),
        ({"A": SPD + np.diag([0, 0, np.nan])}, r"A\[2, 2\] is nan"),
        ({"A": SPD + np.diag([0, INF, 0])}, r"A\[1, 1\] is inf"),
        ({"A": SPD[:2]}, "2 × 3, but must be square"),
        ({"A": SPD * 1j}, "A has complex values"),
        ({"A": sp.csr_matrix(SPD * 1j)}, "A has complex values"),
        ({"A": [[1, 2], [3]]}, "A is not an array of numbers"),
        ({"b": [1, 2, np.nan]}, r"b\[2\] is nan"),
        ({"b": [1, 2]}, "b has 2 entries, but A has 3 rows"),
        ({"b": SPD}, "b must be a vector"),
        ({"b": B * 1j}, "b has complex values"),
        ({"lower": [0, 0, 2], "upper": 1}, r"lower\[2\] = 2.0 and upper\[2\] = 1.0"),
        ({"lower": [0, np.nan, 0]}, r"lower\[1\] = nan"),
        ({"lower": INF}, r"lower\[0\] = inf"),
        ({"x0": [0, 0, INF]}, r"x0\[2\] is inf"),
        ({"eq": SPD}, r"eq must be \(B, c\)"),
        ({"expansion": "projected"}, "one of projcg"),
        ({"rtol": -1}, "at least 0"),
        ({"maxiter": 5}, "no argument 'maxiter'"),
        ({"pc_type": "magic"}, "no such preconditioner"),
    ],
)
def test_refusals_reach_every_rank(changes, message):
    with pytest.raises(InputError, match=message):
        solve(**({"A": SPD, "b": B} | changes))


@on_1_2_3_ranks
def test_more_ranks_than_unknowns():
    assert_allclose(solution([[2]], [1], 0, 1), [0.5])
    assert solution(np.zeros((0, 0)), []).size == 0


@on_1_2_3_ranks
@pytest.mark.parametrize(
    "form",
    [np.float32, np.int8, np.ndarray.tolist, np.asfortranarray, sp.coo_matrix, sp.csc_array],
)
def test_any_form_of_matrix(form):
    assert_allclose(solution(form(SPD), B, -1, 2), [-1, -1, 1], atol=1e-5)


@on_1_2_3_ranks
def test_the_callers_arrays_are_left_alone():
    unsorted = ([1.0, 2, 2, 1, 3], [1, 0, 0, 0, 1], [0, 3, 5])
    A, table = sp.csr_matrix(unsorted), np.array([[9.0, 0, 5], [-9, 0, 5]])
    before = table.copy()
    assert_allclose(solution(A, table[:, :1], table[:, 1], x0=table[:, 2]), [2.25, 0])
    assert_array_equal(table, before)
    assert (A.data.tolist(), A.indices.tolist()) == unsorted[:2]

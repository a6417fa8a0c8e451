"""Hessians that are indefinite, plainly or only by the rounding of their digits."""

import numpy as np
import pytest
import scipy.sparse as sp

from mprgp_petsc import Reason, solve

from support import WORLD, on_1_2_3_ranks

with_either_solver = pytest.mark.parametrize("idle_row", [False, True])


def solved(A, b, lower, upper, idle_row):
    ineq = (np.ones((1, len(b))), None, 1e6) if idle_row else None
    return solve(A, b, lower, upper, ineq=ineq, comm=WORLD)


def with_digits(values, digits):
    return np.char.mod(f"%.{digits}g", values).astype(float)


@on_1_2_3_ranks
@with_either_solver
@pytest.mark.parametrize(("size", "diagonal"), [(4, 1.0), (300, 1.995), (3000, 1.9)])
def test_an_indefinite_matrix_is_found_though_no_step_meets_it(size, diagonal, idle_row):
    unit = sp.diags(np.geomspace(1e-3, 1e3, size))
    A = unit @ sp.diags([-1, diagonal, -1], [-1, 0, 1], (size, size)) @ unit
    assert solved(A, np.zeros(size), -1, 1, idle_row).reason is Reason.NOT_CONVEX


@with_either_solver
@pytest.mark.parametrize("scale", [1, 1e-5])
def test_few_digits_excuse_no_real_concavity(scale, idle_row):
    A = scale * np.array([[1.0, 2], [2, 1]])
    assert solved(A, [0, 0], -1, 1, idle_row).reason is Reason.NOT_CONVEX


@on_1_2_3_ranks
@with_either_solver
@pytest.mark.parametrize("bound", [1, None])
def test_a_gram_matrix_with_six_digits(bound, idle_row):
    random = np.random.default_rng(0)
    M, y = random.normal(size=(10, 25)), random.normal(size=10)
    A, b = with_digits(M.T @ M, 6), with_digits(M.T @ y, 6)
    result = solved(A, b, bound and -bound, bound, idle_row)
    assert result.converged and len(result.warnings) == 1
    assert "slightly indefinite" in result.warnings[0]
    assert np.linalg.norm(M @ result.x - y) < 1e-2 * np.linalg.norm(y)
    assert result.objective == pytest.approx(result.x @ A @ result.x / 2 - b @ result.x)


@pytest.mark.parametrize("assets", [40, 400])
def test_a_covariance_with_five_decimals(assets):
    random = np.random.default_rng(0)
    exact = np.cov(random.normal(size=(assets, 20)) * 0.2 + random.normal(size=20) * 0.1)
    rest = (random.normal(size=assets) * 1e-3, 0, None, (np.ones((1, assets)), 1))
    best, result = solve(exact, *rest), solve(exact.round(5), *rest)
    assert best.converged and not best.warnings
    assert result.converged and "slightly indefinite" in result.warnings[0]
    assert result.objective == pytest.approx(best.objective, abs=1e-5)


def test_a_real_ray_stays_one_in_a_rounded_matrix():
    M = np.random.default_rng(0).normal(size=(10, 25))
    assert solve(with_digits(M.T @ M, 6), np.ones(25)).reason is Reason.UNBOUNDED

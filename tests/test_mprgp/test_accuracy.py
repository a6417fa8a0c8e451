"""Problems on which ‖g^P‖ ≤ rtol ‖b‖ holds far from the solution."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator, spsolve

import mprgp_petsc
from mprgp_petsc import Reason

from support import WORLD, on_1_2_3_ranks

SIDE = 16
ROW, COLUMN = np.divmod(np.arange(SIDE**2), SIDE)
EDGE = (ROW % (SIDE - 1) == 0) | (COLUMN % (SIDE - 1) == 0)
WAYS = ["bounds", "shell", "equality", "equality by products", "equality and a shell"]


def solved(way, A, b, lower, expected, **more):
    """x by one of `WAYS`. The equality is one that the expected solution meets anyway."""
    if "equality" in way:
        row = np.eye(1, b.size, b.size // 2) + np.eye(1, b.size, b.size // 3)
        more |= {"eq": (row, row @ expected), "pc_type": "none" if "products" in way else "auto"}
    A = aslinearoperator(A) if "shell" in way else A
    result = mprgp_petsc.solve(A, b, lower, comm=WORLD, **more)
    assert result.converged and not result.warnings, result.summary()
    return result.x


def by_direct_solves(A, b, lower):
    """The primal-dual active set method, which ends for these matrices."""
    A, active = sp.csr_matrix(A), np.zeros(b.size, bool)
    while True:
        x, scale = np.where(active, lower, 0.0), sp.diags(A.diagonal()[~active] ** -0.5)
        face = scale @ A[~active][:, ~active] @ scale
        x[~active] = scale @ spsolve(face.tocsc(), scale @ (b - A @ x)[~active])
        earlier, active = active, np.where(active, A @ x > b, x < lower)
        if (active == earlier).all():
            return x


def diffusion(coefficients=1.0, held=True):
    """−div(k∇x) on the grid, with x = 0 around it if it is `held`."""
    steps = sp.diags([-1.0, 1], [0, -1], (SIDE + 1, SIDE)).tocsr()[
        slice(None if held else 1, None if held else -1)
    ]
    G = sp.vstack([sp.kron(sp.eye(SIDE), steps), sp.kron(steps, sp.eye(SIDE))])
    k = abs(G) @ np.broadcast_to(coefficients, SIDE**2) / (abs(G) @ np.ones(SIDE**2))
    return (G.T @ sp.diags(k) @ G).tocsr()


@on_1_2_3_ranks
@pytest.mark.parametrize("load", [1e7, 1e15])
def test_a_load_that_rests_on_a_bound_hides_nothing(load):
    box = mprgp_petsc.solve(np.eye(2), [-load, 1], lower=0, comm=WORLD)
    assert box.converged and box.x == pytest.approx([0, 1])
    A, row = np.diag([1, 1, 0.0]), ([[1, 1, -1]], None, 1)
    soft = mprgp_petsc.solve(A, [1, 2, -load], [-np.inf, -np.inf, 0], ineq=row, comm=WORLD)
    assert soft.converged and soft.x == pytest.approx([0, 1, 0], abs=1e-5)


def test_a_load_on_a_bound_hides_no_ray_and_no_linear_unknown():
    A = np.diag([1, 0.0])
    assert mprgp_petsc.solve(A, [-1e12, 1], 0).reason is Reason.UNBOUNDED
    assert mprgp_petsc.solve(A, [1e9, 1e-9], 0, [np.inf, 5]).x == pytest.approx([1e9, 5])
    unloaded = mprgp_petsc.solve(np.eye(3) + 0.2, [-1e7, 0, 0], [0, -1, -1], x0=1)
    assert unloaded.converged and not unloaded.x.any()


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("penalty", "load"), [(1e10, -0.04), (1e30, -0.04), (1e30, 0)])
def test_boundary_values_by_a_penalty(way, penalty, load):
    A, values = diffusion(held=False), 0.7 + 0.3 * np.sin(ROW / 3)
    clean = values.copy()
    inner_load = (load - A @ (values * EDGE))[~EDGE]
    clean[~EDGE] = by_direct_solves(A[~EDGE][:, ~EDGE], inner_load, 0.4)
    x = solved(way, A + sp.diags(penalty * EDGE), load + penalty * EDGE * values, 0.4, clean)
    assert_allclose(x, clean, atol=1e-4)


@pytest.mark.parallel([2, 3])
@pytest.mark.parametrize("way", ["bounds", "equality and a shell"])
def test_a_penalty_in_parallel(way):
    A, line = sp.diags([-1, [1e20, *[2] * 7, 1e20], -1], [-1, 0, 1], (9, 9)), np.arange(9) / 8
    assert_allclose(solved(way, A, 1e20 * np.eye(9)[8], 0, line), line, atol=1e-5)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("case", ["layer", "damage", "two sizes"])
def test_a_stiff_or_strongly_loaded_region_hides_nothing(way, case):
    lower, size = 0.05, 1.0
    if case == "layer":  # held at 1 through the stiff side
        A = diffusion(np.where(COLUMN < 6, 1e8, 1))
        b = (A @ np.ones(SIDE**2)) * (COLUMN < 4)
    elif case == "damage":  # a phase field, with a crack along half a row
        b = 1e9 * ((ROW == 8) & (COLUMN < 8)) + 1e-3
        A = 4 * diffusion(held=False) + sp.diags(0.25 + b)
    else:
        size = np.repeat([1e7, 1], SIDE**2)
        A, b, lower = sp.block_diag([diffusion()] * 2), -0.04 * size, -0.5 * size
    expected = by_direct_solves(A, b, lower)
    assert_allclose(solved(way, A, b, lower, expected) / size, expected / size, atol=1e-4)


def weighted_fit(weight, columns=12):
    """Fractions that add up to 1, by one heavy row."""
    random = np.random.default_rng(0)
    M = random.random((50, columns))
    y = M @ random.dirichlet(np.full(columns, 0.5)) + 0.01 * random.normal(size=50)
    return np.vstack([M, np.full(columns, weight)]), np.append(y, weight)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("weight", "start"), [(1e2, 0), (1e4, 0), (1e4, 1 / 12), (1e5, 0)])
def test_a_stiff_term_that_couples_all_unknowns(way, weight, start):
    M, y = weighted_fit(weight)
    expected = scipy.optimize.nnls(M, y)[0]
    assert_allclose(solved(way, M.T @ M, M.T @ y, 0, expected, x0=start), expected, atol=2e-4)


@pytest.mark.parametrize("form", [np.array, sp.csr_matrix, aslinearoperator])
@pytest.mark.parametrize("weight", [1e2, 1e4, 1e6, 1e8, 1e12])
def test_least_squares_with_a_heavy_row_has_scipys_cost_or_says_so(form, weight):
    M, y = weighted_fit(weight)
    result = mprgp_petsc.nnls(form(M), y)
    assert result.converged or (weight > 1e6 and result.warnings)
    if result.converged:
        assert result.objective == pytest.approx(scipy.optimize.nnls(M, y)[1] ** 2 / 2, rel=1e-4)


def test_least_squares_with_nearly_equal_columns():
    random = np.random.default_rng(0)
    M = random.random((200, 3)) @ random.random((3, 40)) + 1e-3 * random.random((200, 40))
    y = M @ (random.random(40) * (random.random(40) < 0.2)) + 1e-3 * random.normal(size=200)
    result = mprgp_petsc.nnls(M, y)
    assert result.converged
    assert result.objective == pytest.approx(scipy.optimize.nnls(M, y)[1] ** 2 / 2, rel=1e-4)


@on_1_2_3_ranks
def test_a_negligible_load_is_like_none():
    bounds = np.where(EDGE, 1, 0.6), np.where(EDGE, 1, np.inf)
    none, tiny = (
        mprgp_petsc.solve(diffusion(held=False), np.full(SIDE**2, load), *bounds, comm=WORLD)
        for load in (0, 1e-15)
    )
    assert tiny.converged and tiny.x == pytest.approx(1, abs=1e-5)
    assert tiny.hessian_products <= none.hessian_products + 2


def test_no_more_is_asked_than_rounding_can_give():
    """Rounding errors in Ax are 1e-4 of this beam's load."""
    n, bending = 1000, sp.diags([1.0, -2, 1], [-1, 0, 1], (1000, 1000))
    result, t = (
        mprgp_petsc.solve(bending @ bending, np.full(n, 24 / (n + 1) ** 4)),
        np.arange(1, n + 1) / (n + 1),
    )
    assert result.converged
    assert_allclose(result.x, t - 2 * t**3 + t**4, atol=1e-4)


def test_an_ill_posed_problem_is_solved_with_a_warning(capfd, caplog):
    t = np.arange(40)
    blur = np.exp(-((t[:, None] - t) ** 2) / 32)
    seen = blur @ (2 + np.sin(t / 5)) + 1e-2 * np.random.default_rng(0).normal(size=40)
    result = mprgp_petsc.solve(blur @ blur, blur @ seen, 0, pc_type="none")
    assert result.converged and "ill-conditioned" in result.warnings[0]
    assert caplog.text.count(result.warnings[0]) == 1


def test_a_null_space_is_no_cause_for_a_warning():
    load = np.sin(ROW) - np.sin(ROW).mean()
    for pc_type in ("none", "multigrid"):
        result = mprgp_petsc.solve(diffusion(held=False), load, pc_type=pc_type)
        assert result.converged and not result.warnings


def test_published_mode_and_atol_keep_their_meaning():
    problem = (np.eye(2), [-1e7, 1], 0)
    for how in ({"published": True}, {"atol": 1.5}):
        result = mprgp_petsc.solve(*problem, **how)
        assert result.converged and result.iterations == 0
    strict = mprgp_petsc.solve(diffusion(), np.ones(SIDE**2), rtol=0, atol=1e-20)
    assert strict.reason is Reason.STALLED


def planted(seed, constrained):
    """The arguments of `solve`, each unknown's unit, and the solution in those units."""
    random = np.random.default_rng(seed)
    n = random.integers(4, 20)
    basis = np.linalg.qr(random.normal(size=(n, n)))[0]
    A, x = basis * np.geomspace(1, 0.01, n) @ basis.T, random.normal(size=n)

    def limits(values):
        kind, force = (
            random.integers(4, size=values.size),
            10 ** random.uniform(-1, 10, values.size),
        )
        below, above = np.choose(kind, [0, 1, np.inf, 2]), np.choose(kind, [np.inf, 0, np.inf, 1])
        return values - below, values + above, force * np.choose(kind, [1, -1, 0, 0])

    lower, upper, z = limits(x)
    b, unit, rows = A @ x - z, 10 ** random.uniform(-4, 4, n), {}
    if constrained:
        B, C = random.normal(size=(2, np.count_nonzero(z == 0) // 3, n))
        least, most, y = limits(C @ x)
        b += 10 ** random.uniform(-1, 10, len(B)) @ B - y @ C
        rows = {"eq": (B * unit, B @ x), "ineq": (C * unit, least, most)}
    problem = {"A": (A + A.T) / 2 * np.outer(unit, unit), "b": b * unit}
    return problem | {"lower": lower / unit, "upper": upper / unit} | rows, unit, x


@pytest.mark.parametrize("is_shell", [False, True])
@pytest.mark.parametrize("constrained", [False, True])
@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_planted_optima_in_any_units_and_with_huge_multipliers(is_shell, constrained, seed):
    problem, unit, x = planted(seed, constrained)
    result = mprgp_petsc.solve(
        **problem | ({"A": aslinearoperator(problem["A"])} if is_shell else {})
    )
    assert result.converged or (constrained and is_shell)
    if result.converged:
        assert_allclose(result.x * unit, x, atol=1e-3)


@pytest.mark.parallel([2, 3])
@settings(max_examples=4)
@given(st.integers(0, 2**32), st.booleans())
def test_planted_optima_in_parallel(seed, constrained):
    problem, unit, x = planted(seed, constrained)
    result = mprgp_petsc.solve(**problem, comm=WORLD)
    assert result.converged
    assert_allclose(result.x * unit, x, atol=1e-3)

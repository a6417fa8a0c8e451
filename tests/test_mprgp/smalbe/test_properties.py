"""Random problems, against their planted optimum, fresh KKT conditions and PIQP."""

import numpy as np
import piqp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mprgp_petsc
from mprgp_petsc import EXPANSIONS, Reason

from support import WORLD, on_1_2_3_ranks

seeds = st.integers(0, 2**32 - 1)
shapes = st.fixed_dictionaries(
    {
        "n": st.integers(1, 14),
        "equalities": st.integers(0, 5),
        "inequalities": st.integers(0, 6),
        "rank": st.none() | st.integers(0, 6),
    }
)


@given(seeds, shapes)
def test_kkt_conditions(planted, solve, seed, shape):
    problem = planted(seed, **shape)
    problem.assert_solved_by(solve(**problem.arguments, rtol=1e-8), 1e-6)


@pytest.mark.parallel([2, 3])
@settings(max_examples=3)
@given(seeds)
def test_kkt_conditions_in_parallel(planted, solve, seed):
    problem = planted(seed)
    problem.assert_solved_by(solve(**problem.arguments), 1e-5)


@given(seeds, shapes)
def test_units_of_unknowns_rows_and_cost(planted, seed, shape):
    problem, random = planted(seed, **shape), np.random.default_rng(seed)
    sizes = (problem.b.size, problem.c.size, problem.most.size)
    cost = 10 ** random.uniform(-8, 8)
    scaled = problem.in_units(cost, *(10 ** random.uniform(-3, 3, size) for size in sizes))
    result = mprgp_petsc.solve(**scaled.arguments)
    assert result.converged
    assert result.objective / cost == pytest.approx(problem.optimum, rel=1e-6, abs=1e-6)


@settings(max_examples=10)
@given(seeds)
def test_the_same_verdict_as_piqp(solve, seed):
    """The right-hand sides are arbitrary, so that about half of the problems are infeasible."""
    random = np.random.default_rng(seed)
    factor, B, C = (random.standard_normal((rows, 8)) for rows in (8, 3, 4))
    A, b, c, least = factor.T @ factor, random.normal(size=8), *np.split(random.normal(size=7), [3])
    lower, upper = np.full(8, -0.7), np.full(8, 0.7)
    peer = piqp.DenseSolver()
    peer.setup(A, -b, B, c, C, least, least + 1, lower, upper)
    is_feasible = peer.solve() == piqp.PIQP_SOLVED
    result = solve(A, b, lower, upper, eq=(B, c), ineq=(C, least, least + 1), rtol=1e-8)
    assert result.reason is (Reason.CONVERGED if is_feasible else Reason.INFEASIBLE)
    if is_feasible:
        assert result.x == pytest.approx(peer.result.x, abs=1e-4)
        assert result.eq_multipliers == pytest.approx(peer.result.y, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("published", [False, True])
@pytest.mark.parametrize("expansion", EXPANSIONS)
def test_each_expansion(planted, expansion, published):
    problem = planted(1, n=20)
    how = {"expansion": expansion, "published": published, "pc_type": "none"}
    result = mprgp_petsc.solve(**problem.arguments, **how)
    problem.assert_solved_by(result, 1e-5)
    assert result.expansion_steps > 0


@on_1_2_3_ranks
@pytest.mark.parametrize("interior", [False, True])
def test_with_and_without_interior_steps(planted, options, interior):
    problem = planted(2, n=40, equalities=10, inequalities=15, rank=5)
    with options(smalbe_interior=interior):
        result = mprgp_petsc.solve(**problem.arguments, comm=WORLD)
    problem.assert_solved_by(result, 1e-8)
    assert (result.interior_steps > 0) == interior

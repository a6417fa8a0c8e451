"""What the solvers rely on in a feasible set."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mprgp_petsc.feasible import Box

from problems import random_box


@st.composite
def sets_and_points(draw):
    seed = draw(st.integers(0, 2**32))
    feasible = Box(*random_box(seed)[2:])
    x, y, direction = 2 * np.random.default_rng(seed).normal(size=(3, 30))
    return feasible, feasible.project(x), y, direction


@given(sets_and_points())
def test_the_projection_is_the_nearest_point(case):
    feasible, x, y, _ = case
    nearest = feasible.project(y)
    assert (y - nearest) @ (x - nearest) <= 0
    assert_array_equal(feasible.project(nearest), nearest)


@given(sets_and_points())
def test_the_projected_gradient_is_the_limit_of_projected_steps(case):
    feasible, x, _, g = case
    moved = (x - feasible.project(x - 1e-8 * g)) / 1e-8
    assert_allclose(feasible.projected_gradient(x, g), moved, atol=1e-6)


@given(sets_and_points())
def test_no_point_lies_beyond_the_farthest_and_rays_stay_inside(case):
    feasible, x, _, direction = case
    assert np.all(direction * (feasible.farthest(direction) - x) >= 0)
    far_out = x + 1e9 * feasible.endless_part(direction)
    assert_array_equal(feasible.project(far_out), far_out)


@given(sets_and_points())
def test_a_step_onto_the_boundary_ends_exactly_on_it(case):
    feasible, x, _, direction = case
    steps = feasible.steps_from(x)
    step = steps.project(direction)
    end = feasible.after_step(x, step)
    assert_allclose(end, x + step, atol=1e-14)
    assert_array_equal(feasible.face(end), steps.face(step))

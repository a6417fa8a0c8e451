"""The fused kernels against the paper's definitions, written in plain NumPy."""

from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mprgp_petsc.feasible import Box


@st.composite
def states(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.integers(0, 70))  # every remainder of the vector width
    x, g, p, Ap, b = rng.normal(size=(5, n))
    lower, upper = (x + sign * rng.choice([0, 0.3, 1, np.inf], n) for sign in (-1, 1))
    weights = rng.uniform(0.1, 10, n) if draw(st.booleans()) else None
    kernels = Box(lower, upper).kernels([x, g, p, Ap, b], weights)
    w = np.ones(n) if weights is None else weights
    return SimpleNamespace(
        x=x, g=g, p=p, Ap=Ap, b=b, lower=lower, upper=upper, w=w, kernels=kernels
    )


def free(s, v):
    return np.where((s.lower < s.x) & (s.x < s.upper), v, 0)


def chopped(s):
    at_lower, at_upper = s.x == s.lower, s.x == s.upper
    cases = [at_lower & at_upper, at_lower, at_upper]
    return np.select(cases, [0, np.minimum(s.g, 0), np.maximum(s.g, 0)], 0)


def norms(s):
    gf, gc = free(s, s.g), chopped(s)
    return [(gf + gc) @ (gf + gc), gf @ (s.w * gf), gc @ (s.w * gc)]


def feasible_length(s):
    down, up = s.p > 0, s.p < 0
    lengths = np.r_[(s.x - s.lower)[down] / s.p[down], (s.x - s.upper)[up] / s.p[up]]
    return lengths.min(initial=np.inf)


def assert_direction(s, sums, expected):
    assert_allclose(s.p, expected, atol=1e-14)
    assert_allclose(sums[:2], [s.g @ s.p, s.p @ (s.p / s.w)], atol=1e-12)


@given(states())
def test_split(s):
    Ax = s.g.copy()
    sums = s.kernels.split(0.0)
    assert_array_equal(s.g, Ax - s.b)
    assert_allclose(sums, [*norms(s), s.x @ Ax / 2 - s.b @ s.x], atol=1e-12)


@given(states(), st.floats(-2, 2), st.booleans())
def test_conjugate_direction(s, beta, preconditioned):
    z = s.b if preconditioned else None
    expected = free(s, (s.b if preconditioned else s.w * s.g) - beta * s.p)
    sums = s.kernels.conjugate(beta, z)
    assert_direction(s, sums, expected)
    assert sums[2] == feasible_length(s)
    assert_allclose(s.kernels.curvature(), s.p @ s.Ap, atol=1e-12)


@given(states())
def test_chopped_direction(s):
    sums = s.kernels.chopped()
    assert_direction(s, sums, s.w * chopped(s))
    assert sums[2] == feasible_length(s)


@given(states(), st.floats(0.01, 10))
def test_a_step_along_the_reduced_gradient_is_a_projected_gradient_step(s, alpha):
    sums = s.kernels.reduced(alpha)
    projected = np.clip(s.x - alpha * s.w * free(s, s.g), s.lower, s.upper)
    assert_direction(s, sums, (s.x - projected) / alpha)


@given(states(), st.sampled_from([0.5, 1.0]))
def test_a_feasible_step_and_the_half_step(s, fraction):
    s.kernels.conjugate(0.0)
    limit, were_free = feasible_length(s), np.count_nonzero(free(s, 1))
    alpha = fraction * min(limit, 100)
    x, g = s.x - alpha * s.p, s.g - alpha * s.Ap
    sums = s.kernels.step(alpha)
    assert_allclose([s.x, s.g], [x, g], atol=1e-13)
    assert_allclose(sums, [*norms(s), s.Ap @ (s.w * free(s, s.g))], atol=1e-10)
    assert (np.count_nonzero(free(s, 1)) < were_free) == (alpha == limit)


@given(states(), st.floats(0.01, 10))
def test_projection(s, alpha):
    expected = np.clip(s.x - alpha * s.p, s.lower, s.upper)
    s.kernels.project(alpha)
    assert_allclose(s.x, expected, atol=1e-13)
    assert np.all((s.lower <= s.x) & (s.x <= s.upper))


@given(states())
def test_the_parts_for_a_preconditioner(s):
    result = np.empty_like(s.x)
    s.kernels.free_gradient(result)
    assert_array_equal(result, free(s, s.g))
    assert_allclose(s.kernels.coupling(s.b), s.Ap @ free(s, s.b), atol=1e-12)

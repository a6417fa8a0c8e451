"""Random bound-constrained problems, and their optimality conditions in plain NumPy."""

from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st


class Box(NamedTuple):
    A: np.ndarray
    b: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def cost(self, x):
        return x @ self.A @ x / 2 - self.b @ x

    def projected_gradient(self, x):
        g = self.A @ x - self.b
        g = np.where(x <= self.lower, np.minimum(g, 0), g)
        return np.where(x >= self.upper, np.maximum(g, 0), g)

    def assert_solved_by(self, result, rtol=1e-6):
        assert result.converged, result.summary()
        x = result.x
        assert np.all((self.lower <= x) & (x <= self.upper))
        assert np.linalg.norm(self.projected_gradient(x)) <= 1.001 * rtol * np.linalg.norm(self.b)
        np.testing.assert_allclose(result.objective, self.cost(x), rtol=1e-9, atol=1e-12)


def random_box(seed, size=30, rank=None, condition=100.0):
    """Bounded below even if A is singular, since b is then in the range of A."""
    rng = np.random.default_rng(seed)
    basis = np.linalg.qr(rng.normal(size=(size, rank or size)))[0]
    A = basis * np.geomspace(1, 1 / condition, basis.shape[1]) @ basis.T
    A = (A + A.T) / 2
    lower = rng.normal(size=size) - 0.5
    upper = lower + rng.choice([0, 0.5, 2], size, p=[0.1, 0.4, 0.5])
    lower[rng.random(size) < 0.2] = -np.inf
    upper[rng.random(size) < 0.2] = np.inf
    return Box(A, A @ rng.normal(size=size), lower, upper)


@st.composite
def boxes(draw):
    size = draw(st.integers(1, 20))
    rank = draw(st.none() | st.integers(1, size))
    return random_box(draw(st.integers(0, 2**32)), size, rank, draw(st.sampled_from([1, 30, 1000])))

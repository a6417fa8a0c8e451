"""Systems with I + σ Σ dᵢ xᵢxᵢᵀ over the free samples: by Cholesky for few features, else by CG."""

from collections import Counter

import numpy as np
from scipy.linalg import blas, lapack

from .problem import Problem

MOST_FACTORED_FEATURES = 4096
_FLOPS_PER_ENTRY = 30  # what dense kernels do in the time that a sparse one takes for one entry
_DENSE_SHARE = 0.25  # of the features in a row, from which dense blocks are faster
_BLOCK_ENTRIES = 1 << 16
_BIAS_DAMPING = 1e-6  # stands for the identity at an exact bias, for when no sample is free
_CG_RTOL = 0.3
_MOST_CG_STEPS = 1000
_DIAGONAL_SHARE = 0.01


def factoring_passes(problem: Problem) -> float:
    """The time of one factorization, in passes over the data."""
    size = problem.rows.size
    flops = size**3 / 3 if size <= MOST_FACTORED_FEATURES else np.inf
    return flops / _FLOPS_PER_ENTRY / (problem.entries + 1e4)


def has_few_features(problem: Problem) -> bool:
    return factoring_passes(problem) <= 5


class NormalEquations:
    """Starts with the cheaper method, and turns to Cholesky when CG has cost more than that."""

    def __init__(self, problem: Problem, counts: Counter[str]) -> None:
        self._problem, self._counts = problem, counts
        self._factor = Factor(problem) if has_few_features(problem) else None

    def solve(
        self, free: np.ndarray, metric: np.ndarray, sigma: float, rhs: np.ndarray
    ) -> np.ndarray:
        if self._factor:
            self._factor.update(free, metric, sigma)
            self._counts["factorizations"] += 1
            return self._factor.solve(rhs)
        problem, which = self._problem, np.flatnonzero(free)
        solution, steps = _conjugate_gradients(problem, which, metric, sigma, rhs)
        self._counts.update(cg_steps=steps, hessian_products=steps)
        chosen, every = problem.total(np.array([which.size, free.size], float))
        if steps * chosen / every > factoring_passes(problem) or (
            steps == _MOST_CG_STEPS and problem.rows.size <= MOST_FACTORED_FEATURES
        ):
            self._factor = Factor(problem)
        return solution


class Factor:
    """Cholesky's factor. Each rank keeps its sum of dᵢ xᵢxᵢᵀ, and updates it as the set changes."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._sum = np.zeros((problem.rows.size,) * 2)
        self._free = np.zeros(problem.rows.count, bool)
        self._metric = problem.costs
        self._identity = _identity(problem)

    def update(self, free: np.ndarray, metric: np.ndarray, sigma: float) -> None:
        changed = np.flatnonzero(free != self._free)
        if metric is not self._metric or changed.size >= np.count_nonzero(free):
            self._metric = metric
            self._restart(free)
        else:
            self._add(changed, np.where(free[changed], 1.0, -1.0))
            self._free = free
        shift = 0.0
        while True:
            matrix = self._problem.total(sigma * self._sum)
            diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
            diagonal += self._identity + shift * diagonal
            self._factor, failed = lapack.dpotrf(matrix.T, clean=False, overwrite_a=True)
            if not failed or shift > 1:
                return
            self._restart(free)  # rounding has spoilt the sum, or has swamped the identity
            shift = max(100 * shift, 1e-14)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        return lapack.dpotrs(self._factor, rhs)[0]

    def _restart(self, free: np.ndarray) -> None:
        which = np.flatnonzero(free)
        self._sum[:], self._free = 0.0, free
        self._add(which, np.ones(which.size))

    def _add(self, which: np.ndarray, signs: np.ndarray) -> None:
        rows, metric = self._problem.rows, self._metric
        if rows.values.size < _DENSE_SHARE * rows.count * rows.size:
            rows.add_outer_products(signs * metric[which], self._sum, which)
            return
        height = max(_BLOCK_ENTRIES // rows.size, 256)
        for sign in (1.0, -1.0):
            chosen = which[signs == sign]
            for start in range(0, chosen.size, height):
                part = chosen[start : start + height]
                block = rows.dense(np.sqrt(metric[part]), part)
                blas.dsyrk(sign, block.T, 1.0, self._sum.T, overwrite_c=True)


def _identity(problem: Problem) -> np.ndarray:
    identity = np.ones(problem.rows.size)
    if problem.exact_bias:
        identity[-1] = _BIAS_DAMPING
    return identity


def _conjugate_gradients(
    problem: Problem, which: np.ndarray, metric: np.ndarray, sigma: float, rhs: np.ndarray
) -> tuple[np.ndarray, int]:
    rows, identity = problem.rows, _identity(problem)
    squares = np.zeros(rows.size)
    rows.add_squares(metric, squares, which)
    # The whole diagonal would scatter the many eigenvalues that are exactly 1.
    scaling = 1 / (identity + _DIAGONAL_SHARE * sigma * problem.total(squares))
    solution, residual = np.zeros(rows.size), rhs.copy()
    direction = scaling * residual
    size = direction @ residual
    enough, steps = _CG_RTOL**2 * size, 0
    while size > enough and steps < _MOST_CG_STEPS:
        product = np.zeros(rows.size)
        rows.add_normal_product(direction, metric, product, which)
        product = sigma * problem.total(product) + identity * direction
        length = size / (direction @ product)
        solution += length * direction
        residual -= length * product
        scaled = scaling * residual
        previous, size = size, scaled @ residual
        direction = scaled + size / previous * direction
        steps += 1
    return solution, steps

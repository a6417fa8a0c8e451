from dataclasses import dataclass, replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import mprgp_petsc
from mprgp_petsc.conversion import Converter
from mprgp_petsc.toolkit.petsc import Owner

from support import WORLD


@dataclass(frozen=True)
class Dense:
    """A small problem, whole on every rank."""

    A: np.ndarray
    b: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    B: np.ndarray
    c: np.ndarray
    C: np.ndarray
    least: np.ndarray
    most: np.ndarray
    optimum: float

    @property
    def arguments(self):
        eq, ineq = (self.B, self.c), (self.C, self.least, self.most)
        given = {"A": self.A, "b": self.b, "lower": self.lower, "upper": self.upper, "eq": eq}
        return given | ({"ineq": ineq} if len(self.C) else {})

    def in_units(self, cost, unknowns, equalities, inequalities):
        """The same problem for x / unknowns, with its cost and rows multiplied."""
        d, e, f = unknowns, equalities, inequalities
        return replace(
            self,
            A=cost * d[:, None] * self.A * d,
            b=cost * d * self.b,
            lower=self.lower / d,
            upper=self.upper / d,
            B=e[:, None] * self.B * d,
            c=e * self.c,
            C=f[:, None] * self.C * d,
            least=f * self.least,
            most=f * self.most,
            optimum=cost * self.optimum,
        )

    def assert_solved_by(self, result, tolerance):
        """The conditions of Karush, Kuhn and Tucker, for data of about unit size."""
        assert result.converged, result.reason
        x, z, rows = result.x, result.bound_multipliers, self.C @ result.x
        y = result.ineq_multipliers if len(self.C) else np.zeros(0)
        gradient = self.A @ x - self.b + result.eq_multipliers @ self.B + y @ self.C
        assert np.abs(gradient - z).max() <= tolerance * (1 + np.linalg.norm(self.b))
        assert np.all((self.lower <= x) & (x <= self.upper))
        assert np.all(x[z > 0] == self.lower[z > 0]) and np.all(x[z < 0] == self.upper[z < 0])
        missed = np.r_[self.B @ x - self.c, rows - np.clip(rows, self.least, self.most), 0]
        assert np.abs(missed).max() <= 10 * tolerance
        assert result.constraint_violation == pytest.approx(np.abs(missed).max(), abs=1e-11)
        assert rows[y > 0] == pytest.approx(self.most[y > 0], abs=10 * tolerance)
        assert rows[y < 0] == pytest.approx(self.least[y < 0], abs=10 * tolerance)
        assert result.objective == pytest.approx(x @ self.A @ x / 2 - self.b @ x, abs=1e-9)
        assert result.objective == pytest.approx(self.optimum, rel=tolerance, abs=tolerance)


def planted(seed, n=12, equalities=3, inequalities=4, rank=None):
    """A problem built around a known solution, degenerate and with a dependent row."""
    random = np.random.default_rng(seed)

    def limits(values):
        """Bounds around the values, and multipliers that suit them."""
        kind = random.integers(6, size=values.size)
        below = np.choose(kind, [0, 0, 1, np.inf, np.inf, 2])
        above = np.choose(kind, [0, np.inf, 0, np.inf, 1, 2])
        force = random.integers(3, size=values.size) * np.choose(kind, [1, 1, -1, 0, 0, 0])
        return values - below, values + above, force

    factor = random.standard_normal((n if rank is None else rank, n))
    A, x = factor.T @ factor / n, random.standard_normal(n)
    B, C = (
        random.standard_normal((rows, n)) * (random.random((rows, n)) < 0.6)
        for rows in (equalities, inequalities)
    )
    if equalities > 2:
        B[-1] = B[0] - 2 * B[1]
    (lower, upper, z), (least, most, y) = limits(x), limits(C @ x)
    b = A @ x + random.standard_normal(equalities) @ B - y @ C - z
    return Dense(A, b, lower, upper, B, B @ x, C, least, most, x @ A @ x / 2 - b @ x)


@pytest.fixture(name="planted", scope="session")
def planted_fixture():
    return planted


@pytest.fixture(params=["factorized", "products", "shells"])
def solve(request, options):
    """`mprgp_petsc.solve` on all ranks, in each of SMALBE's ways."""

    def run(A, b, *bounds, **given):
        if request.param == "shells":
            A = _operator(A)
            for name in given.keys() & {"eq", "ineq"}:
                given[name] = (_operator(given[name][0]), *given[name][1:])
        elif request.param == "products":
            given["pc_type"] = "none"
        return mprgp_petsc.solve(A, b, *bounds, comm=WORLD, **given)

    run.way = request.param
    return run


def _operator(matrix):
    return aslinearoperator(matrix if sp.issparse(matrix) else np.array(matrix, dtype=float))


@pytest.fixture
def as_qp():
    """Turns the arguments of `solve` into a QP on all ranks, and a start at zero."""

    def convert(A, b, lower=None, upper=None, eq=None, ineq=None):
        qp = Converter(A, WORLD, owner).problem(b, lower, upper, eq, ineq)
        x = owner.keep(qp.b.duplicate())
        x.set(0.0)
        return qp, x

    with Owner() as owner:
        yield convert

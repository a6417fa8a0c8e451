"""The quick problems of Maros and Mészáros, against their published optima."""

import csv

import numpy as np
import pytest
import scipy.sparse as sp

import mprgp_petsc
from mprgp_petsc import SMALBE, SMALBESettings
from mprgp_petsc.files import read_model, read_problem
from mprgp_petsc.toolkit import ldl
from mprgp_petsc.toolkit.petsc import Owner

from support import WORLD, gathered, on_1_2_3_ranks, shared

MAT = (
    "AUG3D AUG3DCQP CVXQP1_S CVXQP2_L CVXQP3_M DPKLO1 DUAL1 DUAL3 GENHS28 GOULDQP3 HS52 HUES-MOD "
    "LOTSCHD QGROW7 QGROW15 QSCSD6 STCQP1 TAME VALUES"
)
QPS = "DUALC1 HS118 HS21 HS35 HS76 QAFIRO QFORPLAN QPTEST"


def check(name, rtol):
    name = f"qps/{name}.QPS" if name in QPS.split() else f"maros-meszaros/{name}.mat"
    with open(shared("expected/qp.csv")) as table:
        optimum = next(float(r["objective"]) for r in csv.DictReader(table) if r["file"] == name)
    path = shared(f"data/qp/{name}")
    with Owner() as owner:
        qp = owner.keep(read_problem(path, WORLD).qp)
        start = owner.keep(qp.b.duplicate())
        start.set(0.0)
        result = owner.keep(SMALBE(qp, SMALBESettings(rtol=rtol))).solve(start)
        x = gathered(result.x)
    model = read_model(path)
    assert result.converged
    assert x @ (model.P @ x) / 2 + model.q @ x + model.r == pytest.approx(optimum, 1e-5, 1e-9)
    rows = model.C @ x
    missed = np.abs(rows - np.clip(rows, model.row_lower, model.row_upper))
    assert np.all(missed <= rtol * (1 + abs(model.C) @ np.abs(x)))
    assert np.all((model.lower <= x) & (x <= model.upper))


@pytest.mark.parametrize("rtol", [1e-6, 1e-8])
@pytest.mark.parametrize("name", (MAT + " " + QPS).split())
def test_published_optimum(name, rtol):
    check(name, rtol)


@pytest.mark.parallel([2, 3])
@pytest.mark.parametrize("name", ["HUES-MOD", "QAFIRO", "QFORPLAN"])
def test_in_parallel(name):
    check(name, 1e-8)


@on_1_2_3_ranks
@pytest.mark.parametrize("name", ["CVXQP1_S", "HS118"])
def test_too_large_to_gather(name, monkeypatch):
    """MUMPS takes over, or products alone if this PETSc lacks it."""
    monkeypatch.setattr(ldl, "_MOST_GATHERED", 0)
    check(name, 1e-8)


def test_a_tiny_violation_with_huge_multipliers_is_not_a_solution():
    """The concave fit to a convex curve is a line, though the curve misses by only 10⁻⁷."""
    t = np.linspace(0, 1, 3000)
    curve, second_differences = t**2 / 2, sp.diags([1.0, -2, 1], [0, 1, 2], (t.size - 2, t.size))
    result = mprgp_petsc.solve(sp.eye(t.size), curve, ineq=(second_differences, None, 0))
    assert result.converged
    assert result.x == pytest.approx(np.polyval(np.polyfit(t, curve, 1), t), abs=1e-6)

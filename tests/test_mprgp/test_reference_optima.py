import csv

import numpy as np
import pytest
import scipy.io

from mprgp_petsc import InputError, gallery, solve
from mprgp_petsc.toolkit.petsc import Owner

from support import WORLD, on_1_2_3_ranks, shared


@pytest.mark.parallel(2)
@pytest.mark.parametrize(
    ("name", "n", "optimum"),
    [
        ("torsion", 400, -0.418488304),
        ("bearing", 400, -0.180603329),
        ("obstacle3d", 80, -60.3483113),
    ],
)
def test_the_gallery(name, n, optimum):
    with Owner() as owner:
        qp = owner.keep(gallery.PROBLEMS[name](n))
        result = solve(qp.A, qp.b, qp.lower, qp.upper)
        owner.keep(result.x), owner.keep(result.bound_multipliers)
    assert result.converged
    assert result.objective == pytest.approx(optimum, rel=5e-9)


@on_1_2_3_ranks
def test_a_gallery_problem_that_cannot_fit_is_refused():
    with pytest.raises(InputError, match=r"indices up to|needs about"):
        gallery.obstacle3d(3000)
    with pytest.raises(InputError, match="at least one point"):
        gallery.torsion(0)


@on_1_2_3_ranks
def test_the_cutest_box_problems():
    with open(shared("expected/qp.csv")) as table:
        rows = [row for row in csv.DictReader(table) if row["file"].startswith("box/")]
    assert len(rows) == 19
    for row in rows:
        data = scipy.io.loadmat(shared("data/qp/" + row["file"]))
        b = -data["q"].ravel().astype(float)
        bounds = (np.ravel(data[side])[-b.size :] for side in "lu")
        result = solve(data["P"], b, *bounds, comm=WORLD)
        assert result.converged, row["file"]
        objective = result.objective + data["r"].item()
        assert objective == pytest.approx(float(row["objective"]), rel=1e-6), row["file"]

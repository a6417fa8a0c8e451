"""The SVM rows of the paper's appendix."""

import csv
from functools import cache

import numpy as np
import pytest

import svm
from mprgp_petsc import MPRGPSettings

from support import shared


@cache
def dataset(problem):
    return svm.read_dataset(shared(f"data/svm/{problem}_scale"))


def ratios(wanted):
    """Our Hessian products over the paper's, for the rows that are `wanted`."""
    with open(shared("expected/paper-counts.csv")) as file:
        rows = [row for row in csv.DictReader(file) if row["problem"] != "cube" and wanted(row)]
    found = []
    for row in rows:
        alpha = float(row["alpha_u"] or 1.9)
        mprgp = MPRGPSettings(published=True, expansion=row["expansion"], alpha=alpha, rtol=0.1)
        settings = svm.SVMSettings(x0="upper", stop="gradient")
        report = svm.train(dataset(row["problem"]), settings, mprgp=mprgp).report
        assert report["converged"]
        found.append(report["hessian_products"] / int(row["hessian_products"]))
    return np.array(found)


@pytest.mark.parallel([1, 2])
def test_the_command_gives_the_counts_of_the_paper(run):
    options = "-mprgp_published -mprgp_expansion projcg -svm_x0 upper -mprgp_rtol 0.1"
    outcome = run("train", "-data", shared("data/svm/australian_scale"), *options.split())
    assert outcome.status == 0
    assert "83 Hessian products: 16 CG, 32 expansion and 2 proportioning steps" in outcome.stdout


@pytest.mark.parallel([1, 2])
def test_projcg_and_the_usual_fixed_step():
    found = ratios(
        lambda row: (row["expansion"], row["alpha_u"]) in [("projcg", ""), ("fixed", "1.9")]
    )
    assert found == pytest.approx(np.ones(6), abs=0.02)


@pytest.mark.parallel([1, 2])
def test_fixed_and_optapprox_at_every_step_length():
    found = ratios(lambda row: row["expansion"].endswith(("fixed", "optapprox")))
    assert found.size == 108
    assert np.mean(abs(found - 1) <= 0.05) >= 0.9


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("expansion", ["grgr-opt", "gfgr-opt", "gfgf-opt"])
def test_opt_in_the_geometric_mean(expansion):
    found = ratios(lambda row: row["expansion"] == expansion)
    assert found.size == 36
    assert np.exp(np.log(found).mean()) == pytest.approx(1, abs=0.15)

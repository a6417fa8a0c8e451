"""Both solvers against objectives computed afresh and against another QP solver."""

import numpy as np
import piqp
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

import svm
from mprgp_petsc import EXPANSIONS, InputError, MPRGPSettings
from svm import SVMSettings

from support import WORLD, on_1_2_3_ranks


def primal(model, X, y, costs):
    w = np.zeros(X.shape[1])
    w[model.features - 1] = model.weights[0]
    bias, power = model.biases[0], int(model.loss[1])
    slacks = np.maximum(0, 1 - (2 * y - 1) * (X @ w + bias))
    return (w @ w + bias**2 * (model.bias != "exact")) / 2 + costs @ slacks**power / power


def optimum(X, y, costs, loss, bias):
    """The primal, in (w, b, ξ), by an interior-point method."""
    (count, width), signs = X.shape, 2.0 * y - 1
    diagonal = np.r_[np.ones(width), bias != "exact", costs * (loss == "l2")]
    linear = np.r_[np.zeros(width + 1), costs * (loss == "l1")]
    margins = sp.hstack([sp.diags(signs) @ X, signs[:, None] * (bias != "none"), sp.eye(count)])
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-10
    lower = np.r_[np.full(width + 1, -np.inf), np.zeros(count)]
    solver.setup(
        sp.diags(diagonal, format="csc"), linear, G=margins.tocsc(), h_l=np.ones(count), x_l=lower
    )
    assert solver.solve() == piqp.PIQP_SOLVED
    return solver.result.x @ (diagonal * solver.result.x / 2 + linear)


@on_1_2_3_ranks
@given(
    seed=st.integers(0, 1000),
    count=st.integers(2, 30),
    width=st.integers(1, 8),
    C=st.sampled_from([0.01, 1.0, 10.0]),
    loss=st.sampled_from(["l1", "l2"]),
    bias=st.sampled_from(["augmented", "exact", "none"]),
    solver=st.sampled_from(["newton", "mprgp"]),
)
def test_random_weighted_problems(blobs, spread, seed, count, width, C, loss, bias, solver):
    X, y = blobs(count, width, seed=seed)
    weights = np.random.default_rng(seed).choice([0.5, 1, 3], count)
    settings = SVMSettings(C=C, loss=loss, bias=bias, solver=solver, gap=1e-6)
    training = svm.train(spread(X, y, weights), settings)
    assert training.converged
    value = primal(training.model, X, y, C * weights)
    assert training.report["primal_objective"] == pytest.approx(value, rel=1e-10)
    assert value == pytest.approx(optimum(sp.csr_matrix(X), y, C * weights, loss, bias), rel=2e-6)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(("loss", "bias"), [("l1", "none"), ("l1", "exact"), ("l2", "augmented")])
def test_wide_data_with_rows_of_uneven_length(spread, loss, bias):
    random = np.random.default_rng(1)
    X = sp.random(100, 2000, 0.01, "csr", random_state=1)
    X = sp.diags(10 ** random.uniform(0, 1, 200)) @ sp.vstack([X, X])  # each row has a twin
    y = random.integers(2, size=200)
    training = svm.train(spread(X, y), SVMSettings(loss=loss, bias=bias, gap=1e-7))
    assert training.report["method"].startswith("sweeps+newton-cg")
    expected = optimum(X, y, np.ones(200), loss, bias)
    assert primal(training.model, X, y, np.ones(200)) == pytest.approx(expected, rel=1e-6)


@on_1_2_3_ranks
@pytest.mark.parametrize("published", [False, True])
def test_every_expansion_reaches_the_gap(blobs, spread, published):
    X, y = blobs(30)
    expected = optimum(sp.csr_matrix(X), y, np.ones(30), "l1", "augmented")
    for expansion in EXPANSIONS:
        mprgp = MPRGPSettings(expansion=expansion, published=published)
        report = svm.train(spread(X, y), SVMSettings(gap=1e-4, x0="zero"), mprgp=mprgp).report
        assert report["method"].endswith(f"mprgp-{expansion}")
        assert report["expansion_steps"] > 0
        assert -report["objective"] - 1e-8 <= expected <= report["primal_objective"] + 1e-8
        assert report["duality_gap"] <= 1e-4


@on_1_2_3_ranks
def test_the_model_does_not_depend_on_the_ranks_even_if_one_has_no_rows(blobs):
    X, y = blobs()
    X, y = X[np.argsort(y)], np.sort(y)
    alone = svm.train(svm.Dataset.from_arrays(X, y, comm=MPI.COMM_SELF)).model
    own = [[slice(None)], [slice(0), slice(None)], [slice(45), slice(0), slice(45, None)]]
    own = own[WORLD.size - 1][WORLD.rank]
    together = svm.train(svm.Dataset.from_arrays(X[own], y[own])).model
    assert together.weights == pytest.approx(alone.weights, abs=1e-10)


@pytest.mark.parametrize("solver", ["newton", "mprgp"])
def test_weights_count_as_repetitions(blobs, spread, solver):
    X, y = blobs()
    times = np.arange(90) % 3
    settings = SVMSettings(gap=1e-10, solver=solver, class_weights=("0:2",))
    weighted = svm.train(spread(X, y, times), settings).model
    rows = np.repeat(np.arange(90), times * np.where(y == 0, 2, 1))
    repeated = svm.train(spread(X[rows], y[rows]), SVMSettings(gap=1e-10)).model
    assert weighted.weights == pytest.approx(repeated.weights, abs=1e-4)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("solver", ["newton", "mprgp"])
def test_what_cannot_be_solved_is_not_converged(blobs, spread, solver):
    X, y = blobs()
    assert not svm.train(spread(X * 1e200, y), SVMSettings(solver=solver)).converged


def test_the_callers_arrays_are_unchanged(blobs):
    X, y = blobs()
    matrix = sp.csr_matrix(X)
    svm.train(svm.Dataset.from_arrays(matrix, y))
    assert (matrix.toarray() == X).all()


@on_1_2_3_ranks
def test_bad_arrays_on_one_rank_are_refused_on_all():
    last = WORLD.rank == WORLD.size - 1
    for X, y, weights, cause in [
        ([[1.0], [np.nan]], [0, 1], None, "row 1"),
        ([[1j], [2]], [0, 1], None, "real"),
        ([[1], [2]], [0], None, "labels of shape"),
        ([[1], [2]], [0, np.nan], None, "finite"),
        ([[1], [2]], [0, 1], [1, -1], "negative"),
    ]:
        with pytest.raises(InputError, match=cause):
            svm.Dataset.from_arrays(*((X, y, weights) if last else ([[1]], [0], None)))

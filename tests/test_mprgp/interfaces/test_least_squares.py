import runpy

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

from mprgp_petsc import InputError, least_squares, nnls
from mprgp_petsc.toolkit.parallel import block_range
from mprgp_petsc.toolkit.petsc import Owner, mat_from_local, vec_from_local

from support import ROOT, WORLD, gathered, on_1_2_3_ranks


def random_problem(rows=30, columns=8, seed=0):
    random = np.random.default_rng(seed)
    return random.normal(size=(rows, columns)), 3 * random.normal(size=rows)


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sp.coo_matrix, aslinearoperator])
def test_agrees_with_scipys_bvls(form):
    M, y = random_problem()
    M *= 7
    result = least_squares(form(M), y, -0.03, 0.07)
    expected = scipy.optimize.lsq_linear(M, y, (-0.03, 0.07), method="bvls")
    assert result.converged
    assert result.x == pytest.approx(expected.x, abs=1e-8)
    assert result.objective == pytest.approx(expected.cost)
    assert result.bound_multipliers == pytest.approx(M.T @ (M @ result.x - y), abs=1e-5)
    assert (result.x.min(), result.x.max()) == (-0.03, 0.07)


@given(rows=st.integers(1, 12), columns=st.integers(1, 12), seed=st.integers(0, 1000))
def test_nnls_reaches_scipys_residual_for_any_shape(rows, columns, seed):
    M, y = random_problem(rows, columns, seed)
    result = nnls(M, y)
    assert result.converged
    assert result.x.min() >= 0
    assert result.objective == pytest.approx(scipy.optimize.nnls(M, y)[1] ** 2 / 2, abs=1e-8)


@pytest.mark.parametrize("form", [np.array, sp.csr_matrix])
def test_the_units_of_the_columns_do_not_matter(form):
    M, y = random_problem()
    M[:, 3] = 0
    units = np.logspace(-8, 8, 8)
    assert nnls(form(M * units), y).x * units == pytest.approx(nnls(M, y).x, abs=1e-7)


@on_1_2_3_ranks
def test_distributed_matrix():
    M, y = random_problem()
    rows, columns = block_range(30, WORLD), len(block_range(8, WORLD))
    with Owner() as owner:
        matrix = owner.keep(mat_from_local(M[rows], WORLD, columns))
        result = nnls(matrix, owner.keep(vec_from_local(y[rows], WORLD)), x0=1.0)
        owner.keep(result.bound_multipliers)
        assert gathered(owner.keep(result.x)) == pytest.approx(
            scipy.optimize.nnls(M, y)[0], abs=1e-7
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"M": [[1, np.nan], [0, 1]]}, r"M\[0, 1\] is nan"),
        ({"M": sp.csr_matrix([[1, np.inf], [0, 1]])}, r"M\[0, 1\] is inf"),
        ({"M": np.eye(2) * 1j}, "real matrix"),
        ({"M": [1, 2]}, "real matrix"),
        ({"y": [1, 2, 3]}, "y has 3 entries, but M has 2 rows"),
        ({"y": [1, np.nan]}, r"y\[1\] is nan"),
        ({"lower": 3, "upper": 1}, r"lower\[0\] = 3.0 and upper\[0\] = 1.0"),
        ({"eq": ([[1, 1]], [1])}, "no argument 'eq'"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        least_squares(**{"M": 8 * np.eye(2), "y": [1, 2]} | change)


def test_example(capsys):
    assert runpy.run_path(ROOT / "scripts/examples/nnls_deblur.py")["result"].converged
    assert "spikes at [60, 150, 160]" in capsys.readouterr().out

import numpy as np
import pytest
import scipy.sparse as sp

from mprgp_petsc import MPRGP, MPRGPSettings, gallery, kkt_report
from mprgp_petsc.product import Product
from mprgp_petsc.toolkit.parallel import block_range
from mprgp_petsc.toolkit.petsc import Owner, mat_from_local

from support import WORLD, gathered, on_1_2_3_ranks


@on_1_2_3_ranks
@pytest.mark.parametrize("size", [1, 2, 7, 8, 9, 50, 203])
@pytest.mark.parametrize("kind", ["diagonal", "banded", "scattered", "hollow", "dense"])
def test_every_product_is_scipys(size, kind):
    band = sp.csr_matrix(np.triu(np.tril(np.ones((size, size)), 2), -2))
    pattern = {
        "diagonal": sp.identity(size),
        "banded": band,
        "scattered": band + sp.random(size, size, min(1, 4 / size), random_state=1),
        "hollow": sp.diags(1.0 * (np.arange(size) % 30 < 16)) @ band,
        "dense": np.ones((size, size)),
    }[kind]
    random, whole, own = np.random.default_rng(0), sp.csr_matrix(pattern), block_range(size, WORLD)
    whole.data = random.normal(size=whole.nnz)
    with Owner() as owner:
        A = owner.keep(mat_from_local(whole[own.start : own.stop], WORLD))
        x, y = map(owner.keep, A.createVecs())
        x.setRandom()
        product = Product(A)
        for _ in range(210):
            y.set(np.nan)
            product(x, y)
        product.forget()
        assert gathered(y) == pytest.approx(whole @ gathered(x), abs=1e-12)


@on_1_2_3_ranks
def test_a_long_solve_leaves_no_stale_copy():
    with Owner() as owner:
        qp = owner.keep(gallery.torsion(60))
        solver = owner.keep(MPRGP(qp, MPRGPSettings(published=True, expansion="fixed")))
        for _ in range(2):
            state = qp.A.stateGet()
            result = solver.solve(owner.keep(qp.A.createVecLeft()))
            assert qp.A.stateGet() == state
            assert result.converged and result.hessian_products > 200
            assert kkt_report(qp, result)["stationarity"] <= 1e-6 * qp.b.norm()
            qp.A.scale(1.5)

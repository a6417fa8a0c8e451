"""Bad input, even on the last rank alone, is one InputError on every rank."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from petsc4py import PETSc
from test_feti.bodies import X, assert_optimal, cantilever, solve

import fetI
from mprgp_petsc import InputError, MPRGPSettings
from mprgp_petsc.toolkit import limits

from support import on_1_2_3_ranks

MODEL = cantilever((3, 1, 1))
LAST = MODEL.subdomains[2]
K, SIZE = LAST.stiffness, LAST.dofs.size


@on_1_2_3_ranks
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stiffness": sp.triu(K)}, "subdomain 2 is not symmetric"),
        ({"stiffness": K[:-1]}, "must be square"),
        ({"stiffness": -K}, "on the diagonal"),
        ({"stiffness": K * 1j}, "must be real"),
        ({"stiffness": K * np.nan}, "NaN or infinity in the stiffness of subdomain 2"),
        ({"stiffness": "K"}, "must be a SciPy or NumPy matrix"),
        ({"stiffness": K + sp.identity(SIZE)}, "resists its kernel"),
        ({"load": np.ones(3)}, "must have 81 entries, not 3"),
        ({"dofs": LAST.dofs[1:]}, "has 80 dofs"),
        ({"dofs": LAST.dofs + 0.5}, "must be integers"),
        ({"dofs": -LAST.dofs}, "not negative"),
        ({"coordinates": LAST.coordinates.T}, "one row for each node"),
        ({"coordinates": LAST.coordinates[::-1] ** 2}, "resists its kernel"),
        ({"coordinates": None}, "than the 0 of its kernel"),
        ({"kernel": np.tile(np.eye(3), (27, 1))}, "than the 3 of its kernel"),
        ({"kernel": np.ones((6, SIZE))}, "needs 81 rows"),
    ],
)
def test_a_bad_subdomain(changes, message):
    with pytest.raises(InputError, match=message):
        solve(MODEL.changed(2, **changes), settings=fetI.FETISettings(share=False))


@on_1_2_3_ranks
def test_an_indefinite_stiffness():
    v = np.random.default_rng(0).standard_normal(SIZE)
    indefinite = K.toarray() - 1.5 * np.outer(K @ v, K @ v) / (v @ K @ v)
    with pytest.raises(InputError, match="subdomain 2 is indefinite"):
        solve(MODEL.changed(2, stiffness=indefinite))


@on_1_2_3_ranks
@pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("mumps"), reason="needs MUMPS")
def test_lack_of_memory_is_not_blamed_on_the_stiffness(options):
    model = cantilever((1, 1, 1), elements=8)  # the other ranks have nothing to factorize
    with options(feti_local_pc_factor_mat_solver_type="mumps", feti_operator="sparse"):
        with options(feti_local_mat_mumps_icntl_14=-90):  # a tenth of the workspace that it needs
            assert_optimal(model, solve(model))
        with options(feti_local_mat_mumps_icntl_23=1), pytest.raises(MemoryError, match="1 MB"):
            solve(model)


@on_1_2_3_ranks
def test_bad_supports_and_contacts():
    with pytest.raises(InputError, match="unknown 9999, of no subdomain"):
        solve(replace(MODEL, supports={9999: 0.0}))
    with pytest.raises(InputError, match="NaN or infinity in the gaps"):
        solve(replace(MODEL, gaps=[*MODEL.gaps[:-1], np.nan]))
    with pytest.raises(InputError, match=r"row 9 is penetrated by 0\.5"):
        solve(replace(MODEL, rows=[*MODEL.rows, {X: 1.0}], gaps=[*MODEL.gaps, -0.5]))
    with pytest.raises(InputError, match="unknown 5 is supported at both"):
        fetI.solve(MODEL.subdomains[:1], fetI.Supports([5, 5], [0.0, 1.0]))


@on_1_2_3_ranks
def test_nothing_to_solve_and_foreign_settings():
    with pytest.raises(InputError, match="no subdomains"):
        fetI.solve([])
    with pytest.raises(InputError, match="use -feti_preconditioner"):
        solve(MODEL, settings=MPRGPSettings(pc_type="jacobi"))
    with pytest.raises(InputError, match="instances of FETISettings"):
        solve(MODEL, settings={"share": False})


@on_1_2_3_ranks
def test_limits_are_refused_with_the_estimate(monkeypatch):
    monkeypatch.setattr(limits, "node_memory", lambda: 1e4)
    with pytest.raises(InputError, match=r"Total FETI needs about [\d.]+ GB"):
        solve(MODEL)
    monkeypatch.undo()
    monkeypatch.setattr(limits, "LARGEST_INDEX", 100)
    with pytest.raises(InputError, match=r"needs indices up to .* --with-64-bit-indices"):
        solve(MODEL)

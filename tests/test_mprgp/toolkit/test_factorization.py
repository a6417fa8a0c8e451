"""Factorizations tell a lack of memory from a fault of the matrix."""

import numpy as np
import pytest
import scipy.sparse as sp
from petsc4py import PETSc
from scipy.sparse.linalg import spsolve

from mprgp_petsc import gallery
from mprgp_petsc.preconditioners.petsc_pc import FacePC
from mprgp_petsc.toolkit import ldl, limits
from mprgp_petsc.toolkit.factorization import has_dense_row
from mprgp_petsc.toolkit.parallel import block_range
from mprgp_petsc.toolkit.petsc import Owner, local_rows, mat_from_local

from support import WORLD, gathered, launch, on_1_2_3_ranks

with_mumps = pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("mumps"), reason="needs MUMPS")
TOO_LITTLE_WORKSPACE = -90  # per cent to add to MUMPS's estimate


@pytest.fixture
def owner():
    with Owner() as owner:
        yield owner


@pytest.fixture
def A(owner):
    """Large enough for all ranks to factorize it together, in several megabytes."""
    return owner.keep(gallery.PROBLEMS["obstacle3d"](18, WORLD).A)


def distributed(whole, owner):
    return owner.keep(
        mat_from_local(sp.csr_matrix(whole)[block_range(whole.shape[0], WORLD)], WORLD)
    )


def residual_of(A, x):
    """The largest entry of Ax − 1."""
    return np.abs(gathered(local_rows(A) @ gathered(x) - 1)).max()


@with_mumps
@on_1_2_3_ranks
def test_ldl_gets_the_workspace_that_it_lacks(A, owner, options):
    size = A.getLocalSize()[0]
    with options(mprgp_petsc_saddle_mat_mumps_icntl_14=TOO_LITTLE_WORKSPACE):
        factor = ldl.Mumps(A, owner)
        assert factor.factorize(np.zeros(size))
    assert residual_of(A, factor.solve(np.ones(size))) < 1e-9


@with_mumps
@on_1_2_3_ranks
def test_a_preconditioner_gets_the_workspace_that_it_lacks(A, owner, options):
    z, r = map(owner.keep, A.createVecs())
    r.set(1.0)
    with options(it_pc_factor_mat_solver_type="mumps", it_mat_mumps_icntl_14=TOO_LITTLE_WORKSPACE):
        preconditioner = FacePC(A, "cholesky", "it_", owner)
        preconditioner.set_face(np.ones(r.getLocalSize(), bool))
    preconditioner.apply(r, z)
    assert residual_of(A, z) < 1e-6


@with_mumps
@on_1_2_3_ranks
def test_a_limit_on_memory_is_no_vanished_pivot(A, owner, options):
    size = A.getLocalSize()[0]
    with options(mprgp_petsc_saddle_mat_mumps_icntl_23=1), pytest.raises(MemoryError, match="1 MB"):
        ldl.Mumps(A, owner).factorize(np.zeros(size))
    limited = options(it_pc_factor_mat_solver_type="mumps", it_mat_mumps_icntl_23=1)
    with limited, pytest.raises(MemoryError, match="-it_mat_mumps_icntl_23"):
        FacePC(A, "cholesky", "it_", owner).set_face(np.ones(size, bool))


@on_1_2_3_ranks
@pytest.mark.parametrize("package", [pytest.param("mumps", marks=with_mumps), "superlu"])
def test_a_vanished_pivot_does_not_spoil_the_next_factorization(package, owner):
    whole = sp.csr_matrix(np.kron(np.eye(3), np.ones((2, 2))))
    K = distributed(whole, owner)
    factor = ldl.Mumps(K, owner) if package == "mumps" else ldl.Gathered(K)
    ones = np.ones(K.getLocalSize()[0])
    assert factor.factorize(ones) and factor.negative_pivots() == 0
    assert not factor.factorize(0 * ones)
    assert factor.factorize(-0.5 * ones) and factor.negative_pivots() == 3
    expected = spsolve(whole - 0.5 * sp.eye(6), np.ones(6))
    assert gathered(factor.solve(ones)) == pytest.approx(expected)


@with_mumps
@pytest.mark.parallel([2, 3])
def test_the_ranks_of_a_node_share_its_memory(A, owner, monkeypatch):
    pc = owner.keep(PETSc.PC().create(WORLD))
    pc.setType("cholesky")
    pc.setFactorSolverType("mumps")
    pc.setOperators(A)
    pc.setUp()
    all_ranks = 1e6 * owner.keep(pc.getFactorMatrix()).getMumpsInfog(17)
    monkeypatch.setattr(ldl, "_MEMORY_MARGIN", 1)
    for share, fits in [(0.95, False), (3.0, True)]:
        monkeypatch.setattr(limits, "node_memory", lambda share=share: share * all_ranks)
        assert ldl.Mumps(A, owner).fits == fits


@on_1_2_3_ranks
def test_every_rank_learns_of_a_dense_row(owner):
    arrow = sp.eye(400, format="lil")
    assert not has_dense_row(distributed(arrow, owner))
    arrow[0, :] = 1.0
    assert has_dense_row(distributed(arrow, owner))


CHOLMOD_WITHOUT_ROOM = """
import resource
import mprgp_petsc
from mprgp_petsc.toolkit.factorization import Factorization, cholesky_options
from mprgp_petsc.toolkit.petsc import Owner

A = mprgp_petsc.gallery.PROBLEMS["obstacle3d"](40, None).A  # its factors take over 100 MB
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 50_000_000, resource.RLIM_INFINITY))
Factorization(A, "", cholesky_options("cholmod"), Owner()).update()
"""


@pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("suitesparse"), reason="needs CHOLMOD")
def test_cholmod_without_room():
    assert "MemoryError: The factors" in launch("-c", CHOLMOD_WITHOUT_ROOM, timeout=30).stderr

"""The building blocks, against dense linear algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from test_feti.bodies import brick, cantilever, solve

import fetI
from fetI import cholesky, costs
from fetI.boundary import DenseBoundary, lumped, sparse_dirichlet
from fetI.decomposition import Decomposition
from fetI.factored import Factored
from fetI.group import Group
from fetI.inputs import standard_form
from fetI.rigid import canonical_basis
from fetI.route import Route
from fetI.sharing import equal_classes
from mprgp_petsc.toolkit.checkpoint import Checkpoint
from mprgp_petsc.toolkit.factorization import cholesky_package
from mprgp_petsc.toolkit.parallel import block_range
from mprgp_petsc.toolkit.petsc import Owner, local_rows

from support import WORLD, gathered, on_1_2_3_ranks


def brick_group(owner):
    points, K = brick(3, 0.5)
    size = points.size
    subdomain = fetI.Subdomain(K.tocsr(), np.zeros(size), np.arange(size), coordinates=points + 1e3)
    group = Group([0], subdomain, "a brick")
    group.boundary = np.flatnonzero(np.repeat((points == 0).any(axis=1), 3))
    group.factorize(owner)
    return group


@pytest.mark.parametrize(
    "package", sorted({cholesky_package(), cholesky_package(True) or "petsc", "petsc"})
)
def test_the_generalized_inverse_with_each_package(package, monkeypatch):
    monkeypatch.setattr(cholesky, "cholesky_package", lambda parallel: package)
    with Owner() as owner:
        group = brick_group(owner)
        K = group.stiffness().toarray()
        inverse = group.solve(np.eye(group.size))
    assert np.allclose(K @ inverse @ K, K, rtol=0, atol=1e-11)
    assert np.allclose(inverse, np.linalg.pinv(K, 1e-10), rtol=0, atol=1e-9)


@on_1_2_3_ranks
def test_boundary_operators_are_the_schur_complement_and_its_inverse():
    with Owner() as owner:
        group = brick_group(owner)
        K, b = group.stiffness().toarray(), group.boundary
        i = np.setdiff1d(np.arange(group.size), b)
        schur = K[b][:, b] - K[b][:, i] @ np.linalg.solve(K[i][:, i], K[i][:, b])
        dense = DenseBoundary(group, WORLD)
        for operator, expected, tolerance in (
            (dense.flexibility, np.linalg.pinv(schur, 1e-10), 1e-9),
            (sparse_dirichlet(group, owner), schur, 1e-7),
            (lumped(group), K[b][:, b], 1e-15),
        ):
            operator(np.eye(b.size), out := np.empty_like(schur))
            assert np.abs(out - expected).max() < tolerance
        dense.dirichlet()(schur, out)  # away from the kernel, where it is free to differ
        assert np.abs(out - schur @ schur).max() < 1e-4


def constraint_products(model, comm):
    """BBᵀ and GGᵀ, whole."""
    own = block_range(len(model.subdomains), comm)
    rows = model.contact_matrix()[: None if comm.rank == comm.size - 1 else 0]
    supports = fetI.Supports(list(model.supports))
    parts = standard_form(
        model.subdomains[own.start : own.stop], supports, fetI.Contacts(rows), comm
    )
    with Owner() as owner:
        dual = Decomposition(*parts, fetI.FETISettings(), False, Checkpoint(), comm, owner).dual
        B, Gt = (sp.vstack(comm.allgather(local_rows(M))) for M in (dual.B, dual.coarse.Gt))
    return (B @ B.T).toarray(), Gt.toarray()


@on_1_2_3_ranks
def test_rows_are_orthonormal_and_numbered_as_on_one_rank():
    model = cantilever(young=lambda at: 10.0 ** at[0])
    gram, Gt = constraint_products(model, WORLD)
    copies = sum(part.dofs.size for part in model.subdomains)
    assert len(gram) == copies - model.points.size + len(model.supports) + 20
    assert np.allclose(gram, np.eye(len(gram)), rtol=0, atol=1e-14)
    alone = WORLD.Split(WORLD.rank)
    assert np.allclose(Gt, constraint_products(model, alone)[1], rtol=0, atol=1e-12)
    alone.Free()


@given(seed=st.integers(0, 10**6))
def test_the_kernel_basis_depends_only_on_the_span(seed):
    random = np.random.default_rng(seed)
    vectors = random.standard_normal((30, 4))
    mixed = vectors @ random.standard_normal((4, 7)) * 10.0 ** random.integers(-9, 9, 7)
    assert np.allclose(canonical_basis(vectors), canonical_basis(mixed), atol=1e-9)


@on_1_2_3_ranks
@given(seed=st.integers(0, 10**6))
def test_a_route_delivers_in_order_and_answers_return(seed):
    random = np.random.default_rng([seed, WORLD.rank])
    destinations = random.integers(WORLD.size, size=random.integers(6))
    rows = sp.csr_matrix(random.random((destinations.size, 5)).round())
    route = Route(destinations, WORLD)
    sent = WORLD.allgather((destinations, rows.toarray()))
    arrived = route.forward_rows(rows)
    assert (arrived.toarray() == np.vstack([part[to == WORLD.rank] for to, part in sent])).all()
    assert (route.backward_rows(arrived) != rows).nnz == 0
    assert (route.backward(route.sources) == WORLD.rank).all()


def test_sharing_forgives_rounding_and_nothing_more():
    K = brick(2, 0.5)[1].tocsr()
    rounded, changed = K.copy(), K.tolil()
    rounded.data *= 1 + 1e-14 * np.random.default_rng(0).standard_normal(K.nnz)
    rounded.data[np.abs(rounded.data) < 1e-15] = 0
    rounded.eliminate_zeros()
    changed[0, 80] = changed[80, 0] = 1e-9
    other = brick(1, 0.5)[1].tocsr()
    assert equal_classes([K, changed.tocsr(), rounded, other, K]) == [[0, 2, 4], [1], [3]]


def test_equal_subdomains_share_a_factorization():
    model = cantilever((2, 2, 3), young=lambda at: 1 + at[0] + 1e-15 * at[2])
    assert solve(model).report()["factorizations"] == 2


def test_dense_operators_pay_only_for_many_members():
    assert costs.dense_pays(boundary=1806, members=100, factor_entries=9e5, builders=1)
    assert not costs.dense_pays(boundary=1806, members=1, factor_entries=9e5, builders=1)
    assert not costs.dense_pays(boundary=10**4, members=1000, factor_entries=3e5, builders=2)


@on_1_2_3_ranks
def test_the_factors_of_G_multiply_as_G_does():
    model = cantilever((4, 3, 2), young=lambda at: 1.0 + (at[0] > 1))
    own = block_range(len(model.subdomains), WORLD)
    supports = fetI.Supports(list(model.supports))
    parts = standard_form(model.subdomains[own.start : own.stop], supports, None, WORLD)
    with Owner() as owner:
        problem = Decomposition(*parts, fetI.FETISettings(), False, Checkpoint(), WORLD, owner)
        coarse = problem.dual.coarse
        factored = Factored(problem.dual.B, problem.local.groups, coarse.starts, owner)
        (a, Gx), (x, y) = (
            [owner.keep(make()) for _ in range(2)]
            for make in (coarse.Gt.createVecRight, coarse.Gt.createVecLeft)
        )
        a.setRandom()
        x.setRandom()
        factored.multAdd(a, x, y)
        factored.multTranspose(x, Gx)
        Gt = sp.vstack(WORLD.allgather(local_rows(coarse.Gt)))
        assert np.allclose(gathered(y), gathered(x) + Gt @ gathered(a), rtol=0, atol=1e-12)
        assert np.allclose(gathered(Gx), Gt.T @ gathered(x), rtol=0, atol=1e-12)

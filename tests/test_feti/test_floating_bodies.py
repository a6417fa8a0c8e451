"""Bodies that contact alone holds, or that nothing does."""

import numpy as np
import pytest
from test_feti.bodies import Model, X, Y, Z, assert_optimal, solve, whole_displacement

from mprgp_petsc import SMALBESettings

from support import on_1_2_3_ranks


def on_the_floor(force, gap=0.0, parts=(2, 2, 1)):
    model = Model()
    body = model.add_body(parts, force=force)
    model.wall(model.face(body, Z, min), (0, 0, -1), gap)
    return model, body


@pytest.mark.parametrize("gap", [0.0, 5.0, -0.3])
@on_1_2_3_ranks
def test_a_body_that_may_slide_and_spin_rests_where_it_is(gap):
    model, _ = on_the_floor((0, 0, -0.01), gap)
    solution = solve(model)
    assert_optimal(model, solution)
    assert solution.contact_forces.sum() == pytest.approx(0.01 * 27 * 4, rel=1e-5)
    u = whole_displacement(model, solution).reshape(-1, 3)
    arms = model.points - model.points.mean(axis=0)
    assert np.abs(u[:, :2].mean(axis=0)).max() < 1e-6
    assert abs(np.cross(arms, u)[:, Z].mean()) < 1e-6


@on_1_2_3_ranks
def test_a_body_pushed_into_a_corner():
    model, body = on_the_floor((-0.002, -0.003, -0.01), 0.2)
    model.wall(model.face(body, X, min), (-1, 0, 0), 0.1)
    model.wall(model.face(body, Y, min), (0, -1, 0), 0.3)
    assert_optimal(model, solve(model))


@pytest.mark.parametrize(
    "force", [(0, 0, 0.01), (0, 0, 1e-20), (1e-4, 0, -0.01)], ids=["lifted", "barely", "pushed"]
)
@pytest.mark.parametrize("parts", [(1, 1, 1), (2, 2, 1)])
@pytest.mark.parametrize("gap", [0.0, 5.0])
@on_1_2_3_ranks
def test_a_load_that_nothing_resists(force, parts, gap):
    solution = solve(on_the_floor(force, gap, parts)[0])
    assert (solution.converged, solution.reason) == (False, "no_equilibrium")
    assert np.isnan(solution.displacements).all()
    assert solution.report()["hessian_products"] < 500


@on_1_2_3_ranks
def test_a_body_that_topples():
    model = Model()
    body = model.add_body((3, 1, 1), force=(0, 0, -0.01))
    floor = model.face(body, Z, min)
    model.wall(floor[model.points[floor, X] <= 1], (0, 0, -1))
    assert solve(model).reason == "no_equilibrium"


@on_1_2_3_ranks
def test_a_body_between_walls_that_leave_no_room():
    model, body = on_the_floor((0, 0, -0.01))
    model.wall(model.face(body, Z, min), (0, 0, 1), -0.1)
    assert solve(model).reason == "infeasible"


@on_1_2_3_ranks
def test_a_node_on_both_a_support_and_an_oblique_obstacle():
    model, body = on_the_floor((0, 0, -0.01))
    model.support(model.face(body, X, min), [X], 0.02)
    model.support(model.face(body, Y, min), [Y])
    model.wall(model.face(body, X, min), (-0.6, 0, -0.8), -0.05)
    solution = solve(model)
    assert_optimal(model, solution)
    assert solution.contact_forces[-15:].any()


def hat_integrals(rows, columns):
    """∫ φᵢ ψⱼ on [0, 2], for the linear hat functions of two even meshes."""
    points = (np.arange(2400) + 0.5) / 1200
    left, right = (
        np.array([np.interp(points, np.linspace(0, 2, n), unit) for unit in np.eye(n)])
        for n in (rows, columns)
    )
    return left @ right.T / 1200


@pytest.mark.parametrize("young", [1.0, 1e3, 1e-3])
@on_1_2_3_ranks
def test_mortar_rows_carry_a_uniform_pressure_to_a_block_on_top(young):
    model = Model()
    lower = model.add_body((2, 2, 1), elements=2)
    upper = model.add_body((2, 2, 1), elements=3, origin=(0, 0, 1), young=young)
    model.support(model.face(lower, Z, min), [Z])
    own, other = (np.kron(M, M) for M in (hat_integrals(7, 7), hat_integrals(7, 5)))
    dofs = 3 * np.r_[model.face(upper, Z, min), model.face(lower, Z, max)] + Z
    for row in np.hstack([-own, other]):
        model.contact(dict(zip(dofs, row, strict=True)))
    remaining = np.zeros(model.points.size)
    remaining[3 * model.face(upper, Z, max) + Z] = -0.5 * own.sum(axis=1)
    for part in model.subdomains:
        part.load[:], remaining[part.dofs] = remaining[part.dofs], 0.0
    solution = solve(model, settings=SMALBESettings(rtol=1e-8))
    assert_optimal(model, solution)
    assert np.allclose(solution.contact_forces, 0.5, rtol=1e-3)
    assert solution.report()["hessian_products"] < 150

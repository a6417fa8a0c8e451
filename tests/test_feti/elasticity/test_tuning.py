from dataclasses import replace

import pytest
from mpi4py import MPI
from test_feti.elasticity.meshes import block

from fetI.elasticity.analysis import settings_for
from fetI.elasticity.cube import Cube, cube_model
from fetI.elasticity.solid import Solid


@pytest.mark.parametrize(
    ("kind", "elements", "node_count", "expected"),
    [
        ("tetra", 4, 100_000, "lumped"),
        ("tetra", 4, 10_000, "dirichlet"),
        ("tetra", 16, 100_000, "dirichlet"),
        ("hexahedron", 4, 100_000, "dirichlet"),
    ],
)
def test_choice_of_preconditioner(kind, elements, node_count, expected):
    model = cube_model(Cube(subdomains=(1,), elements=(elements,)), MPI.COMM_SELF)
    solid = Solid(*block(kind, (elements,) * 3), model.parts[0].solid.material)
    model = replace(model, node_count=node_count, parts=[replace(model.parts[0], solid=solid)])
    assert settings_for(model, MPI.COMM_SELF).preconditioner == expected

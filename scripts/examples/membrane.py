"""A membrane pressed onto an obstacle, assembled by scikit-fem and solved by Total FETI.

    −Δu = −10 in the unit square,   u = 0 on its boundary,   u ≥ −0.2 − (x − ½)² − (y − ½)²

Run it as `mpiexec -n 2 python scripts/examples/membrane.py`. Only the small mesh is on every rank;
each assembles its own subdomains.
"""

import fetI  # isort: skip  (first, since it starts MPI and PETSc)

import numpy as np
import scipy.sparse as sp
import skfem
from mpi4py import MPI
from skfem.models import laplace, unit_load

PRESSURE = -10.0


def obstacle(points: np.ndarray) -> np.ndarray:
    return -0.2 - ((points - 0.5) ** 2).sum(axis=0)


def solve_membrane(
    mesh: skfem.MeshTri, per_side: int, comm: MPI.Comm
) -> tuple[list[fetI.Subdomain], fetI.Solution]:
    column, row = (mesh.p[:, mesh.t].mean(axis=1) * per_side).astype(int)
    subdomains = []
    for number in np.array_split(np.arange(per_side**2), comm.size)[comm.rank]:
        cells = np.flatnonzero(column + per_side * row == number)
        part, nodes = mesh.restrict(cells, return_mapping=True)
        basis = skfem.Basis(part, skfem.ElementTriP1())
        stiffness, load = laplace.assemble(basis), PRESSURE * unit_load.assemble(basis)
        subdomains.append(fetI.Subdomain(stiffness, load, nodes, kernel=np.ones(nodes.size)))

    # Each contact row, here −u ≤ −obstacle at one node, comes from exactly one rank.
    nodes = np.array_split(mesh.interior_nodes(), comm.size)[comm.rank]
    rows = -sp.identity(mesh.nvertices, format="csr")[nodes]
    contacts = fetI.Contacts(rows, -obstacle(mesh.p[:, nodes]))
    supports = fetI.Supports(mesh.boundary_nodes(), 0.0)
    return subdomains, fetI.solve(subdomains, supports, contacts, comm)


if __name__ == "__main__":
    world = MPI.COMM_WORLD
    ticks = np.linspace(0, 1, 49)
    _, solution = solve_membrane(skfem.MeshTri.init_tensor(ticks, ticks), 4, world)
    force = world.allreduce(solution.contact_forces.sum())
    touching = world.allreduce(np.count_nonzero(solution.contact_forces))
    if world.rank == 0:
        print(f"{solution.reason}: energy {solution.energy:.6f}")
        print(f"the obstacle bears {force:.4f} on {touching} nodes")

"""A membrane over a hemisphere, assembled by DOLFINx and compared with the exact solution.

mpiexec -n 2 python dolfinx_obstacle.py
"""

from mprgp_petsc import MPRGP, QP

# isort: split
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix
from mpi4py import MPI
from scipy.optimize import brentq

CONTACT_RADIUS = brentq(lambda r: r**2 * (1 - np.log(r / 2)) - 1, 0.1, 0.9)


def hemisphere(points):
    r2 = points[0] ** 2 + points[1] ** 2
    return np.where(r2 < 1, np.sqrt(np.abs(1 - r2)), -1.0)


def exact(points):
    """The hemisphere where they touch, and beyond it the harmonic function that joins smoothly."""
    r = np.maximum(np.hypot(points[0], points[1]), CONTACT_RADIUS)
    beyond = -(CONTACT_RADIUS**2) * np.log(r / 2) / np.sqrt(1 - CONTACT_RADIUS**2)
    return np.where(r > CONTACT_RADIUS, beyond, hemisphere(points))


comm = MPI.COMM_WORLD
square = mesh.create_rectangle(comm, [(-2.0, -2.0), (2.0, 2.0)], (64, 64))
space = fem.functionspace(square, ("Lagrange", 1))
trial, test = ufl.TrialFunction(space), ufl.TestFunction(space)
stiffness = assemble_matrix(fem.form(ufl.dot(ufl.grad(trial), ufl.grad(test)) * ufl.dx))
stiffness.assemble()

u, load, lower, upper, reference = (fem.Function(space) for _ in range(5))
reference.interpolate(exact)
lower.interpolate(hemisphere)
upper.x.array[:] = np.inf
# Equal bounds impose the Dirichlet condition.
edge = fem.locate_dofs_geometrical(space, lambda p: np.isclose(np.abs(p[:2]).max(axis=0), 2))
lower.x.array[edge] = upper.x.array[edge] = reference.x.array[edge]

qp = QP(stiffness, load.x.petsc_vec, lower.x.petsc_vec, upper.x.petsc_vec)
with MPRGP(qp) as solver:
    result = solver.setFromOptions().solve(u.x.petsc_vec)
u.x.scatter_forward()  # the solver writes the owned entries; this fills in the ghosts
stiffness.destroy()

error = np.sqrt(comm.allreduce(fem.assemble_scalar(fem.form((u - reference) ** 2 * ufl.dx))))
if comm.rank == 0:
    print(result.summary())
    print(f"L2 error {error:.2e} on {comm.size} rank(s)")
raise SystemExit(not result.converged)

"""An ordinary TAO program, which knows nothing of MPRGP: a loaded membrane above a flat floor.

python tao_membrane.py
python tao_membrane.py -tao_type python -tao_python_type mprgp_petsc.TaoMPRGP
"""

import sys

import mpi4py.MPI  # noqa: F401  (some builds of petsc4py need MPI loaded first)
import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

n = PETSc.Options().getInt("n", 40)
A = PETSc.Mat().createAIJ(n * n, nnz=(5, 4))
for row in range(*A.getOwnershipRange()):
    i, j = divmod(row, n)
    A[row, row] = 4.0
    for k, m in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
        if 0 <= k < n and 0 <= m < n:
            A[row, k * n + m] = -1.0
A.assemble()

x, load, floor, ceiling = (A.createVecRight() for _ in range(4))
x.set(0.0)
load.set(-10 / (n + 1) ** 2)
floor.set(-0.3)
ceiling.set(PETSc.INFINITY)


def energy_and_gradient(tao, x, gradient):
    A.mult(x, gradient)
    energy = x.dot(gradient) / 2 - x.dot(load)
    gradient.axpy(-1.0, load)
    return energy


tao = PETSc.TAO().create()
tao.setType("tron")
tao.setObjectiveGradient(energy_and_gradient, None)
tao.setHessian(lambda tao, x, H, P: None, A)
tao.setVariableBounds((floor, ceiling))
tao.setFromOptions()
tao.solve(x)

PETSc.Sys.Print(f"solver {tao.getType()}, energy {tao.getObjectiveValue():.8f}")
sys.exit(tao.getConvergedReason() <= 0)

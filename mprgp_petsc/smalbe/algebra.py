"""PETSc matrices as operators on each rank's NumPy arrays, so that formulas read as formulas."""

import math

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..toolkit.parallel import reduced
from ..toolkit.petsc import Owner, local_rows, mat_from_local

EPSILON = float(np.finfo(float).eps)


class Linear:
    """`M @ v` is Mv and `w @ M` is Mᵀw, for this rank's parts of v and w. Collective."""

    __array_ufunc__ = None  # NumPy then leaves `w @ M` to this class

    def __init__(self, mat: PETSc.Mat, owner: Owner) -> None:
        self.mat = mat
        self.shape: tuple[int, int] = mat.getSize()
        self._right, self._left = map(owner.keep, mat.createVecs())

    def __matmul__(self, v: np.ndarray) -> np.ndarray:
        self._right.array_w[:] = v
        self.mat.mult(self._right, self._left)
        return self._left.array_r.copy()

    def __rmatmul__(self, w: np.ndarray) -> np.ndarray:
        self._left.array_w[:] = w
        self.mat.multTranspose(self._left, self._right)
        return self._right.array_r.copy()


class Sums:
    """Reductions over the ranks' parts of vectors."""

    def __init__(self, comm: MPI.Comm) -> None:
        self.comm = comm

    def total(self, v: np.ndarray | float) -> float:
        return float(reduced(self.comm, np.sum(v)))

    def dot(self, v: np.ndarray, w: np.ndarray) -> float:
        return self.total(v @ w)

    def norm(self, v: np.ndarray) -> float:
        return math.sqrt(self.dot(v, v))

    def largest(self, v: np.ndarray) -> float:
        """‖v‖∞."""
        return float(reduced(self.comm, np.abs(v).max(initial=0.0), MPI.MAX))

    def geometric_mean(self, v: np.ndarray) -> float:
        """Of the magnitudes that are neither zero nor infinite; 0 if there are none."""
        logarithms = np.log(np.abs(v[np.isfinite(v) & (v != 0)]))
        total, count = reduced(self.comm, (logarithms.sum(), logarithms.size))
        return math.exp(total / count) if count else 0.0


def squared(matrix: PETSc.Mat, owner: Owner) -> Linear:
    """The matrix of the squares of the entries."""
    squares, columns = local_rows(matrix).power(2), matrix.getLocalSize()[1]
    return Linear(owner.keep(mat_from_local(squares, matrix.getComm(), columns)), owner)

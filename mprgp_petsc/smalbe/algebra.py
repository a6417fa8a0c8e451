"""PETSc matrices as operators on each rank's NumPy arrays, so that formulas read as formulas."""

import math

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..accuracy import noise_like, term_sizes
from ..toolkit.parallel import reduced
from ..toolkit.petsc import Owner, is_assembled, local_rows, mat_from_local

EPSILON = float(np.finfo(float).eps)
PROBES = 4
_LEAST_EXPONENT = 1074  # of a double, negated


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

    def median(self, v: np.ndarray) -> float:
        """Of the magnitudes that are not zero, rounded up to a power of two."""
        exponents = np.frexp(v[np.isfinite(v) & (v != 0)])[1] + _LEAST_EXPONENT
        below = np.cumsum(reduced(self.comm, np.bincount(exponents, minlength=2 * _LEAST_EXPONENT)))
        return 2.0 ** (int(np.searchsorted(below, below[-1] / 2)) - _LEAST_EXPONENT)

    def geometric_mean(self, v: np.ndarray) -> float:
        """Of the magnitudes that are neither zero nor infinite; 0 if there are none."""
        logarithms = np.log(np.abs(v[np.isfinite(v) & (v != 0)]))
        total, count = reduced(self.comm, (logarithms.sum(), logarithms.size))
        return math.exp(total / count) if count else 0.0


class _ProbedSquares:
    __array_ufunc__ = None

    def __init__(self, shell: PETSc.Mat, owner: Owner) -> None:
        self._M = Linear(shell, owner)
        self._right, self._left = (noise_like(owner.keep(v)) for v in shell.createVecs())

    def __matmul__(self, v: np.ndarray) -> np.ndarray:
        return term_sizes(self._M.__matmul__, np.sqrt(v), self._right, PROBES) ** 2

    def __rmatmul__(self, w: np.ndarray) -> np.ndarray:
        return term_sizes(self._M.__rmatmul__, np.sqrt(w), self._left, PROBES) ** 2


def squared(matrix: PETSc.Mat, owner: Owner) -> Linear | _ProbedSquares:
    """The matrix of the squares of the entries. Products with a shell's are estimates."""
    if not is_assembled(matrix):
        return _ProbedSquares(matrix, owner)
    squares, columns = local_rows(matrix).power(2), matrix.getLocalSize()[1]
    return Linear(owner.keep(mat_from_local(squares, matrix.getComm(), columns)), owner)

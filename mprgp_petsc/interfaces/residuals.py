"""Least squares with bounds. The Hessian MᵀM is applied as two products, and never formed."""

import time
from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse.linalg import LinearOperator

from .. import validation
from ..conversion import Converter
from ..driver import solve
from ..problem import QP
from ..result import Result
from ..settings import MPRGPSettings
from ..toolkit.errors import InputError
from ..toolkit.petsc import Owner, is_assembled, local_rows, mat_from_local, shell_matrix


def least_squares(
    M: Any,
    y: Any,
    lower: Any = None,
    upper: Any = None,
    x0: Any = None,
    rtol: float = 1e-8,
    *,
    prefix: str = "",
    **settings: Any,
) -> Result:
    """Minimize ½‖Mx − y‖², which is the result's objective, subject to lower ≤ x ≤ upper.

    M is a PETSc Mat on any number of ranks, or an array, SciPy matrix or operator in this process.
    If y is a Vec the result has new Vecs, and otherwise arrays. `settings` are fields of
    `MPRGPSettings`.

    It stops at ‖S g^P‖ ≤ rtol ‖S Mᵀy‖, whose left side is the result's `gradient_norm`. The
    diagonal S brings the columns of M to about unit length, so the units of x do not matter. For
    an operator, S = I.

    >>> least_squares([[1, 0], [0, 2], [1, 1]], [3, -2, 3], lower=0).x.round(6).tolist()
    [3.0, 0.0]
    """
    for unknown in settings.keys() - {option.attribute for option in MPRGPSettings.options()}:
        raise InputError(f"least_squares has no argument {unknown!r}")
    started = time.perf_counter()
    with Owner() as owner:
        M, squares = _with_column_squares(M, owner)
        normal = _NormalEquations(M, squares, owner)
        convert, A = Converter(normal.hessian, None, owner), normal.hessian
        data = convert.vector(y, "y", M, "M")
        validation.check_layout(M, "M", A, y=data)
        validation.check_finite(data, "y")
        lower, upper, x0 = (
            None if given is None else convert.vector(given, name, A, "MᵀM", broadcast=True)
            for name, given in (("lower", lower), ("upper", upper), ("x0", x0))
        )
        b = normal.right_side(data)
        QP(A, b, lower, upper).check_vectors()  # while a message still has the caller's units
        validation.check_layout(A, "MᵀM", A, x0=x0)
        lower, upper, x0 = map(normal.to_scaled, (lower, upper, x0))
        result = solve(A, b, lower, upper, None, x0, rtol, prefix=prefix, **settings)
        result.x.array[:] *= normal.scale
        result.bound_multipliers.array[:] /= normal.scale
        result.objective = normal.cost(result.x, data)
        if not isinstance(y, PETSc.Vec):
            result.x = convert.whole(owner.keep(result.x))
            result.bound_multipliers = convert.whole(owner.keep(result.bound_multipliers))
    result.solve_seconds = time.perf_counter() - started
    return result


def nnls(M: Any, y: Any, x0: Any = None, rtol: float = 1e-8, **settings: Any) -> Result:
    """Minimize ½‖Mx − y‖² subject to x ≥ 0: `least_squares` with lower = 0."""
    return least_squares(M, y, 0.0, None, x0, rtol, **settings)


class _NormalEquations:
    """S MᵀM S and S Mᵀy, for the unknowns S⁻¹x."""

    def __init__(self, M: PETSc.Mat, squares: np.ndarray, owner: Owner) -> None:
        # Powers of two, so that a bound comes back exactly.
        self.scale = np.exp2(-np.round(np.log2(np.where(squares > 0, squares, 1.0)) / 2))
        self._M, self._owner = M, owner
        self._x, self._image = map(owner.keep, M.createVecs())
        self.hessian = owner.keep(shell_matrix(self._multiply, squares.size, M.getComm()))

    def right_side(self, y: PETSc.Vec) -> PETSc.Vec:
        b = self._owner.keep(self._x.duplicate())
        self._M.multTranspose(y, b)
        b.array[:] *= self.scale
        return b

    def to_scaled(self, x: PETSc.Vec | None) -> PETSc.Vec | None:
        if x is None:
            return None
        scaled = self._owner.keep(self._x.duplicate())
        scaled.array[:] = x.array_r / self.scale
        return scaled

    def cost(self, x: PETSc.Vec, y: PETSc.Vec) -> float:
        self._M.mult(x, self._image)
        self._image.axpy(-1.0, y)
        return self._image.norm() ** 2 / 2

    def _multiply(self, scaled: PETSc.Vec, product: PETSc.Vec) -> None:
        np.multiply(scaled.array_r, self.scale, out=self._x.array)
        self._M.mult(self._x, self._image)
        self._M.multTranspose(self._image, product)
        product.array[:] *= self.scale


def _with_column_squares(M: Any, owner: Owner) -> tuple[PETSc.Mat, np.ndarray]:
    """M as a Mat, and the squared lengths of this rank's columns; ones if they are not known."""
    if not isinstance(M, PETSc.Mat | LinearOperator):
        M = _real_matrix(M)
        if sp.issparse(M):
            M = owner.keep(mat_from_local(M, MPI.COMM_SELF, M.shape[1]))
    if isinstance(M, np.ndarray):  # BLAS multiplies it in place, faster than a sparse copy
        for i, j in np.argwhere(~np.isfinite(M))[:1]:
            raise InputError(f"M[{i}, {j}] is {M[i, j]}")
        return owner.keep(_shell(M)), np.einsum("ij,ij->j", M, M)
    if isinstance(M, LinearOperator):
        return owner.keep(_shell(_real_matrix(M))), np.ones(M.shape[1])
    width = M.getLocalSize()[1]
    if not is_assembled(M):
        return M, np.ones(width)
    validation.check_entries(M, "M")
    with Owner() as scratch:
        squared = scratch.keep(mat_from_local(local_rows(M).power(2), M.getComm(), width))
        sums, ones = map(scratch.keep, squared.createVecs())
        ones.set(1.0)
        squared.multTranspose(ones, sums)
        return M, np.array(sums.array_r)


def _real_matrix(M: Any) -> Any:
    if np.ma.is_masked(M):
        raise InputError("M has masked entries")
    try:
        M = M if sp.issparse(M) or isinstance(M, LinearOperator) else np.asarray(M)
    except ValueError as error:
        raise InputError(f"M is not an array of numbers: {error}") from None
    if M.dtype.kind not in "biuf" or M.ndim != 2:
        raise InputError(f"M must be a real matrix, not {M.dtype} of shape {M.shape}")
    return M.astype(np.float64, copy=False) if isinstance(M, np.ndarray) else M


def _shell(M: Any) -> PETSc.Mat:
    def multiplying(matrix: Any) -> Any:
        return lambda x, y: np.copyto(y.array, matrix @ x.array_r)

    return shell_matrix(multiplying(M), M.shape, MPI.COMM_SELF, multiplying(M.T))

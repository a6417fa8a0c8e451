"""The optimality conditions at a result, computed afresh from the problem."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .problem import QP, bound_arrays
from .result import Result
from .toolkit.parallel import reduced
from .toolkit.petsc import Owner


def kkt_report(qp: QP, result: Result) -> dict[str, float]:
    """The largest violation of each condition, in the problem's own units. `result` holds Vecs.

    `stationarity` is that of Ax − b + Bᵀμ + Cᵀy − z = 0. `complementarity` is the largest product
    of a multiplier and the distance to its bound, and infinite if that bound does not exist.
    """
    x, z = result.x, result.bound_multipliers.array_r
    outside, products = _violations(x.array_r, z, *qp.local_bounds())
    residuals = {"bounds": outside}
    stationarity = _product(qp.A, x) - qp.b.array_r - z
    if qp.eq is not None:
        residuals["equalities"] = _product(qp.eq[0], x) - qp.eq[1].array_r
        stationarity += _product(qp.eq[0], result.eq_multipliers, transpose=True)
    if qp.ineq is not None:
        C, y = qp.ineq[0], result.ineq_multipliers
        limits = bound_arrays(*qp.ineq[1:], y.getLocalSize())
        residuals["inequalities"], more = _violations(_product(C, x), -y.array_r, *limits)
        products = np.concatenate((products, more))
        stationarity += _product(C, y, transpose=True)
    residuals = {"stationarity": stationarity, "complementarity": products} | residuals
    largest = [np.abs(values).max(initial=0.0) for values in residuals.values()]
    largest = [np.inf if np.isnan(value) else value for value in largest]  # MAX may drop NaN
    return dict(zip(residuals, reduced(qp.comm, largest, MPI.MAX).tolist(), strict=True))


def _violations(
    values: np.ndarray, multipliers: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    distance = np.select([multipliers > 0, multipliers < 0], [values - low, high - values], 0.0)
    return values - np.clip(values, low, high), multipliers * distance


def _product(matrix: PETSc.Mat, vector: PETSc.Vec, transpose: bool = False) -> np.ndarray:
    with Owner() as owner:
        product = owner.keep(matrix.createVecRight() if transpose else matrix.createVecLeft())
        (matrix.multTranspose if transpose else matrix.mult)(vector, product)
        return np.array(product.array_r)

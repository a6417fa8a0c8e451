"""The largest eigenvalue of a symmetric operator, by the Lanczos method."""

import math

import numpy as np
from petsc4py import PETSc
from scipy.linalg import eigvalsh_tridiagonal

from .toolkit.petsc import Operator, Owner, fill_with_noise, log_event

_MOST_STEPS = 50


def estimate_norm(A: PETSc.Mat, rtol: float = 1e-4) -> tuple[float, int]:
    """‖A‖ from below, and the products that it took. It stops once a step adds less than `rtol`.

    The start is pseudo-random, so no structure of A puts it in the null space.
    """
    with Owner() as owner:
        return operator_norm(A.mult, owner.keep(A.createVecLeft()), rtol)


def operator_norm(multiply: Operator, like: PETSc.Vec, rtol: float = 1e-4) -> tuple[float, int]:
    """`estimate_norm` for `multiply(x, y)` on vectors laid out as `like`."""
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    estimate = 0.0
    with log_event("MPRGPNorm"), Owner() as owner:
        previous, current, following = (owner.keep(like.duplicate()) for _ in range(3))
        fill_with_noise(current)
        current.normalize()
        for _ in range(min(_MOST_STEPS, like.getSize())):
            multiply(current, following)
            if off_diagonal:
                following.axpy(-off_diagonal[-1], previous)
            diagonal.append(following.dot(current))
            if not math.isfinite(diagonal[-1]):
                return math.nan, len(diagonal)
            earlier, estimate = estimate, _spectral_radius(diagonal, off_diagonal)
            following.axpy(-diagonal[-1], current)
            off_diagonal.append(following.norm())
            settled = estimate - earlier <= rtol * estimate and len(diagonal) > 2
            if settled or off_diagonal[-1] <= 1e-12 * estimate:
                break
            following.scale(1 / off_diagonal[-1])
            previous, current, following = current, following, previous
    return estimate, len(diagonal)


def _spectral_radius(diagonal: list[float], off_diagonal: list[float]) -> float:
    if not off_diagonal:
        return abs(diagonal[0])
    return float(np.abs(eigvalsh_tridiagonal(np.array(diagonal), np.array(off_diagonal))).max())

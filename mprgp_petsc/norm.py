"""The extreme eigenvalues of a symmetric operator, by the Lanczos method."""

import math
from collections.abc import Iterator
from itertools import islice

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
    estimate, steps = 0.0, 0
    with log_event("MPRGPNorm"), Owner() as owner:
        for steps, extremes in enumerate(islice(lanczos(multiply, like, owner), _MOST_STEPS), 1):
            earlier, estimate = estimate, max(map(abs, extremes))
            if estimate - earlier <= rtol * estimate and steps > 2:
                break
    return estimate, steps


def lanczos(multiply: Operator, like: PETSc.Vec, owner: Owner) -> Iterator[tuple[float, float]]:
    """After each product, the lowest and the highest Ritz value; NaN if it was not finite."""
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    previous, current, following = (owner.keep(like.duplicate()) for _ in range(3))
    fill_with_noise(current)
    current.normalize()
    for _ in range(like.getSize()):
        multiply(current, following)
        if off_diagonal:
            following.axpy(-off_diagonal[-1], previous)
        diagonal.append(following.dot(current))
        if not math.isfinite(diagonal[-1]):
            yield math.nan, math.nan
            return
        values = eigvalsh_tridiagonal(diagonal, off_diagonal) if off_diagonal else diagonal
        yield float(values[0]), float(values[-1])
        following.axpy(-diagonal[-1], current)
        off_diagonal.append(following.norm())
        if off_diagonal[-1] <= 1e-12 * max(-values[0], values[-1]):
            return
        following.scale(1 / off_diagonal[-1])
        previous, current, following = current, following, previous

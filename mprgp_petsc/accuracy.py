"""How small a projected gradient must be. MPRGP, SMALBE and least squares all ask here.

‖g^P‖ ≤ rtol ‖b‖ alone is blind to whatever is small beside the largest entries of b. So the test is
made three times, on the rows that no bound holds, with row i divided by

- 1: the caller's units;
- √Aᵢᵢ: the same in any units of the unknowns;
- the size of the row's own terms, |bᵢ| + Σ|Aᵢⱼxⱼ|: no row then outweighs another.
"""

import math
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from .toolkit.algebra import EPSILON, Multiply, ratio
from .toolkit.parallel import any_rank, reduced

USUAL_ROUNDING, WORST_ROUNDING = 4 * EPSILON, 1000 * EPSILON
"""The error of a computed row, relative to its terms: of short rows, and of any."""
FLAT = 10 * EPSILON
"""A curvature below this part of ‖A‖ is none."""

_TAIL = 1e-2
"""An unloaded row counts as at least this part of the largest, or a solution that dies away in
space would have to be followed down to underflow."""

ERROR_OVER_RTOL = 100
"""What is allowed of `error_bound`, which is mostly far above the error."""

_DOUBTFUL_ERROR = 1e-3
_STEPS_AHEAD = 12  # enough for six penalty terms of weight 1e4 to 1e12
_EXTRA_STEPS_PER_UNKNOWN, _EXTRA_STEPS = 20, (1000, 20_000)  # beside a stiff term a bound takes 7


class Forces(NamedTuple):
    """The parts of the gradient at some point, row by row."""

    counted: np.ndarray
    """The rows that no bound holds."""
    b: np.ndarray
    load: np.ndarray
    """What Ax has to balance: b, less the reactions of constraints."""
    pull: np.ndarray
    """The part of Ax that comes from unknowns on their bounds."""
    terms: np.ndarray
    """The size of all terms in the row."""
    stiffness: np.ndarray
    """Aᵢᵢ, or a positive stand-in for it."""


class Tolerance:
    """The test of this module's docstring, near the point that has these `forces`. Collective.

    Where the load is negligible beside the pull of the bounds, the pull takes its place.
    """

    def __init__(self, forces: Forces, rtol: float, comm: MPI.Comm) -> None:
        self._rtol, self._comm = rtol, comm
        self._sizes = _row_sizes(forces, rtol, comm)
        self._weights = np.ones((3, self._sizes.size))
        np.divide(1.0, forces.stiffness, out=self._weights[1])
        np.divide(1.0, np.maximum(self._sizes**2, 1e-290), out=self._weights[2])
        parts = (forces.b, forces.load, forces.pull)
        b, load, pull = self._norms(*(part * forces.counted for part in parts))
        self._allowed = rtol * np.where(load > rtol * pull, load, pull)
        # Far out along a ray, the rounding errors of Ax would excuse any gradient.
        self._credible = math.sqrt(rtol) * np.max([b, load, pull], axis=0)
        self.is_void = not self._credible[0]
        """Whether nothing at all drives the counted rows."""

    def excess(self, gradient: np.ndarray, rounding: float = USUAL_ROUNDING) -> float:
        """g^P over what is allowed of it. The test holds if this is at most 1."""
        whole, resolved = self._norms(gradient, self.resolved(gradient, rounding))
        errors, limits = np.r_[resolved, whole], np.r_[self._allowed, self._credible]
        return max(map(ratio, errors.tolist(), limits.tolist()))

    def resolved(self, gradient: np.ndarray, rounding: float = USUAL_ROUNDING) -> np.ndarray:
        """|g^P|, less the rounding errors of each row."""
        return np.maximum(np.abs(gradient) - min(rounding, self._rtol) * self._sizes, 0.0)

    def _norms(self, *vectors: np.ndarray) -> np.ndarray:
        return np.sqrt(reduced(self._comm, [self._weights @ v**2 for v in vectors]))


def error_bound(
    gradient: np.ndarray,
    x: np.ndarray,
    weights: np.ndarray | float,
    least_curvature: float,
    comm: MPI.Comm,
) -> float:
    """Of x, relative to its size in the scaled variables, if no direction is softer than that."""
    force, size = np.sqrt(reduced(comm, (gradient @ (weights * gradient), x @ (x / weights))))
    return float(force / least_curvature / size) if size else 0.0


def patience(steps: int, unknowns: int) -> int:
    """The step at which to stop waiting for x to settle, if the residual passed after `steps`."""
    return 4 * steps + int(np.clip(_EXTRA_STEPS_PER_UNKNOWN * unknowns, *_EXTRA_STEPS))


def doubts(error: float, rtol: float) -> list[str]:
    """The warning, if any, that goes with a small residual and this `error_bound`."""
    if not error > max(_DOUBTFUL_ERROR, 2 * ERROR_OVER_RTOL * rtol):
        return []
    return [
        "the residual is small, but the problem is so ill-conditioned that x may be off by about "
        f"{min(error, 1):.1%} of its size: regularize it, or state stiff penalties as constraints"
    ]


def least_curvature_ahead(
    multiply: Multiply,
    r: np.ndarray,
    weights: np.ndarray | float,
    resolved: Multiply,
    comm: MPI.Comm,
) -> float:
    """The lowest pᵀAp / pᵀp in a few steps of CG from the residual r, while some is `resolved`."""
    p, energy = np.zeros(r.size), math.inf
    softest, stiffest = math.inf, 0.0
    for _ in range(_STEPS_AHEAD):
        if not any_rank(comm, resolved(r).any()):
            break
        earlier, energy = energy, float(reduced(comm, r @ (weights * r)))
        p = weights * r + energy / earlier * p
        Ap = multiply(p)
        curvature, size = reduced(comm, (p @ Ap, p @ (p / weights))).tolist()
        if not curvature > FLAT * stiffest * size:
            return math.inf  # A is singular, and the steps were heading for its null space
        softest, stiffest = min(softest, curvature / size), max(stiffest, curvature / size)
        r = r - energy / curvature * Ap
    return softest


def _row_sizes(forces: Forces, rtol: float, comm: MPI.Comm) -> np.ndarray:
    """Each row's terms. A row is small only if its unknown is, both as given and scaled."""
    terms, units = forces.terms * forces.counted, (forces.stiffness, np.sqrt(forces.stiffness))
    peaks = reduced(comm, [(terms / unit).max(initial=0.0) for unit in units], MPI.MAX)
    largest = np.minimum(peaks[0] * units[0], peaks[1] * units[1])
    attainable = min(100 * EPSILON / max(rtol, EPSILON), _TAIL)
    return forces.terms + np.where(forces.b == 0, _TAIL, attainable) * largest

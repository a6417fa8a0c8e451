"""When MPRGP ends, and for what reason."""

import math
from collections.abc import Callable

import numpy as np

from .accuracy import FLAT
from .iterate import Iterate, Line
from .result import Finished, Reason
from .settings import MPRGPSettings
from .toolkit.parallel import reduced

_NEGATIVE = -1e-9  # of ‖A‖: a curvature that rounding errors do not explain
_LONGEST_RUN = 100  # steps of CG that may go in much the same direction
_MOST_FALSE_ALARMS = 10


def default_limit(unknowns: int) -> int:
    """The most steps, unless the caller says."""
    return max(100_000, 10 * unknowns)


class Stopping:
    """Converged means that `test` holds with g computed afresh.

    `concavity` is the diagonal matrix that A may lack to be convex, by the rounding of its entries.
    """

    def __init__(
        self,
        it: Iterate,
        settings: MPRGPSettings,
        test: Callable[[], bool],
        confirm: bool,
        tolerances: tuple[float, float],
        concavity: Callable[[], np.ndarray] | None,
    ) -> None:
        self._it, self._test, self._confirm = it, test, confirm
        self._rtol, self._atol = tolerances
        self._concavity = concavity
        self.met_concavity = False
        self._max_it = default_limit(it.x.getSize()) if settings.max_it is None else settings.max_it
        self._start = it.local_x.copy()
        self._next_ray_test = 256
        self._largest_quotient = 0.0
        self._best_confirmed, self._false_alarms = math.inf, 0

    def check(self) -> bool:
        """Raise Finished if it is time. True if g was recomputed, so that CG must restart."""
        it = self._it
        passed = self._test()
        recompute = (passed or it.gradient_norm == 0) and self._confirm and not it.fresh
        if recompute:
            it.evaluate(is_check=True)
            passed = self._test()
            self._false_alarms += 1
            if it.gradient_norm < self._best_confirmed / 2:
                self._best_confirmed, self._false_alarms = it.gradient_norm, 0
        if passed:
            raise Finished(Reason.CONVERGED)
        if it.gradient_norm == 0 or self._false_alarms >= _MOST_FALSE_ALARMS:
            raise Finished(Reason.STALLED)
        if it.counts.iterations >= self._max_it:
            raise Finished(Reason.MAX_ITERATIONS)
        if it.counts.iterations >= self._next_ray_test:
            self._next_ray_test = 4 * it.counts.iterations
            self._test_ray()
        has_jumped, it.has_jumped = it.has_jumped, False
        return recompute or has_jumped

    def is_flat(self, line: Line) -> bool:
        """Whether pᵀAp is zero but for rounding. Raises Finished if that settles the outcome."""
        if line.size == 0:  # it underflowed
            raise Finished(Reason.STALLED)
        quotient = line.curvature / line.size
        self._largest_quotient = max(self._largest_quotient, quotient)
        if quotient > FLAT * self._largest_quotient:
            if line.optimal <= line.feasible:
                self._note_curvature(line)
            return False
        if quotient < 0 and quotient < _NEGATIVE * self._it.norm():
            lacking = self._concavity() @ self._it.p.array_r**2 if self._concavity else 0.0
            if line.curvature < -reduced(self._it.qp.comm, lacking):
                raise Finished(Reason.NOT_CONVEX)
            self.met_concavity = True
        if line.feasible < math.inf:
            self._test_ray()
            return True
        self._test_ray(-self._it.p.array_r)
        self._it.least_curvature = math.inf  # A is singular, and small ones were its null space's
        raise Finished(Reason.STALLED)

    def _note_curvature(self, line: Line) -> None:
        """A preconditioner may add to p what lies in the null space. Such a step is not long."""
        it, length = self._it, line.optimal * math.sqrt(line.size)
        secant = it.scaled_norm / length if length else math.inf
        curvature = max(line.curvature / line.size, secant / _LONGEST_RUN)
        it.least_curvature = min(it.least_curvature, curvature)

    def _test_ray(self, direction: np.ndarray | None = None) -> None:
        """Unbounded if Ad = 0 and bᵀd > 0 for a d that meets no bound; by default d = x − x⁰."""
        it = self._it
        d = it.local_x - self._start if direction is None else direction
        d[np.isfinite(np.where(d > 0, it.upper, it.lower))] = 0.0
        weights, b = 1.0 if it.weights is None else it.weights, it.local_b * (d != 0)
        local = (d @ d, d @ (d / weights), d @ b, b @ (weights * b))
        length2, size, gain, load2 = reduced(it.qp.comm, local)
        negligible = max(self._rtol, 1e-10) * math.sqrt(size * load2)
        if gain <= max(negligible, self._atol * math.sqrt(length2)):
            return
        it.r.array[:] = d
        it.multiply(it.r, it.z)
        it.counts.check_products += 1
        flat = FLAT * size * max(self._largest_quotient, it.known_norm or 0.0)
        if it.r.dot(it.z) <= flat:
            it.reductions.raise_failure()
            raise Finished(Reason.UNBOUNDED)

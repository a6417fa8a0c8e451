"""When MPRGP ends, and for what reason."""

import math
from collections.abc import Callable

import numpy as np

from .iterate import Iterate, Line
from .result import Reason
from .settings import MPRGPSettings
from .toolkit.parallel import reduced

# Rayleigh quotients, as fractions of ‖A‖
_FLAT = 10 * np.finfo(float).eps
_NEGATIVE = -1e-9
_MOST_FALSE_ALARMS = 10


class Finished(Exception):
    """Raised on every rank, from wherever the outcome becomes known."""

    def __init__(self, reason: Reason) -> None:
        self.reason = reason


class Stopping:
    """Converged means ‖g^P‖ ≤ max(rtol ‖b‖, atol), or the caller's test, with g computed afresh.

    If b = 0, ‖A P(0)‖ takes the place of ‖b‖: the gradient at the feasible point nearest to 0.
    """

    def __init__(
        self, it: Iterate, settings: MPRGPSettings, test: Callable[[], bool] | None, confirm: bool
    ) -> None:
        self._it, self._confirm = it, confirm
        self._tolerance = 0.0 if test else max(settings.rtol * self._scale(), settings.atol)
        self._test = test or (lambda: it.gradient_norm <= self._tolerance)
        default_limit = max(100_000, 10 * it.x.getSize())
        self._max_it = default_limit if settings.max_it is None else settings.max_it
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
        return recompute

    def is_flat(self, line: Line) -> bool:
        """Whether pᵀAp is zero but for rounding. Raises Finished if that settles the outcome."""
        if line.size == 0:  # it underflowed
            raise Finished(Reason.STALLED)
        quotient = line.curvature / line.size
        self._largest_quotient = max(self._largest_quotient, quotient)
        if quotient > _FLAT * self._largest_quotient:
            return False
        if quotient < 0 and quotient < _NEGATIVE * self._it.norm():
            raise Finished(Reason.NOT_CONVEX)
        if line.feasible < math.inf:
            self._test_ray()
            return True
        self._test_ray(-self._it.p.array_r)
        raise Finished(Reason.STALLED)

    def _test_ray(self, direction: np.ndarray | None = None) -> None:
        """Unbounded if Ad = 0 and bᵀd > 0 for a d that meets no bound; by default d = x − x⁰."""
        it = self._it
        d = it.local_x - self._start if direction is None else direction
        d[np.isfinite(np.where(d > 0, it.upper, it.lower))] = 0.0
        scaled = d if it.weights is None else d / it.weights
        local = (d @ d, d @ scaled, d @ it.local_b, it.local_b @ it.local_b)
        length2, size, gain, load2 = reduced(it.qp.comm, local)
        if gain <= math.sqrt(length2) * max(self._tolerance, 1e-10 * math.sqrt(load2)):
            return
        it.r.array[:] = d
        it.multiply(it.r, it.z)
        it.counts.check_products += 1
        flat = _FLAT * size * max(self._largest_quotient, it.known_norm or 0.0)
        if it.r.dot(it.z) <= flat:
            it.reductions.raise_failure()
            raise Finished(Reason.UNBOUNDED)

    def _scale(self) -> float:
        it = self._it
        if scale := it.qp.b.norm():
            return scale
        nearest = np.clip(0.0, it.lower, it.upper)
        it.r.array[:] = nearest
        it.multiply(it.r, it.z)
        it.counts.check_products += 1
        scale = it.z.norm()
        if scale == 0 and it.gradient_norm > 0:  # no tolerance applies, but P(0) is a solution
            it.local_x[:] = nearest
            it.evaluate()
        return scale

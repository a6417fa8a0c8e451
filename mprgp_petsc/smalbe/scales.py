"""The sizes that a problem's data suggest, from which tolerances and penalties take their units."""

import math
from dataclasses import dataclass

import numpy as np

from .standard_form import StandardForm

_STANDS_FOR_INFINITY = 1e9  # times the smallest bound


@dataclass(frozen=True)
class Scales:
    norm: float
    """‖A‖."""
    length: float
    """A size of x; a guess, which counts only where x is as good as zero."""
    stiffness: float
    """A size of gradient for each unit of x: ‖A‖, unless the problem is linear."""

    @classmethod
    def of(cls, form: StandardForm, norm: float) -> "Scales":
        sums = form.sums
        load = sums.norm(form.b)
        forced = max(sums.norm(form.c), sums.norm(form.clip(np.zeros(form.b.size))))
        bounds = np.abs(np.r_[form.lower, form.upper])
        closest = sums.largest(1 / bounds[bounds > 0])
        meant = bounds[np.isfinite(bounds)]
        meant = meant[meant * closest < _STANDS_FOR_INFINITY]
        box = sums.geometric_mean(meant) * math.sqrt(form.A.shape[0])
        allowed = min(filter(None, (box, norm and load / norm)), default=1.0)
        return cls(norm, forced or allowed, norm or load / max(forced, allowed) or 1.0)


def stiffness_at(form: StandardForm, scales: Scales, x: np.ndarray, mu: np.ndarray) -> float:
    """The ratio of forces to lengths at a point. It takes a product with A."""
    sums = form.sums
    force = max(sums.norm(form.b), sums.norm(form.A @ x), sums.norm(mu))
    return max(force / max(sums.norm(x), scales.length), 1e-6 * scales.stiffness)

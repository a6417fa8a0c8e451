"""The minimum of a convex function of one variable, from its derivatives."""

import math
from collections.abc import Callable

_MOST_TRIALS = 60
_ACCURACY = 1e-3


def increasing_root(derivatives: Callable[[float], tuple[float, float]], at_zero: float) -> float:
    """The t > 0 where an increasing f vanishes, given t ↦ (f, f′) and f(0) < 0.

    Newton's method from t = 1, kept within a bracket. Where f is linear it is exact in one step.

    >>> increasing_root(lambda t: (max(2 * t - 5, -1), 2 * (t > 2)), at_zero=-1)
    2.5
    """
    if not at_zero < 0:
        return 0.0
    low, high, t = 0.0, math.inf, 1.0
    for _ in range(_MOST_TRIALS):
        value, slope = derivatives(t)
        if abs(value) <= _ACCURACY * -at_zero:
            return float(t)
        low, high = (t, high) if value < 0 else (low, t)
        t = t - value / slope if slope > 0 else math.nan
        if not low < t < high:
            t = 4 * low if high == math.inf else math.sqrt(low * high) or high / 4
    return float(low)

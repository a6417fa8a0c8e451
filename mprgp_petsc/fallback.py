"""A safeguard that makes every expansion strategy converge.

The projection in an expansion step may raise the cost, and most such rises pay off a few steps
later. So a strategy is left alone while the lowest cost seen keeps falling. When it does not, a step
that is sure to lower the cost takes its place, until there is a new lowest cost.
"""

import math
import os

from .expansions import Expansion
from .iterate import Iterate, Line

_PATIENCE = int(os.environ.get("PATIENCE", 5))
_SUFFICIENT = 1e-4
_BACKTRACK = float(os.environ.get("BACK", 0.25))
_MOST_TRIALS = int(os.environ.get("TRIALS", 8))


class Safeguarded:
    def __init__(self, expansion: Expansion, iterate: Iterate) -> None:
        self._expansion, self._it = expansion, iterate
        self._lowest = self._shortest = math.inf
        self._stalls = 0

    def __call__(self, line: Line) -> None:
        it = self._it
        self._shortest = min(self._shortest, line.optimal)
        if it.objective <= self._lowest - _SUFFICIENT * self._shortest * line.slope:
            self._lowest, self._stalls = it.objective, 0
        else:
            self._stalls += 1
        if self._stalls < _PATIENCE:
            self._expansion(line)
        else:
            it.counts.fallback_steps += 1
            descend(it, line, line.optimal)
            self._expansion.fixed_step()


def descend(it: Iterate, line: Line, alpha: float) -> None:
    """Move to a point P(x − αp) that is no worse than the half step, shortening α as needed."""
    x, g, objective = it.local_x.copy(), it.local_g.copy(), it.objective
    for _ in range(_MOST_TRIALS):
        if alpha <= line.feasible:
            break
        it.projected_step(alpha)
        if it.objective <= objective - line.decrease(line.feasible):
            return
        it.local_x[:], it.local_g[:], it.objective = x, g, objective
        alpha *= _BACKTRACK
    it.step(line, line.feasible)

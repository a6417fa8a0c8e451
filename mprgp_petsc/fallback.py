"""A safeguard that makes every expansion strategy converge.

The projection in an expansion step may raise the cost, and the CG steps that follow mostly make up
for it. So a strategy is left alone as long as each expansion starts from a new lowest cost. If one
does not, a step that is sure to lower the cost takes its place.
"""

import math

from .expansions import Expansion
from .iterate import Iterate, Line

_SUFFICIENT = 1e-4
_BACKTRACK = 0.25
_MOST_TRIALS = 8


class Safeguarded:
    def __init__(self, expansion: Expansion, iterate: Iterate) -> None:
        self._expansion, self._it = expansion, iterate
        self._lowest = self._shortest = math.inf

    def __call__(self, line: Line) -> None:
        it = self._it
        self._shortest = min(self._shortest, line.optimal)
        if it.objective <= self._lowest - _SUFFICIENT * self._shortest * line.slope:
            self._lowest = it.objective
            self._expansion(line)
        else:
            it.counts.fallback_steps += 1
            _descend(it, line)
            self._expansion.fixed_step()


def _descend(it: Iterate, line: Line) -> None:
    """Move to a point P(x − αp) that is no worse than the half step, shortening α as needed."""
    alpha = line.optimal
    for _ in range(_MOST_TRIALS):
        if alpha <= line.feasible:
            break
        if it.try_projected_step(alpha, line.decrease(line.feasible)):
            return
        alpha *= _BACKTRACK
    it.step(line, line.feasible)

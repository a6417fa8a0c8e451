"""The expansion steps of the paper, taken when the CG step would leave the feasible set.

All but `projcg` go to the boundary first (the half step), and from there to P(x − ᾱd). In a name
such as `gfgr-opt`, gf is the direction d, and gr the vector from which the length ᾱ is computed.
"""

import math
from collections.abc import Callable

from .iterate import Iterate, Line

_SUFFICIENT = 1e-4
_BACKTRACK, _MOST_TRIALS = 0.25, 8


class Expansion:
    """One strategy at one α_u, for one solve."""

    def __init__(self, name: str, alpha_u: float, iterate: Iterate) -> None:
        self._strategy = _STRATEGIES[name]
        self._alpha_u, self._it = alpha_u, iterate
        self._latest_length: float | None = None

    def __call__(self, line: Line) -> None:
        self._strategy(self, line)

    def projcg(self, line: Line) -> None:
        self._it.projected_step(line.optimal)

    def fixed(self, line: Line) -> None:
        self._it.step(line, line.feasible)
        self.fixed_step()

    def grgr_optapprox(self, line: Line) -> None:
        self._it.step(line, line.feasible)
        self._it.aim_reduced(self._latest())
        self._it.projected_step(self._optapprox_length())

    def gfgr_optapprox(self, line: Line) -> None:
        self._it.step(line, line.feasible)
        self._it.aim_reduced(self._latest())
        length = self._optapprox_length()
        self._it.aim_free()
        self._it.projected_step(length)

    def grgr_opt(self, line: Line) -> None:
        self._it.step(line, line.feasible)
        self._it.aim_reduced(self._latest())
        self._it.projected_step(self._opt_length())

    def gfgr_opt(self, line: Line) -> None:
        self._it.step(line, line.feasible)
        self._it.aim_reduced(self._latest())
        length = self._opt_length()
        self._it.aim_free()
        self._it.projected_step(length)

    def gfgf_opt(self, line: Line) -> None:
        self._it.step(line, line.feasible)
        self._it.aim_free()
        self._it.projected_step(self._opt_length())

    def bb(self, line: Line) -> None:
        """Barzilai and Borwein's length sᵀs / sᵀAs, for the half step s. It is not in the paper."""
        self._it.step(line, line.feasible)
        self._it.aim_free()
        self._it.projected_step(self._alpha_u * line.size / line.curvature)

    def fixed_step(self) -> None:
        """x = P(x − ᾱg^f) with ᾱ = α_u/‖A‖, which cannot raise the cost."""
        length = self._fixed_length()
        self._it.aim_free()
        self._it.projected_step(length)

    def _fixed_length(self) -> float:
        return self._alpha_u / (self._it.norm() or 1.0)  # any length suits A = 0

    def _optapprox_length(self) -> float:
        """α_u ‖A‖⁻¹ dᵀg / dᵀd."""
        d = self._it.line(with_curvature=False)
        return self._remember(self._fixed_length() * (d.slope / d.size if d.size else 1.0))

    def _opt_length(self) -> float:
        """α_u dᵀg / dᵀAd."""
        length = self._alpha_u * self._it.line().optimal
        return self._remember(length if 0 < length < math.inf else self._fixed_length())

    def _latest(self) -> float:
        return self._latest_length or self._fixed_length()

    def _remember(self, length: float) -> float:
        self._latest_length = length
        return length


_STRATEGIES: dict[str, Callable[[Expansion, Line], None]] = {
    "projcg": Expansion.projcg,
    "fixed": Expansion.fixed,
    "grgr-optapprox": Expansion.grgr_optapprox,
    "gfgr-optapprox": Expansion.gfgr_optapprox,
    "grgr-opt": Expansion.grgr_opt,
    "gfgr-opt": Expansion.gfgr_opt,
    "gfgf-opt": Expansion.gfgf_opt,
    "bb": Expansion.bb,
}
EXPANSIONS = tuple(_STRATEGIES)
"""The names of the expansion strategies, for `MPRGPSettings.expansion`."""


class Safeguarded:
    """A safeguard that makes every strategy converge.

    The projection in an expansion step may raise the cost, and the CG steps that follow mostly make
    up for it. So a strategy is left alone as long as each expansion starts from a new lowest cost.
    If one does not, a step that is sure to lower the cost takes its place.
    """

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

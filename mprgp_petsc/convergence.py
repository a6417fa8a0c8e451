"""MPRGP's own stopping test: a small residual, and no sign of a large error in x."""

import math

import numpy as np

from .accuracy import (
    ERROR_OVER_RTOL,
    USUAL_ROUNDING,
    WORST_ROUNDING,
    Forces,
    Tolerance,
    doubts,
    error_bound,
    least_curvature_ahead,
    term_sizes,
)
from .iterate import Iterate
from .result import Finished, Reason
from .toolkit.parallel import any_rank, reduced

_SHORT_SOLVE = 40  # steps, in which CG may have met no soft direction
_EXTRA_STEPS_PER_UNKNOWN, _EXTRA_STEPS = 20, (1000, 20_000)  # beside a stiff term a bound takes 7


class Convergence:
    """Holds if ‖g^P‖ ≤ atol, or if g^P is within its `Tolerance` and x has settled.

    A stiff term that couples all unknowns makes every row large, so that a small residual says
    little. x has settled once ‖g^P‖ over the least curvature that was met is small beside x. If
    that takes too long, a warning has to do.

    The test takes products, so it is made only when the norms that each step gives suggest it.
    """

    def __init__(self, it: Iterate, rtol: float, atol: float) -> None:
        self._it, self._rtol, self._atol = it, rtol, atol
        self._scale = load_scale(it, rtol)
        self._tolerance: Tolerance | None = None
        self._due_at_norm: float | None = None
        self._due_at_step = 256
        self._candidate: np.ndarray | None = None
        """The latest x whose residual passed."""
        self._last_step = math.inf
        self.warnings: list[str] = []

    def __call__(self) -> bool:
        it = self._it
        if it.gradient_norm <= self._atol:
            return True
        if it.counts.iterations > self._last_step:
            raise Finished(Reason.STALLED)
        if not self._is_due():
            return False
        excess = self._residual_excess(USUAL_ROUNDING)
        if excess <= 1:
            excess = self._error_excess()
        if excess > 30:  # x is yet to move
            self._tolerance = None
        self._due_at_step = max(self._due_at_step, 2 * it.counts.iterations)
        self._due_at_norm = math.inf if excess <= 1 else it.scaled_norm / min(1.1 * excess, 1e3)
        if excess <= 1 and it.fresh:
            self._warn_if_doubtful()
        return excess <= 1

    def holds_at_last(self) -> bool:
        """After a stall: whether the residual is as small as rounding errors let it be."""
        it = self._it
        if self._candidate is not None:
            it.local_x[:] = self._candidate
        it.evaluate(is_check=True)
        self._tolerance = None
        holds = bool(self._rtol) and self._residual_excess(WORST_ROUNDING) <= 1
        if holds:
            self._warn_if_doubtful()
        return holds

    def _is_due(self) -> bool:
        it = self._it
        if not self._rtol:
            return False
        if it.counts.iterations >= self._due_at_step:  # rounding may keep the norm from falling
            return it.gradient_norm <= math.sqrt(self._rtol) * self._scale
        if self._due_at_norm is None:
            return it.gradient_norm <= self._rtol * self._scale
        return it.scaled_norm <= self._due_at_norm

    def _residual_excess(self, rounding: float) -> float:
        it = self._it
        if self._tolerance is None:
            forces = _forces(it)
            self._tolerance = Tolerance(forces, self._rtol, it.qp.comm)
            if self._tolerance.is_void:  # no tolerance applies, but 0 solves these rows
                np.copyto(it.local_x, np.clip(0.0, it.lower, it.upper), where=forces.counted)
                it.evaluate(is_check=True)
                it.has_jumped = True
        return self._tolerance.excess(it.projected_gradient(), rounding)

    def _error_excess(self) -> float:
        it, allowed = self._it, ERROR_OVER_RTOL * self._rtol
        assert self._tolerance
        if not it.has_looked_ahead and it.counts.iterations <= _SHORT_SOLVE and allowed < 1:
            self._look_ahead(self._tolerance)
        excess = _error_bound(it, self._tolerance.resolved(it.projected_gradient())) / allowed
        if excess > 1:
            self._candidate = it.local_x.copy()
            self._last_step = min(self._last_step, patience(it.counts.iterations, it.x.getSize()))
        return excess

    def _warn_if_doubtful(self) -> None:
        self.warnings = doubts(_error_bound(self._it, self._it.projected_gradient()), self._rtol)

    def _look_ahead(self, tolerance: Tolerance) -> None:
        it, free = self._it, self._it.free_set()
        weights = 1.0 if it.weights is None else it.weights
        softest = least_curvature_ahead(
            lambda p: it.check_product(p) * free,
            it.local_g * free,
            weights,
            tolerance.resolved,
            it.qp.comm,
        )
        it.least_curvature, it.has_looked_ahead = (
            min(it.least_curvature, softest),
            softest < math.inf,
        )


def patience(steps: int, unknowns: int) -> int:
    """The step at which to give up refining a point whose residual passed after `steps`."""
    return 4 * steps + int(np.clip(_EXTRA_STEPS_PER_UNKNOWN * unknowns, *_EXTRA_STEPS))


def load_scale(it: Iterate, rtol: float) -> float:
    """‖b‖; or if that is negligible, the gradient at the feasible point nearest to 0."""
    load, nearest = it.qp.b.norm(), np.clip(0.0, it.lower, it.upper)
    pull = 0.0
    if any_rank(it.qp.comm, nearest.any()):
        pull = math.sqrt(reduced(it.qp.comm, np.sum(it.check_product(nearest) ** 2)))
    if load == pull == 0 and it.gradient_norm > 0:  # that point is a solution
        it.local_x[:] = nearest
        it.evaluate()
    return load if load > rtol * pull else pull


def _forces(it: Iterate) -> Forces:
    x, held = it.local_x, it.held_set()
    pull = resting = x * held
    if any_rank(it.qp.comm, resting.any()):
        pull = it.check_product(resting)
    terms = np.abs(it.local_b) + term_sizes(
        it.check_product, x, it.noise, 1 if it.diagonal is not None else 3
    )
    if it.diagonal is not None:
        terms += it.diagonal * np.abs(x)
    return Forces(~held, it.local_b, it.local_b, pull, terms, it.stiffness)


def _error_bound(it: Iterate, gradient: np.ndarray) -> float:
    travel = (it.local_x - np.clip(0.0, it.lower, it.upper)) * it.free_set()
    weights = 1.0 if it.weights is None else it.weights
    return error_bound(gradient, travel, weights, it.least_curvature, it.qp.comm)

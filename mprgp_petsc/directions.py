"""The directions of conjugate gradients in the face, with or without a preconditioner."""

from typing import Any

from .iterate import Iterate, Line

_BARELY_PROJECTED = 0.9  # the share of the promised decrease that such a step keeps
_SETTLED_STEPS = 20


class Directions:
    """CG restarts after every other kind of step, with one exception.

    Restarts waste a preconditioner that `is_inexact`. So with it CG goes on through `projcg` steps
    that the projection barely changed, and restarts once the face has settled.
    """

    def __init__(self, it: Iterate, preconditioner: Any, expansion: str, published: bool) -> None:
        self._it, self._preconditioner = it, preconditioner
        self._keeps_direction = expansion == "projcg"
        self._published = published
        self._line: Line | None = None
        self._target, self._fallbacks = 0.0, 0
        self._restart_due = -1

    def next_line(self, last_step: str) -> Line:
        """Aim p, and measure the cost along it."""
        it, preconditioner = self._it, self._preconditioner
        wanted = getattr(preconditioner, "wants_restart", False)
        restart = wanted or not self._continues(last_step)
        if (restart or last_step != "cg") and hasattr(preconditioner, "set_face"):
            it.reductions.call(preconditioner.set_face, it.free_set())
        if preconditioner is None or getattr(preconditioner, "is_idle", False):
            restart |= it.has_lost_conjugacy and not self._published
            it.aim_free(conjugate=not restart and last_step == "cg")
        else:
            it.aim_preconditioned(preconditioner, None if restart else self._line)
        line = it.line()
        if line.slope <= 0:  # rounding, or a preconditioner that is not positive definite
            it.aim_free()
            line = it.line()
        self._line, self._fallbacks = line, it.counts.fallback_steps
        self._target = it.objective - _BARELY_PROJECTED * line.slope * line.optimal / 2
        return line

    def _continues(self, last_step: str) -> bool:
        it = self._it
        if last_step == "cg":
            return it.counts.iterations != self._restart_due
        continues = (
            last_step == "expansion"
            and self._keeps_direction
            and getattr(self._preconditioner, "is_inexact", False)
            and it.counts.fallback_steps == self._fallbacks
            and it.objective < self._target
        )
        self._restart_due = it.counts.iterations + _SETTLED_STEPS if continues else -1
        return continues

"""MPRGP's loop: Algorithm 1 of the paper."""

from collections.abc import Callable
from typing import Any, NoReturn

from .expansions import Expansion
from .fallback import Safeguarded
from .iterate import Iterate, Line
from .release import release_widely
from .settings import MPRGPSettings
from .stopping import Stopping


def minimize(
    it: Iterate,
    settings: MPRGPSettings,
    stopping: Stopping,
    preconditioner: Any,
    observe: Callable[[str], None],
) -> NoReturn:
    """Take steps until `stopping` raises Finished."""
    expansion = Expansion(settings.expansion, settings.alpha, it)
    is_safe = settings.published or settings.expansion == "fixed"
    expand = expansion if is_safe else Safeguarded(expansion, it)
    step, line = "start", None
    while True:
        observe(step)
        restart = stopping.check() or step != "cg"
        if it.chopped <= settings.gamma**2 * it.free:
            line = _conjugate_line(it, preconditioner, None if restart else line)
            flat = stopping.is_flat(line)
            if line.optimal <= line.feasible and not flat:
                it.step(line, line.optimal)
                step = "cg"
                it.counts.cg_steps += 1
            else:
                (expansion.fixed if flat else expand)(line)
                step = "expansion"
                it.counts.expansion_steps += 1
        else:
            if not release_widely(it, preconditioner):
                it.aim_chopped()
                line = it.line()
                stopping.is_flat(line)
                it.step(line, min(line.optimal, line.feasible))
            step = "proportioning"
            it.counts.proportioning_steps += 1


def _conjugate_line(it: Iterate, preconditioner: Any, previous: Line | None) -> Line:
    """The next direction of CG in the face: conjugate to `previous`, or a restart."""
    if getattr(preconditioner, "wants_restart", False):
        previous = None
    if previous is None and hasattr(preconditioner, "set_face"):
        it.reductions.call(preconditioner.set_face, it.free_set())
    if preconditioner is None or getattr(preconditioner, "is_idle", False):
        it.aim_free(conjugate=previous is not None)
    else:
        it.aim_preconditioned(preconditioner, previous)
    line = it.line()
    if line.slope > 0:
        return line
    it.aim_free()  # rounding, or a preconditioner that is not positive definite, led uphill
    return it.line()

"""MPRGP's loop: Algorithm 1 of the paper."""

from collections.abc import Callable
from typing import Any, NoReturn

from .directions import Directions
from .expansions import Expansion
from .fallback import Safeguarded
from .iterate import Iterate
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
    directions = Directions(it, preconditioner, settings.expansion, settings.published)
    step = "start"
    while True:
        observe(step)
        if stopping.check():
            step = "start"
        if it.chopped <= settings.gamma**2 * it.free:
            line = directions.next_line(step)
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

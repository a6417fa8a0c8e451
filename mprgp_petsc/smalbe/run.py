"""One solve: its current point, its counters, and the caller's hooks."""

import math
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..convergence import patience
from ..result import Counts, Progress, Result
from ..settings import MPRGPSettings
from ..solver import Monitor
from ..stopping import default_limit
from ..toolkit.checkpoint import Checkpoint
from .interior import Interior
from .judge import Judge
from .penalties import Penalty
from .point import Point
from .scales import Scales
from .settings import SMALBESettings
from .setup import Setup
from .stopping import Excess


@dataclass
class Hooks:
    say: Callable[[str], None]
    monitors: list[Monitor] = field(default_factory=list)
    test: Callable[[Progress], bool] | None = None
    checkpoint: Checkpoint = field(default_factory=Checkpoint)


class Run:
    point: Point

    def __init__(
        self,
        setup: Setup,
        scales: Scales,
        settings: SMALBESettings,
        inner: MPRGPSettings,
        hooks: Hooks,
    ) -> None:
        self.setup, self.form = setup, setup.form
        self.scales, self.settings, self.inner = scales, settings, inner
        self.counts = Counts()
        self.outer_iterations = self.interior_steps = 0
        self.stage = ""
        self.penalty: Penalty | None = None
        self.interior: Interior | None = None
        self.saved_penalty: dict[str, float] = {}
        self.unfinished: Counter[str] = Counter()
        """The counts of an inner solve that is under way."""
        self.latest_x: np.ndarray | None = None
        """Where that solve has got to."""
        self._shown, self._last_step = -1, sys.maxsize
        self.warnings: list[str] = []
        self.hooks = hooks
        self.is_watched = bool(hooks.monitors or hooks.test or hooks.checkpoint.enabled)
        given = hooks.test
        test = (lambda point: given(self._progress(point, "start"))) if given else None
        self.judge = Judge(self.setup, self.scales, self.settings, test)

    @property
    def steps_left(self) -> int:
        """Inner steps that the limits still allow."""
        if self.outer_iterations + self.interior_steps >= self.settings.max_it:
            return 0
        limit = self.inner.max_it
        limit = min(
            default_limit(self.form.A.shape[0]) if limit is None else limit, self._last_step
        )
        return max(limit - self.counts.iterations - self.interior_steps, 0)

    def move_to(self, x: np.ndarray, multipliers: np.ndarray, is_check: bool = False) -> None:
        """Make this the current point, with a fresh gradient."""
        form = self.form
        gradient = multipliers @ form.B - form.b
        if form.sums.largest(x):
            gradient += self.setup.guarded_product(x)
            self.counts.check_products += is_check
            self.counts.hessian_products += not is_check
        self.point = Point(x, multipliers, gradient, form.B @ x - form.c, fresh=True)

    def assess(self) -> tuple[Excess, float]:
        """Judge the current point. Also gives its ‖Bx − c‖_W."""
        residual = self.point.residual
        weighted = self.penalty.metric(residual) if self.penalty else residual
        violation = math.sqrt(abs(self.form.sums.dot(residual, weighted)))
        excess = self.judge.assess(self.point, violation)
        self.counts.check_products, self.judge.products = (
            self.counts.check_products + self.judge.products,
            0,
        )
        if self.judge.passed:
            self._last_step = min(
                self._last_step, patience(self.counts.iterations, self.form.A.shape[0])
            )
        if excess is None:
            self.move_to(self.point.x, self.point.multipliers, is_check=True)
            return self.assess()
        return excess, violation

    def count(self, inner: Result) -> None:
        """Add a finished inner solve."""
        self.counts, self.latest_x = Counts(**self.counts.plus(inner)), None
        self.unfinished.clear()
        self.warnings = self.warnings or inner.warnings
        self.outer_iterations += 1

    def watch(self, point: Point, step: str, steps: int = 0, products: int = 0) -> bool:
        """Serve the hooks at a point that is this far into an inner solve. True to end it."""
        hooks, guard = self.hooks, self.setup.guard
        progress = self._progress(point, step, steps, products)
        if progress.iteration > self._shown:
            self._shown = progress.iteration
            for monitor in hooks.monitors:
                guard.call(monitor, progress)
                guard.raise_failure()
            if steps:
                self.unfinished[f"{step}_steps"] += 1
                self.unfinished["hessian_products"], self.latest_x = products, point.x
            hooks.checkpoint.poll()
        return bool(hooks.test and steps and hooks.test(progress))

    def log(self, excess: Excess) -> None:
        if self.settings.monitor:
            penalty = self.penalty
            self.hooks.say(
                f"{self.outer_iterations + self.interior_steps:5d} SMALBE {self.stage:<8} "
                f"objective {self.point.objective(self.form):.10e}  "
                f"dual {excess.dual:.1e}  primal {excess.primal:.1e}"
                + (f"  ρ {penalty.rho:.1e}  M {penalty.M:.1e}" if penalty else "")
            )

    def _progress(self, point: Point, step: str, steps: int = 0, products: int = 0) -> Progress:
        form, (x, gradient) = self.form, self.setup.shown
        x.array_w[:] = (point.x * form.columns)[: form.unknowns]
        gradient.array_w[:] = (point.gradient / form.columns)[: form.unknowns]
        return Progress(
            iteration=self.counts.iterations + self.interior_steps + steps,
            step=step,
            gradient_norm=point.gradient_norm(form),
            objective=point.objective(form),
            hessian_products=self.counts.hessian_products + products,
            x=x,
            gradient=gradient,
        )

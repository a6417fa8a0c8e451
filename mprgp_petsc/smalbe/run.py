"""One solve: its current and best points, its counters, and the caller's hooks."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..result import Counts, Progress
from ..settings import MPRGPSettings
from ..toolkit.checkpoint import Checkpoint
from .penalties import Penalty
from .point import Point
from .scales import Scales
from .settings import SMALBESettings
from .setup import Setup
from .stopping import Excess


@dataclass
class Hooks:
    monitors: list[Callable[[Progress], Any]]
    test: Callable[[Progress], bool] | None
    checkpoint: Checkpoint
    say: Callable[[str], None]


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
        self.setup, self.form, self.subproblem = setup, setup.form, setup.subproblem
        self.scales, self.settings, self.inner, self._hooks = scales, settings, inner, hooks
        self.most_steps = (
            max(100_000, 10 * self.form.A.shape[0]) if inner.max_it is None else inner.max_it
        )
        self.is_watched = bool(hooks.monitors or hooks.test or hooks.checkpoint.enabled)
        self.counts, self.outer_iterations, self.interior_steps = Counts(), 0, 0
        self.stage = ""
        self.penalty: Penalty | None = None
        self.resumed_penalty: dict[str, float] = {}
        self.interior: Any = None
        self.aim = settings.rtol
        """The tolerance to go for. If that fails, a point within rtol is still a solution."""
        self.finished = self.acceptable = False
        self.best: Point | None = None
        self.under_way: tuple[np.ndarray, Counts] | None = None
        self._best_excess = math.inf
        self._shown = -1

    def restart(self, x: np.ndarray) -> None:
        """Start on another problem from x, out of the hooks' sight."""
        self._hooks = Hooks([], None, Checkpoint(), self._hooks.say)
        self.best, self._best_excess, self.acceptable = None, math.inf, False
        self.point = self.evaluate(x, np.zeros(self.form.rows.size))

    def begin(self, penalty: Penalty) -> None:
        self.penalty = penalty
        vars(penalty).update(self.resumed_penalty)
        self.resumed_penalty = {}

    def evaluate(self, x: np.ndarray, multipliers: np.ndarray, is_check: bool = False) -> Point:
        form, guard = self.form, self.setup.guard
        gradient = multipliers @ form.B - form.b
        if form.sums.largest(x):
            guard.call(lambda: np.add(gradient, form.A @ x, out=gradient))
            guard.raise_failure()
            self.counts.check_products += is_check
            self.counts.hessian_products += not is_check
        return Point(x, multipliers, gradient, form.B @ x - form.c, fresh=True)

    def assess(self) -> Excess:
        """Judge the current point. One that passes is judged again with a fresh gradient."""
        point, test = self.point, self._hooks.test
        excess = self._excess(0.0 if test else self.aim)
        passed = bool(test(self._progress(point, "start"))) if test else excess.worst <= 1
        nearly = not test and excess.worst * self.aim <= self.settings.rtol
        acceptable = passed or (nearly and self._excess(self.settings.rtol).worst <= 1)
        if acceptable and not point.fresh:
            self.point = self.evaluate(point.x, point.multipliers, is_check=True)
            return self.assess()
        if passed or (not acceptable, excess.worst) < (not self.acceptable, self._best_excess):
            self.best, self._best_excess, self.acceptable = point, excess.worst, acceptable
        self.finished = passed
        return excess

    def targets(self, excess: Excess) -> tuple[float, float]:
        """The ‖g^P‖ and ‖Bx - c‖_W at which the test should hold, judging by the current point."""
        point = self.point
        slope = self.form.sums.norm(self.form.projected(point.gradient, point.x))
        sizes = (slope, self.violation(point))
        if self.stage == "products" and self._is_absolute:
            return self.settings.atol, self.settings.atol / self.scales.stiffness
        return tuple(size / ratio if ratio else 0.0 for size, ratio in zip(sizes, excess))

    def violation(self, point: Point) -> float:
        """‖Bx - c‖_W."""
        weighted = self.penalty.metric(point.residual) if self.penalty else point.residual
        return math.sqrt(abs(self.form.sums.dot(point.residual, weighted)))

    def count(self, inner: Counts) -> None:
        """Add a finished inner solve."""
        for entry in fields(Counts):
            setattr(
                self.counts,
                entry.name,
                getattr(self.counts, entry.name) + getattr(inner, entry.name),
            )
        self.outer_iterations += 1
        self.under_way = None

    def watch(self, point: Point, step: str, steps: int = 0, products: int = 0) -> bool:
        """Serve the hooks at a point that is this far into an inner solve. True to stop it."""
        hooks, guard = self._hooks, self.setup.guard
        progress = self._progress(point, step, steps, products)
        if hooks.monitors and progress.iteration > self._shown:
            self._shown = progress.iteration
            for monitor in hooks.monitors:
                guard.call(monitor, progress)
            guard.raise_failure()
        self.under_way = (point.x, products)
        hooks.checkpoint.poll()
        return bool(hooks.test and steps and hooks.test(progress))

    def log(self, excess: Excess) -> None:
        if self.settings.monitor:
            point = self.point
            rho = f"ρ {self.penalty.rho:.2e}  M {self.penalty.M:.2e}" if self.penalty else ""
            self._hooks.say(
                f"{self.outer_iterations + self.interior_steps:5d} SMALBE {self.stage:<8} "
                f"steps {self.counts.iterations:<6} objective {point.objective(self.form):.10e}  "
                f"error/tolerance: dual {excess.dual:.1e} primal {excess.primal:.1e}  {rho}"
            )

    def _excess(self, rtol: float) -> Excess:
        point, form, atol = self.point, self.form, self.settings.atol
        excess = self.setup.criteria.excess(point, self.scales, rtol)
        self._is_absolute = False
        if atol:
            slope = form.sums.norm(form.projected(point.gradient, point.x) / form.columns)
            force = (
                self.scales.stiffness * self.violation(point) * form.sums.largest(1 / form.columns)
            )
            absolute = Excess(slope / atol, force / atol)
            if absolute.worst < excess.worst:
                excess, self._is_absolute = absolute, True
        return excess

    def _progress(self, point: Point, step: str, steps: int = 0, products: int = 0) -> Progress:
        form, n = self.form, self.form.unknowns
        x, gradient = self.setup.shown
        x.array_w[:], gradient.array_w[:] = (
            (point.x * form.columns)[:n],
            (point.gradient / form.columns)[:n],
        )
        return Progress(
            iteration=self.counts.iterations + self.interior_steps + steps,
            step=step,
            gradient_norm=form.sums.norm(form.projected(point.gradient, point.x) / form.columns),
            objective=point.objective(form),
            hessian_products=self.counts.hessian_products + products,
            x=x,
            gradient=gradient,
        )

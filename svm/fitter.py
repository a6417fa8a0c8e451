"""The many two-class solves of one training: their warm starts, totals and checkpoint."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mprgp_petsc import Reason
from mprgp_petsc.toolkit.checkpoint import Checkpoint, Saved, State

from .dataset import Dataset
from .model import positive_classes
from .settings import SVMSettings
from .solvers.fit import Fit
from .solvers.method import Method
from .solvers.problem import Problem

Monitor = Callable[[str, float], Any]
"""Gets a few words on the solve under way, and its relative duality gap."""


@dataclass
class Fitter:
    """Keeps the latest Fit of each fold and class. A finished one is not solved again, so a resumed
    run simply asks for everything in the same order."""

    data: Dataset
    settings: SVMSettings
    method: Method
    checkpoint: Checkpoint
    monitor: Monitor | None
    counts: Counter[str] = field(default_factory=Counter)
    """The sums over the solves that have ended."""
    failure: Reason | None = None
    notes: dict[str, Any] = field(default_factory=dict)
    """What the caller wants back after a restart."""
    _fits: dict[str, tuple[float, Fit]] = field(default_factory=dict)

    def fit_classes(self, C: float, factors: np.ndarray, fold: int | None = None) -> list[Fit]:
        """One Fit for each hyperplane."""
        rows = self.data.rows.with_constant(float(self.settings.bias != "none"))
        kind = (self.settings.loss == "l2", self.settings.bias == "exact")
        costs, fits = factors if C == 1 else C * factors, []
        for positive in positive_classes(len(self.data.classes)):
            signs = np.where(self.data.labels == positive, 1.0, -1.0)
            name = f"class {self.data.classes[positive]}"
            name += "" if fold is None else f", fold {fold + 1}"
            fits.append(self._fit(name, C, Problem(rows, signs, costs, *kind, self.data.comm)))
            if fold is None or not self.settings.search_C:
                fits[-1].multipliers = np.zeros(0)  # no warm start will need them
        return fits

    def _fit(self, name: str, C: float, problem: Problem) -> Fit:
        earlier_C, fit = self._fits.get(name) or (C, self.method.new_fit(problem))
        if earlier_C != C:
            fit = _warm_start(fit, C / earlier_C, problem)
        self._fits[name] = C, fit

        def watch(fit: Fit) -> None:
            if self.monitor:
                self.monitor(f"{name}, C = {C:g}", fit.gap)
            self.checkpoint.poll()

        if fit.reason is None:
            self.method.solve(problem, fit, watch)
            self.counts.update(fit.counts)
            fit.counts = Counter()
        if fit.reason is not Reason.CONVERGED:
            self.failure = self.failure or fit.reason
        return fit

    def state(self) -> State:
        state = State(
            {"counts": self.counts, "notes": self.notes, "rule": self._rule(), "fits": {}}
        )
        state.values["failure"] = self.failure
        for name, (C, fit) in self._fits.items():
            figures = {key: getattr(fit, key) for key in ("sigma", "primal", "dual", "reason")}
            is_whole = fit.reason is None or (bool(self.settings.search_C) and ", fold" in name)
            state.values["fits"][name] = figures | {"C": C, "counts": fit.counts, "λ": is_whole}
            state.shared[f"w of {name}"] = fit.w
            if is_whole:
                state.distributed[f"λ of {name}"] = fit.multipliers
        return state

    def restore(self, saved: Saved) -> None:
        """Under other tolerances or another solver, only what was under way is kept."""
        values, is_same = saved.values, saved.values["rule"] == self._rule()
        self.counts = Counter(values["counts"])
        if is_same:
            self.notes, self.failure = (
                values["notes"],
                values["failure"] and Reason(values["failure"]),
            )
        for name, entry in values["fits"].items():
            if is_same or entry["reason"] is None:
                size = self.data.rows.count
                multipliers = saved.distributed(f"λ of {name}", size) if entry["λ"] else np.zeros(0)
                fit = Fit(saved.shared(f"w of {name}"), multipliers, entry["sigma"])
                fit.primal, fit.dual, fit.counts = (
                    entry["primal"],
                    entry["dual"],
                    Counter(entry["counts"]),
                )
                fit.reason = entry["reason"] and Reason(entry["reason"])
                self._fits[name] = entry["C"], fit

    def _rule(self) -> list[Any]:
        method, mprgp, smalbe = self.method, self.method.mprgp, self.method.smalbe
        limits = [method.most_newton_steps, mprgp.max_it, smalbe.max_it]
        return [
            method.solver,
            method.gap,
            mprgp.rtol,
            mprgp.atol,
            smalbe.rtol,
            smalbe.atol,
            *limits,
        ]


def _warm_start(fit: Fit, ratio: float, problem: Problem) -> Fit:
    """The same w, and multipliers at a bound that stay there."""
    at_upper = fit.multipliers * ratio >= problem.upper * (1 - 1e-12)
    multipliers = np.where(at_upper, problem.upper, np.minimum(fit.multipliers, problem.upper))
    return Fit(fit.w, multipliers)

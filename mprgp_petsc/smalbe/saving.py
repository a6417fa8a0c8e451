"""SMALBE's part of a checkpoint.

Vectors are saved in the user's units, and the parts that belong to inequalities by themselves, so
that neither the scaling nor the number of ranks shows in the file.
"""

from dataclasses import asdict

import numpy as np

from ..result import Counts
from ..toolkit.checkpoint import Saved, State
from .interior import Interior
from .run import Run
from .standard_form import StandardForm


def state_of(run: Run) -> State:
    x, multipliers = run.point.x if run.latest_x is None else run.latest_x, run.point.multipliers
    vectors = [x, multipliers]
    if inside := run.interior:
        vectors = [inside.x, inside.multipliers, *inside.s, *inside.z]
    distributed = {}
    for vector, (name, unit, split) in zip(vectors, _layout(run.form), strict=False):
        distributed[name], distributed[f"{name}_ineq"] = np.split(vector * unit, [split])
    values = {
        "counts": {name: n + run.unfinished[name] for name, n in asdict(run.counts).items()},
        "outer_iterations": run.outer_iterations,
        "interior_steps": run.interior_steps,
        "stage": run.stage,
        "inside": inside is not None,
        "penalty": run.penalty.state() if run.penalty else {},
    }
    return State(values, distributed)


def resume(run: Run, saved: Saved) -> None:
    form, values = run.form, saved.values

    def read(name: str, unit: np.ndarray, split: int) -> np.ndarray:
        parts = saved.distributed(name, split), saved.distributed(f"{name}_ineq", unit.size - split)
        return np.concatenate(parts) / unit

    x, multipliers, *sides = (
        read(*entry) for entry in _layout(form)[: 6 if values["inside"] else 2]
    )
    run.counts = Counts(**values["counts"])
    run.outer_iterations, run.interior_steps = values["outer_iterations"], values["interior_steps"]
    run.stage, run.saved_penalty = values["stage"], values["penalty"]
    run.move_to(form.clip(x), multipliers, is_check=True)
    if sides and (saddle := run.setup.saddle):
        run.interior = Interior(form, run.scales, saddle)
        run.interior.place(x, multipliers, np.array(sides[:2]), np.array(sides[2:]))


def _layout(form: StandardForm) -> list[tuple[str, np.ndarray, int]]:
    """Each vector's name, its factors into the user's units, and where its inequalities start."""
    lengths, forces = (form.columns, form.unknowns), (1 / form.columns, form.unknowns)
    return [
        ("x", *lengths),
        ("multipliers", form.rows, form.equalities),
        ("lower_distance", *lengths),
        ("upper_distance", *lengths),
        ("lower_force", *forces),
        ("upper_force", *forces),
    ]

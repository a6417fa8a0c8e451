"""Export in LIBLINEAR's model format."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mprgp_petsc import InputError
from mprgp_petsc.toolkit.output import atomic_path
from mprgp_petsc.toolkit.parallel import mpi_comm, on_root

from .labels import number_in
from .model import Model

_SOLVER_TYPES = {"l1": "L2R_L1LOSS_SVC_DUAL", "l2": "L2R_L2LOSS_SVC_DUAL"}
_LARGEST_INDEX = 10**8  # the format has a line for every index


def check_exportable(classes: Sequence[str], features: np.ndarray) -> None:
    for label in classes:
        number = number_in(label)
        if number is None or abs(number) >= 2**31 or number != int(number):
            raise InputError(f"LIBLINEAR's labels are integers, so it cannot take {label!r}")
    for index in features[[0, -1]] if features.size else ():
        if not 1 <= index <= _LARGEST_INDEX:
            raise InputError(
                f"the export to LIBLINEAR needs indices from 1 to {_LARGEST_INDEX:,}, not {index}"
            )


def export_liblinear(model: Model, path: Path | str, comm: Any = None) -> None:
    """Write a model with which `liblinear-predict` gives the same labels. Collective."""
    check_exportable(model.classes, model.features)
    on_root(mpi_comm(comm), lambda: _write(model, path))


def _write(model: Model, path: Path | str) -> None:
    labels = [str(int(number_in(label) or 0)) for label in model.classes]
    width = int(model.features.max(initial=0))
    zeros = " ".join("0" * model.biases.size) + "\n"
    with atomic_path(path) as draft, open(draft, "w") as file:
        file.write(
            f"solver_type {_SOLVER_TYPES[model.loss]}\nnr_class {len(labels)}\n"
            f"label {' '.join(labels[::-1] if len(labels) == 2 else labels)}\n"  # positive first
            f"nr_feature {width}\nbias 1\nw\n"
        )
        for skipped, row in zip(
            np.diff(model.features, prepend=0) - 1, model.weights.T, strict=True
        ):
            file.writelines(zeros for _ in range(skipped))
            file.write(" ".join(map(repr, row.tolist())) + "\n")
        file.write(" ".join(map(repr, model.biases.tolist())) + "\n")

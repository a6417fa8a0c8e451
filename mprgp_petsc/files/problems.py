"""Whole problems from one file. Rank 0 reads it, and hands out blocks of rows."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..problem import QP
from ..toolkit.errors import InputError
from ..toolkit.parallel import collective, mpi_comm
from ..toolkit.petsc import mat_from_local, vec_from_local
from ..toolkit.text import format_suffix
from .arrays import head_of, scatter_rows, scatter_values
from .model import Model
from .mps import read_mps
from .named_arrays import read_named_arrays
from .stored import holds_arrays

_MPS_STARTS = (b"NAME", b"*", b"OBJSEN", b"ROWS")


@dataclass(frozen=True)
class LoadedProblem:
    """A QP, and what its file adds to the objective. The caller destroys `qp`."""

    qp: QP
    constant: float = 0.0
    maximize: bool = False

    def objective(self, value: float) -> float:
        """The file's own objective where ½xᵀAx - bᵀx has this value."""
        return -(value + self.constant) if self.maximize else value + self.constant


def read_model(path: Path | str) -> Model:
    """The problem in a .mat, .npz, .qps or .mps file, as SciPy matrices in this process."""
    path = Path(path)
    head = head_of(path)
    if holds_arrays(path, head):
        model = read_named_arrays(path)
    elif format_suffix(path) in (".qps", ".mps", ".sif") or head.startswith(_MPS_STARTS):
        model = read_mps(path)
    else:
        raise InputError(
            f"{path} is not a .mat, .npz, .qps or .mps problem; "
            "give a matrix and its vectors with -A and -b"
        )
    if not model.q.size:
        raise InputError(f"{path} has no unknowns")
    return model


def read_problem(path: Path | str, comm: Any = None) -> LoadedProblem:
    """The problem in a .mat, .npz, .qps or .mps file, distributed. Collective."""
    comm = mpi_comm(comm)
    with collective(comm):
        model = read_model(path) if comm.rank == 0 else None
        parts = _parts_of(model) if model else {}
    names, constant, maximize = comm.bcast(model and (list(parts), model.r, model.maximize))
    b = vec_from_local(scatter_values(parts.get("b"), comm), comm)
    made = {name: _distribute(name, parts.get(name), b, comm) for name in names if name != "b"}
    eq = (made["B"], made["c"]) if "B" in made else None
    ineq = (made["C"], made["l"], made["u"]) if "C" in made else None
    qp = QP(made["A"], b, made["lower"], made["upper"], eq, ineq)
    return LoadedProblem(qp, constant, maximize)


def _parts_of(model: Model) -> dict[str, Any]:
    parts = {"A": model.P, "b": -model.q, "lower": model.lower, "upper": model.upper}
    low, high = model.row_lower, model.row_upper
    equal = low == high
    limited = ~equal & ~((low == -np.inf) & (high == np.inf))
    if equal.any():
        parts |= {"B": model.C[equal], "c": low[equal]}
    if limited.any():
        parts |= {"C": model.C[limited], "l": low[limited], "u": high[limited]}
    return parts


def _distribute(name: str, whole: Any, b: PETSc.Vec, comm: MPI.Comm) -> Any:
    if name.isupper():
        return mat_from_local(scatter_rows(whole, comm), comm, b.getLocalSize())
    return vec_from_local(scatter_values(whole, comm), comm)

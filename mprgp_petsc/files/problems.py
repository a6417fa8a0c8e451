"""Whole problems from one file. Rank 0 reads it, and hands out blocks of rows."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..problem import QP
from ..toolkit.errors import InputError
from ..toolkit.parallel import AnyComm, collective, mpi_comm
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
    """A distributed QP, and what its file adds to the objective.

    Attributes
    ----------
    qp : QP
        The problem as a minimum without a constant term. The caller destroys it.
    constant : float
        The constant term of that minimum.
    maximize : bool
        Whether the file asked for a maximum, so that `qp` has the negated objective.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "problem.npz")
    >>> np.savez(path, P=[[2]], q=[-2], r=10, A=[[1]], l=[0], u=[1e20])
    >>> loaded = read_problem(path)
    >>> loaded.constant, loaded.objective(-1.0)
    (10.0, 9.0)
    >>> loaded.qp.destroy()
    >>> folder.cleanup()
    """

    qp: QP
    constant: float = 0.0
    maximize: bool = False

    def objective(self, value: float) -> float:
        """Turn an objective of `qp` into the file's own.

        Parameters
        ----------
        value : float
            ½xᵀAx − bᵀx, as a solver reports it.

        Returns
        -------
        float
            The objective with the file's constant term and sign.
        """
        return -(value + self.constant) if self.maximize else value + self.constant


def read_model(path: Path | str) -> Model:
    """Read a whole problem as SciPy matrices, in this process alone.

    Parameters
    ----------
    path : Path or str
        A QPS or MPS file, or a .mat or .npz file with the arrays P, q, A, l, u and optionally r.

    Returns
    -------
    Model
        The problem, with limits of 1e20 or more as infinite.

    Raises
    ------
    InputError
        If the file cannot be read or is inconsistent, or has integers or quadratic constraints.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "problem.npz")
    >>> np.savez(path, P=[[2]], q=[-2], r=10, A=[[1]], l=[0], u=[1e20])
    >>> model = read_model(path)
    >>> model.lower.tolist(), model.upper.tolist(), model.C.shape
    ([0.0], [inf], (0, 1))
    >>> folder.cleanup()
    """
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


def read_problem(path: Path | str, comm: AnyComm = None) -> LoadedProblem:
    """Read a whole problem on rank 0, and hand out its rows. Collective.

    Parameters
    ----------
    path : Path or str
        A QPS or MPS file, or a .mat or .npz file with the arrays P, q, A, l, u and optionally r.
    comm : MPI.Comm or PETSc.Comm, optional
        The ranks that take part; by default `COMM_WORLD`.

    Returns
    -------
    LoadedProblem
        The caller destroys its `qp`.

    Raises
    ------
    InputError
        If the file cannot be read or is inconsistent, or has integers or quadratic constraints.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "problem.npz")
    >>> np.savez(path, P=[[2]], q=[-2], r=10, A=[[1]], l=[0], u=[1e20])
    >>> qp = read_problem(path).qp
    >>> qp.A.getSize(), qp.b.array.tolist()
    ((1, 1), [2.0])
    >>> qp.destroy()
    >>> folder.cleanup()
    """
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

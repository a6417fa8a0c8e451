"""`solve`: one call from a problem in any form to its result."""

import time
from dataclasses import fields
from typing import Any

from petsc4py import PETSc

from . import validation
from .conversion import Converter
from .mprgp import MPRGP
from .problem import QP
from .result import VECTOR_FIELDS, Result
from .settings import MPRGPSettings
from .smalbe import SMALBE, SMALBESettings
from .solver import Monitor, Solver
from .toolkit.checkpoint import Checkpoint
from .toolkit.errors import InputError
from .toolkit.petsc import Owner


def solve(
    A: Any,
    b: Any,
    lower: Any = None,
    upper: Any = None,
    eq: Any = None,
    x0: Any = None,
    rtol: float = 1e-6,
    expansion: str = "projcg",
    *,
    ineq: Any = None,
    preconditioner: Any = None,
    monitor: Monitor | None = None,
    checkpoint: Checkpoint | None = None,
    comm: Any = None,
    prefix: str = "",
    **settings: Any,
) -> Result:
    """Minimize ½xᵀAx − bᵀx subject to lower ≤ x ≤ upper, Bx = c and l ≤ Cx ≤ u.

    `eq` is (B, c) and `ineq` is (C, l, u). Matrices are PETSc Mats, SciPy matrices or operators, or
    arrays. If b is a Vec, the result has new Vecs, which the caller destroys; otherwise arrays.
    Nothing that is passed in is changed.

    A Mat brings its communicator. Other input is solved by each rank alone, unless `comm` is given:
    then all its ranks pass the same whole problem, and share the work.

    `settings` are further fields of `MPRGPSettings`. PETSc's options database, under `prefix`,
    takes precedence over the arguments.

    >>> solve([[2, 0], [0, 2]], [1, 5], lower=0, upper=1).x.round(6).tolist()
    [0.5, 1.0]
    """
    for unknown in settings.keys() - {entry.name for entry in fields(MPRGPSettings)}:
        raise InputError(f"solve has no argument {unknown!r}")
    inner = MPRGPSettings(rtol=rtol, expansion=expansion, **settings)
    started = time.perf_counter()
    with Owner() as owner:
        convert = Converter(A, comm, owner)
        qp = convert.problem(b, lower, upper, eq, ineq)
        x = owner.keep(qp.b.duplicate())
        x.set(0.0)
        if x0 is not None:
            start = convert.vector(x0, "x0", qp.A, "A", broadcast=True)
            validation.check_layout(qp.A, "A", qp.A, b=qp.b, x0=start)
            x.array[:] = start.array_r
        solver = owner.keep(_solver_for(qp, inner, prefix)).setFromOptions()
        solver.setPreconditioner(preconditioner)
        solver.checkpoint = checkpoint or Checkpoint()
        if monitor is not None:
            solver.addMonitor(monitor)
        result = solver.solve(x)
        export = PETSc.Vec.copy if isinstance(b, PETSc.Vec) else convert.whole
        for name in VECTOR_FIELDS:
            if (vector := getattr(result, name)) is not None:
                setattr(result, name, export(vector))
    result.solve_seconds = time.perf_counter() - started
    return result


def _solver_for(qp: QP, inner: MPRGPSettings, prefix: str) -> Solver:
    if qp.eq is None and qp.ineq is None:
        return MPRGP(qp, inner, prefix)
    return SMALBE(qp, SMALBESettings(rtol=inner.rtol), inner, prefix)

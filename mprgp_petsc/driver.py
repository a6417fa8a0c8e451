"""`solve`: one call from a problem in any form to its result."""

import time
from dataclasses import fields
from typing import Any

from petsc4py import PETSc

from . import validation
from .conversion import Converter
from .mprgp import MPRGP
from .result import VECTOR_FIELDS, Result
from .settings import MPRGPSettings
from .smalbe import SMALBE, SMALBESettings
from .solver import Monitor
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
    monitor: Monitor | bool | None = None,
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

    `settings` are further fields of `MPRGPSettings`, or of `SMALBESettings` with `smalbe_` in
    front. PETSc's options database, under `prefix`, takes precedence over the arguments.

    >>> solve([[2, 0], [0, 2]], [1, 5], lower=0, upper=1).x.round(6).tolist()
    [0.5, 1.0]
    """
    if not callable(monitor):
        settings["monitor"], monitor = False if monitor is None else monitor, None
    settings |= {"rtol": rtol, "expansion": expansion}
    inner, outer = _split(settings, prefix, is_constrained=eq is not None or ineq is not None)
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
        solver = owner.keep(SMALBE(qp, outer, inner, prefix) if outer else MPRGP(qp, inner, prefix))
        solver.setFromOptions()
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


def _split(
    given: dict[str, Any], prefix: str, is_constrained: bool
) -> tuple[MPRGPSettings, SMALBESettings | None]:
    """MPRGP's settings, and SMALBE's if it is to run. It shares the tolerances and monitor."""
    inner, outer = {}, {}
    for name, value in given.items():
        if name in {entry.name for entry in fields(MPRGPSettings)}:
            inner[name] = value
        elif name.removeprefix("smalbe_") not in {entry.name for entry in fields(SMALBESettings)}:
            raise InputError(f"solve has no argument {name!r}")
        elif not is_constrained:
            raise InputError(f"{name} is a setting of SMALBE, which runs only with eq or ineq")
        else:
            outer[name.removeprefix("smalbe_")] = value
    if not is_constrained:
        return MPRGPSettings(**inner), None
    shared = MPRGPSettings(**inner).with_options(prefix)
    outer = {
        "rtol": shared.rtol,
        "atol": shared.atol,
        "monitor": inner.pop("monitor", False),
    } | outer
    return MPRGPSettings(**inner), SMALBESettings(**outer)

"""The peer: PETSc's TAO on a bound-constrained QP, stopped by the same test as ours."""

import time
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from mprgp_petsc import QP
from mprgp_petsc.toolkit.parallel import any_rank, reduced
from mprgp_petsc.toolkit.petsc import TAO_REASONS, Owner, default_options

_PREFIX = "peer_"
_LINEAR_SOLVER_PREFIX = {"tron": "", "gpcg": "", "bntr": "tao_bnk_", "bqnls": "tao_bqnls_"}


def solve_with_tao(
    qp: QP, method: str, pc_type: str, rtol: float = 1e-6, seconds: float = 60.0, **options: Any
) -> dict[str, Any]:
    """Solve from the projection of 0 to ‖g^P‖ ≤ rtol ‖b‖, giving up after `seconds`.

    `options` are further options of TAO's linear solver, such as `ksp_rtol=0.01`.
    """
    comm, tolerance = qp.comm, rtol * qp.b.norm()
    low, high = qp.local_bounds()
    options = {"pc_type": pc_type} | options
    if pc_type in ("icc", "ilu") and comm.size > 1:
        options |= {"pc_type": "bjacobi", "sub_pc_type": pc_type}
    options = {_LINEAR_SOLVER_PREFIX[method] + name: value for name, value in options.items()}
    with (
        Owner() as owner,
        default_options(_PREFIX, tao_max_it=10**6, tao_max_funcs=10**7, **options),
    ):
        huge = PETSc.INFINITY
        arrays = (np.clip(0.0, low, high), low.clip(-huge, huge), high.clip(-huge, huge))
        x, lower, upper, gradient = (owner.keep(_like(qp.b, a)) for a in (*arrays, 0.0))

        def cost_and_gradient(_: PETSc.TAO, point: PETSc.Vec, g: PETSc.Vec) -> float:
            qp.A.mult(point, g)
            g.axpy(-1.0, qp.b)
            return (point.dot(g) - point.dot(qp.b)) / 2

        def watch_clock(tao: PETSc.TAO) -> None:
            if any_rank(comm, time.perf_counter() - started > seconds):
                tao.setConvergedReason(TAO_REASONS.DIVERGED_USER)
                tao.setMaximumIterations(0)

        comm.Barrier()
        started = time.perf_counter()
        tao = owner.keep(PETSc.TAO().create(comm))
        tao.setOptionsPrefix(_PREFIX)
        tao.setType(method)
        tao.setObjectiveGradient(cost_and_gradient, gradient)
        tao.setHessian(lambda *_: None, qp.A)
        tao.setVariableBounds(lower, upper)
        tao.setTolerances(gatol=tolerance, grtol=0.0, gttol=0.0)
        tao.setMonitor(watch_clock)
        tao.setFromOptions()
        tao.solve(x)
        elapsed = float(reduced(comm, time.perf_counter() - started, MPI.MAX))
        objective = cost_and_gradient(tao, x, gradient)
        g, point = gradient.array_r, x.array_r
        g = np.where(((point <= low) & (g > 0)) | ((point >= high) & (g < 0)), 0.0, g)
        norm = float(np.sqrt(reduced(comm, g @ g)))
    return {"converged": norm <= tolerance, "objective": objective, "solve_seconds": elapsed}


def _like(model: PETSc.Vec, values: Any) -> PETSc.Vec:
    vector = model.duplicate()
    vector.array[:] = values
    return vector

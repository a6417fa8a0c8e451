"""`solve`: decompose, run SMALBE on the dual problem, and map the result back."""

import math
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from mprgp_petsc import InputError, MPRGPSettings, Progress, Reason, Result, SMALBESettings
from mprgp_petsc.toolkit.checkpoint import Checkpoint
from mprgp_petsc.toolkit.options import Settings
from mprgp_petsc.toolkit.parallel import mpi_comm, reduced
from mprgp_petsc.toolkit.petsc import Owner

from .dual.decomposition import decompose
from .dual.iteration import iterate
from .dual.problem import Dual
from .model import Contacts, Subdomain, Supports
from .settings import SETTINGS, FETISettings
from .solution import Solution
from .stopwatch import Stopwatch
from .validation import checked_model

# A dual problem with no feasible point has no forces that balance the load. An unbounded one has
# no displacement that meets the supports and contacts.
_NO_SOLUTION = {Reason.INFEASIBLE: "no_equilibrium", Reason.UNBOUNDED: "infeasible"}
_LEAST_IMBALANCE = 1e-10  # less is rounding, whatever the tolerance


def solve(
    subdomains: Iterable[Subdomain],
    supports: Supports | None = None,
    contacts: Contacts | None = None,
    comm: MPI.Comm | PETSc.Comm | None = None,
    *,
    settings: Settings | Iterable[Settings] | None = None,
    monitor: Callable[[Progress], object] | None = None,
    checkpoint: Checkpoint | None = None,
) -> Solution:
    """Minimize ½uᵀKu − fᵀu under supports and frictionless contact, by Total FETI. Collective.

    SMALBE solves the dual problem. It stops once the projected gradient and the imbalance of
    forces are below its `rtol` times the size of that problem's right-hand side.

    Parameters
    ----------
    subdomains : iterable of Subdomain
        This rank's subdomains, which may be none.
    supports : Supports, optional
        Prescribed displacements. Any rank may give any of them.
    contacts : Contacts, optional
        This rank's contact rows, on the unknowns of any rank.
    comm : mpi4py or PETSc communicator, optional
        The ranks that solve together; by default all.
    settings : Settings or iterable of Settings, optional
        Instances of any of `SETTINGS`. PETSc's options database takes precedence over them.
    monitor : callable, optional
        Called on every rank with the `mprgp_petsc.Progress` of the dual problem at each step.
    checkpoint : mprgp_petsc.toolkit.checkpoint.Checkpoint, optional
        Where the state is saved and resumed from. The number of ranks may change, if subdomains
        and contact rows keep their order, rank after rank.

    Returns
    -------
    Solution
        This rank's part. Check its `converged`: a run that fails to converge raises no error.

    Raises
    ------
    InputError
        On every rank, for bad input on any. That includes an unsymmetric or indefinite stiffness,
        a wrong or incomplete kernel, a checkpoint of another problem, and a size that cannot fit.
    MemoryError
        If a factorization runs out of memory.

    Examples
    --------
    A bar of two springs is held at one end, and pulled at the other against a wall:

    >>> bar = [[1.0, -1.0], [-1.0, 1.0]]
    >>> parts = [Subdomain(bar, [0, 3 * i], dofs=[i, i + 1], kernel=[1, 1]) for i in (0, 1)]
    >>> solution = solve(parts, Supports([0]), Contacts([[0, 0, 1]], gaps=2))
    >>> solution.displacements[1].round(4), solution.contact_forces.round(4)
    (array([1., 2.]), array([2.]))
    """
    started, watch = time.perf_counter(), Stopwatch()
    feti, outer, inner = _settings(settings)
    checkpoint = checkpoint or Checkpoint()
    with Owner() as owner:
        own_comm = mpi_comm(comm).Dup()
        owner.callback(own_comm.Free)
        model = checked_model(subdomains, supports, contacts, own_comm)
        dual = decompose(model, feti, inner.published, checkpoint, watch, own_comm, owner)
        if dual.imbalance <= max(outer.rtol, _LEAST_IMBALANCE):
            result = iterate(dual, feti.preconditioner, outer, inner, monitor, checkpoint, watch)
        else:
            result = Result(
                x=None, reason=Reason.INFEASIBLE, objective=0, gradient_norm=math.nan, method="feti"
            )
        with watch.phase("recovery"):
            if result.reason in _NO_SOLUTION:
                multipliers, energy = np.full(dual.constraints.c.size, np.nan), math.nan
                displacements = [np.full(part.dofs.size, np.nan) for part in model.subdomains]
            else:
                multipliers = dual.multipliers(result.x)
                displacements, energy = dual.primal(multipliers, result.bound_multipliers)
            forces, reactions = dual.constraints.forces(multipliers)
        figures = result.report() | _sizes(dual, own_comm) | {"phase_seconds": watch.seconds}
    figures["solve_seconds"] = time.perf_counter() - started
    reason = _NO_SOLUTION.get(result.reason, str(result.reason))
    return Solution(
        displacements, forces, reactions, energy, reason, result.method, result.warnings, figures
    )


def _sizes(dual: Dual, comm: MPI.Comm) -> dict[str, int]:
    counts = {
        "subdomains": sum(len(group.members) for group in dual.local.groups),
        "factorizations": len(dual.local.groups),
        "dense_operators": len(dual.local.dense),
        "multipliers": dual.constraints.c.size,
    }
    totals = dict(zip(counts, map(int, reduced(comm, list(counts.values()))), strict=True))
    return totals | {"coarse_size": dual.coarse.size, "coarse_ranks": dual.coarse.ranks}


def _settings(
    given: Settings | Iterable[Settings] | None,
) -> tuple[FETISettings, SMALBESettings, MPRGPSettings]:
    chosen: dict[type, Any] = {kind: kind() for kind in SETTINGS}
    for settings in [given] if isinstance(given, Settings) else given or ():
        if type(settings) not in chosen:
            names = ", ".join(kind.__name__ for kind in SETTINGS)
            raise InputError(f"settings must be instances of {names}, not {settings!r}")
        chosen[type(settings)] = settings
    feti, outer, inner = (settings.with_options() for settings in chosen.values())
    if inner.pc_type not in ("auto", "none"):
        raise InputError("-mprgp_pc_type does not apply to Total FETI: use -feti_preconditioner")
    return feti, outer, inner

"""`solve`: decompose, run SMALBE on the dual problem, and map the result back."""

import math
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from mprgp_petsc import (
    InputError,
    MPRGPSettings,
    Progress,
    Reason,
    Result,
    SMALBESettings,
)
from mprgp_petsc.toolkit.checkpoint import Checkpoint
from mprgp_petsc.toolkit.options import Settings
from mprgp_petsc.toolkit.parallel import mpi_comm
from mprgp_petsc.toolkit.petsc import Owner

from .decomposition import Decomposition
from .inputs import standard_form
from .iteration import iterate
from .model import Contacts, Subdomain, Supports
from .settings import FETISettings
from .solution import Solution

SETTINGS = (FETISettings, SMALBESettings, MPRGPSettings)

# A dual problem with no feasible point has no forces that balance the load. An unbounded one has
# no displacement that meets the supports and contacts.
_NO_SOLUTION = {Reason.INFEASIBLE: "no_equilibrium", Reason.UNBOUNDED: "infeasible"}
_LEAST_IMBALANCE = 1e-10


def solve(
    subdomains: Iterable[Subdomain],
    supports: Supports | None = None,
    contacts: Contacts | None = None,
    comm: Any = None,
    *,
    settings: Settings | Iterable[Settings] | None = None,
    monitor: Callable[[Progress], Any] | None = None,
    checkpoint: Checkpoint | None = None,
) -> Solution:
    """Minimize ½uᵀKu − fᵀu under the supports and contacts. Collective.

    Each rank gives its own subdomains, if it has any. `settings` are instances of any of
    `SETTINGS`; PETSc's options database takes precedence. `monitor` sees the dual problem.

    >>> bar = [[1.0, -1.0], [-1.0, 1.0]]
    >>> parts = [Subdomain(bar, [0, 3 * i], dofs=[i, i + 1], kernel=[1, 1]) for i in (0, 1)]
    >>> solution = solve(parts, Supports([0]), Contacts([[0, 0, 1]], gaps=2))
    >>> solution.displacements[1].round(4), solution.contact_forces.round(4)
    (array([1., 2.]), array([2.]))
    """
    started = time.perf_counter()
    feti, outer, inner = _settings(settings)
    checkpoint = checkpoint or Checkpoint()
    with Owner() as owner:
        comm = mpi_comm(comm).Dup()
        owner.callback(comm.Free)
        model = standard_form(subdomains, supports, contacts, comm)
        problem = Decomposition(*model, feti, inner.published, checkpoint, comm, owner)
        dual = problem.dual
        if dual.imbalance <= max(outer.rtol, _LEAST_IMBALANCE):
            result = iterate(problem, feti, outer, inner, monitor, checkpoint, owner)
            method = f"feti+smalbe+{result.preconditioner}".removesuffix("+none")
        else:
            method = "feti"
            result = Result(x=None, reason=Reason.INFEASIBLE, objective=0.0, gradient_norm=math.nan)
        with problem.phase("recovery"):
            if result.reason in _NO_SOLUTION:
                displacements = [np.full(part.dofs.size, np.nan) for part in model[0]]
                energy, multipliers = math.nan, np.full(dual.is_contact.size, np.nan)
            else:
                displacements, energy = dual.primal(result.x, result.bound_multipliers)
                multipliers = dual.multipliers(result.x)
            forces, reactions = problem.constraints.forces(multipliers)
        figures = result.report() | problem.figures()
    figures["solve_seconds"] = time.perf_counter() - started
    reason = _NO_SOLUTION.get(result.reason, str(result.reason))
    return Solution(
        displacements, forces, reactions, energy, reason, method, result.warnings, figures
    )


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

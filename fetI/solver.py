"""`solve`: decompose, run SMALBE on the dual problem, and map the result back."""

import hashlib
import math
import time
from collections.abc import Callable, Iterable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from mprgp_petsc import Progress, Reason, Result
from mprgp_petsc.toolkit.checkpoint import Checkpoint
from mprgp_petsc.toolkit.fingerprint import fingerprint
from mprgp_petsc.toolkit.options import Settings
from mprgp_petsc.toolkit.parallel import mpi_comm, reduced
from mprgp_petsc.toolkit.petsc import Owner

from .constraints.directory import Directory
from .constraints.matrix import Constraints
from .dual.coarse import Coarse
from .dual.iteration import iterate
from .dual.problem import Dual
from .local.group import equal_classes, form_groups
from .local.operators import LocalOperators, require_room
from .model import CheckedModel, Contacts, Subdomain, Supports
from .settings import Choices
from .solution import Solution
from .stopwatch import Stopwatch

# A dual problem with no feasible point has no forces that balance the load. An unbounded one has
# no displacement that meets the supports and contacts.
_NO_SOLUTION = {Reason.INFEASIBLE: "no_equilibrium", Reason.UNBOUNDED: "infeasible"}
_LEAST_IMBALANCE = 1e-10  # less is rounding, whatever the tolerance
_CHECKPOINT_VERSION = 1  # of the order and scaling of the multipliers, which a checkpoint holds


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
    choices, checkpoint = Choices(settings), checkpoint or Checkpoint()
    with Owner() as owner:
        own_comm = mpi_comm(comm).Dup()
        owner.callback(own_comm.Free)
        model = CheckedModel(subdomains, supports, contacts, own_comm)
        dual = decompose(model, choices, checkpoint, watch, owner)
        if dual.imbalance <= max(choices.outer.rtol, _LEAST_IMBALANCE):
            result = iterate(dual, choices, monitor, checkpoint, watch)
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


def decompose(
    model: CheckedModel, choices: Choices, checkpoint: Checkpoint, watch: Stopwatch, owner: Owner
) -> Dual:
    """Collective. A checkpoint of another problem is refused before anything is factorized."""
    with watch.phase("constraints"):
        matrices = [subdomain.stiffness for subdomain in model.subdomains]
        alone = [[i] for i in range(len(matrices))]
        classes = equal_classes(matrices) if choices.feti.share else alone
        require_room(model, classes, constrained=0)  # counting those takes room too
        directory = Directory(model)
        rank_bytes = require_room(model, classes, sum(map(len, directory.constrained)))
        groups = form_groups(model, classes, directory.constrained, choices, owner)
        constraints = Constraints(model, groups, directory, owner)
    scaled = not choices.published
    checkpoint.bind(lambda: _identity(model, constraints.supports.distinct(), scaled))
    with watch.phase("coarse"):
        coarse = Coarse(constraints, groups, choices.feti.coarse_ranks, owner)
    with watch.phase("factorization"):
        local = LocalOperators(groups, choices, rank_bytes, model.comm, owner)
    with watch.phase("loads"):
        return Dual(model, local, constraints, coarse, owner)


def _sizes(dual: Dual, comm: MPI.Comm) -> dict[str, int]:
    counts = {
        "subdomains": sum(len(group.members) for group in dual.local.groups),
        "factorizations": len(dual.local.groups),
        "dense_operators": len(dual.local.dense),
        "multipliers": dual.constraints.c.size,
    }
    totals = dict(zip(counts, map(int, reduced(comm, list(counts.values()))), strict=True))
    return totals | {"coarse_size": dual.coarse.size, "coarse_ranks": dual.coarse.ranks}


def _identity(model: CheckedModel, supports: Supports, scaled: bool) -> str:
    """The same on any number of ranks, if `supports` are sorted and not repeated. Collective."""
    subdomains, rows, gaps = model.subdomains, model.contacts.rows, model.contacts.gaps
    matrices = {id(subdomain.stiffness): subdomain.stiffness for subdomain in subdomains}
    digests = {key: _digest(K.data, K.indices.astype(np.int64)) for key, K in matrices.items()}
    words = [(digests[id(s.stiffness)], _digest(s.load, s.dofs)) for s in subdomains]
    parts = (supports.dofs, supports.values, np.diff(rows.indptr), rows.indices, rows.data, gaps)
    digest = fingerprint(model.comm, np.array(words, np.int64), *parts)
    return f"feti {_CHECKPOINT_VERSION} {scaled:d} {digest}"


def _digest(*arrays: np.ndarray) -> int:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return int.from_bytes(digest.digest()[:7])

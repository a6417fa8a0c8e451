"""From the caller's model to its dual problem."""

import hashlib

import numpy as np
from mpi4py import MPI

from mprgp_petsc.toolkit.checkpoint import Checkpoint
from mprgp_petsc.toolkit.fingerprint import fingerprint
from mprgp_petsc.toolkit.petsc import Owner

from ..constraints.matrix import Constraints, find_constrained
from ..local.group import equal_classes, form_groups
from ..local.operators import LocalOperators, require_room
from ..model import Supports
from ..settings import FETISettings
from ..stopwatch import Stopwatch
from ..validation import Model
from .coarse import Coarse
from .problem import Dual

VERSION = 1
"""Of the order and scaling of the multipliers, which are what a checkpoint holds."""


def decompose(
    model: Model,
    settings: FETISettings,
    published: bool,
    checkpoint: Checkpoint,
    watch: Stopwatch,
    comm: MPI.Comm,
    owner: Owner,
) -> Dual:
    """Collective. A checkpoint of another problem is refused before anything is factorized."""
    subdomains, scaled = model.subdomains, not published
    with watch.phase("constraints"):
        matrices = [subdomain.stiffness for subdomain in subdomains]
        classes = equal_classes(matrices) if settings.share else [[i] for i in range(len(matrices))]
        distinct = [matrices[members[0]] for members in classes]
        unknowns = sum(subdomain.dofs.size for subdomain in subdomains)
        require_room(distinct, unknowns, 0, comm)  # counting the constrained ones takes room too
        directory, constrained = find_constrained(model, comm)
        rank_bytes = require_room(distinct, unknowns, sum(map(len, constrained)), comm)
        groups = form_groups(
            subdomains, classes, constrained, comm, owner, scaled=scaled, in_teams=settings.share
        )
        constraints = Constraints(model, groups, directory, constrained, owner)
    checkpoint.bind(lambda: _identity(model, constraints.supports.distinct(), scaled, comm))
    with watch.phase("coarse"):
        coarse = Coarse(constraints, groups, settings.coarse_ranks, owner)
    with watch.phase("factorization"):
        local = LocalOperators(groups, settings.operator, rank_bytes, not published, comm, owner)
    with watch.phase("loads"):
        return Dual(subdomains, local, constraints, coarse, owner)


def _identity(model: Model, supports: Supports, scaled: bool, comm: MPI.Comm) -> str:
    """The same on any number of ranks, if `supports` are sorted and not repeated. Collective."""
    subdomains, _, contacts = model
    matrices = {id(subdomain.stiffness): subdomain.stiffness for subdomain in subdomains}
    digests = {key: _digest(K.data, K.indices.astype(np.int64)) for key, K in matrices.items()}
    words = [(digests[id(s.stiffness)], _digest(s.load, s.dofs)) for s in subdomains]
    rows = contacts.rows
    parts = (np.diff(rows.indptr), rows.indices, rows.data, contacts.gaps)
    digest = fingerprint(comm, np.array(words, np.int64), supports.dofs, supports.values, *parts)
    return f"feti {VERSION} {scaled:d} {digest}"


def _digest(*arrays: np.ndarray) -> int:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return int.from_bytes(digest.digest()[:7])

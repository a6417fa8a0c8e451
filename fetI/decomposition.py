"""From the caller's model to its dual problem."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from mprgp_petsc.toolkit.checkpoint import Checkpoint
from mprgp_petsc.toolkit.limits import require_index_range, require_memory
from mprgp_petsc.toolkit.parallel import collective, offset_of, reduced
from mprgp_petsc.toolkit.petsc import Owner, log_event

from . import costs
from .coarse import Coarse
from .constraints import Constraints, find_constrained
from .dual import Dual
from .group import Group
from .identity import identity
from .local import LocalOperators
from .model import Contacts, Subdomain, Supports
from .settings import FETISettings
from .sharing import equal_classes


class Decomposition:
    """Everything that is built before the iteration starts. Collective."""

    def __init__(
        self,
        subdomains: list[Subdomain],
        supports: Supports,
        contacts: Contacts,
        settings: FETISettings,
        published: bool,
        checkpoint: Checkpoint,
        comm: MPI.Comm,
        owner: Owner,
    ) -> None:
        self._comm, self._subdomains, scaled = comm, subdomains, not published
        self._seconds: dict[str, float] = {}
        with self.phase("constraints"):
            matrices = [subdomain.stiffness for subdomain in subdomains]
            alone = [[i] for i in range(len(matrices))]
            classes = equal_classes(matrices) if settings.share else alone
            self._require_room(classes, constrained=0)
            directory, constrained = find_constrained(subdomains, supports, contacts, comm)
            needed = self._require_room(classes, sum(part.size for part in constrained))
            groups = self._groups(classes, scaled)
            self.local = LocalOperators(groups, constrained, settings.share, comm, owner)
            self.constraints = constraints = Constraints(
                subdomains, supports, contacts, groups, directory, constrained, owner
            )
        checkpoint.bind(
            lambda: identity(subdomains, constraints.distinct_supports(), contacts, scaled, comm)
        )
        with self.phase("coarse"):
            coarse = Coarse(constraints.B, groups, settings.coarse_ranks, owner)
        with self.phase("factorization"):
            self.local.factorize(settings.operator, needed, may_round=not published)
        with self.phase("loads"):
            flexibility = self.local.flexibility(exact=True)
            self.dual = Dual(subdomains, groups, constraints, coarse, flexibility, owner)

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Time a block, for the report and for `-log_view`."""
        started = time.perf_counter()
        with log_event(f"FETI{name.title()}"):
            yield
        self._seconds[name] = time.perf_counter() - started

    def figures(self) -> dict[str, Any]:
        """Collective."""
        counts = {
            "subdomains": len(self._subdomains),
            "factorizations": len(self.local.groups),
            "dense_operators": len(self.local.dense),
            "multipliers": self.constraints.c.size,
        }
        totals = map(int, reduced(self._comm, list(counts.values())))
        coarse = self.dual.coarse
        return dict(zip(counts, totals, strict=True)) | {
            "coarse_size": coarse.size,
            "coarse_ranks": coarse.ranks,
            "phase_seconds": self._seconds,
        }

    def _groups(self, classes: list[list[int]], scaled: bool) -> list[Group]:
        examples = [self._subdomains[members[0]] for members in classes]
        largest = max((example.stiffness.diagonal().max() for example in examples), default=0.0)
        uniform = None if scaled else float(reduced(self._comm, largest, MPI.MAX))
        first = offset_of(len(self._subdomains), self._comm)
        with collective(self._comm):
            return [
                Group(members, example, f"subdomain {first + members[0]}", uniform)
                for members, example in zip(classes, examples, strict=True)
            ]

    def _require_room(self, classes: list[list[int]], constrained: int) -> float:
        """Refuse what cannot fit. Returns the bytes that this rank needs."""
        distinct = [self._subdomains[members[0]].stiffness for members in classes]
        unknowns = sum(subdomain.dofs.size for subdomain in self._subdomains)
        require_index_range(self._comm, self._comm.allreduce(constrained), "the dual problem")
        require_index_range(self._comm, costs.G_ROW_ENTRIES * constrained, "a rank's part of G")
        largest = max(map(costs.factor_entries, distinct), default=0.0)
        require_index_range(self._comm, largest, "the factor of a subdomain")
        needed = costs.rank_bytes(distinct, unknowns, constrained)
        require_memory(self._comm, needed, "Total FETI")
        return needed

"""The block-diagonal operators: all of a rank's groups together."""

import hashlib
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from mprgp_petsc.toolkit.limits import node_memory, require_memory
from mprgp_petsc.toolkit.parallel import collective, reduced
from mprgp_petsc.toolkit.petsc import Owner

from . import costs
from .boundary import BoundaryOperator, DenseBoundary, lumped, sparse_dirichlet, sparse_flexibility
from .group import Group

_DENSE_SHARE_OF_MEMORY = 0.7


class BlockDiagonal:
    """One boundary operator for each group, applied to this rank's part of a boundary vector."""

    def __init__(self, groups: Sequence[Group], operators: Sequence[BoundaryOperator]) -> None:
        self._groups, self._operators = groups, operators

    def __call__(self, values: np.ndarray, out: np.ndarray) -> None:
        parts = (by_member(self._groups, vector) for vector in (values, out))
        for operator, rows, out_rows in zip(self._operators, *parts, strict=True):
            if rows.size:
                operator(rows, out_rows)


def by_member(groups: Sequence[Group], values: np.ndarray) -> list[np.ndarray]:
    """Views of a boundary vector: for each group, a row for each member."""
    views, start = [], 0
    for group in groups:
        shape = (len(group.members), group.boundary.size)
        views.append(values[start : start + shape[0] * shape[1]].reshape(shape))
        start += views[-1].size
    return views


class LocalOperators:
    """Sets each group's boundary; `factorize` then builds the operators on it. Collective.

    The ranks of a node whose largest groups have the same stiffness form a team. It agrees on one
    boundary, so that it can split the work on a dense operator.
    """

    def __init__(
        self,
        groups: list[Group],
        constrained: Sequence[np.ndarray],
        share: bool,
        comm: MPI.Comm,
        owner: Owner,
    ) -> None:
        self.groups, self._comm, self._owner = groups, comm, owner
        self._node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        owner.callback(self._node.Free)
        largest = max(groups, key=lambda group: len(group.members), default=None)
        digests = self._node.allgather(_digest(largest) if share and largest else None)
        own = digests[self._node.rank]
        team = self._node.Split(digests.index(own) if own else self._node.rank)
        owner.callback(team.Free)
        self._teams = [team if group is largest else MPI.COMM_SELF for group in groups]
        for group, its_team in zip(groups, self._teams, strict=True):
            marks = np.zeros(group.size)
            for member in group.members:
                marks[constrained[member]] = 1
            group.boundary = np.flatnonzero(reduced(its_team, marks, MPI.MAX))

    def factorize(self, operator: str, other_bytes: float, may_round: bool) -> None:
        """`other_bytes` is what this rank needs besides dense operators."""
        if operator == "dense":
            needed = other_bytes + sum(costs.dense_bytes(g.boundary.size) for g in self.groups)
            require_memory(self._comm, needed, "-feti_operator dense")
        with collective(self._comm):
            for group in self.groups:
                group.factorize(self._owner)
        spare = node_memory() - float(reduced(self._node, other_bytes))
        room = _DENSE_SHARE_OF_MEMORY * spare / self._node.size
        self.dense: dict[Group, DenseBoundary] = {}
        for group, team in zip(self.groups, self._teams, strict=True):
            size = group.boundary.size
            members = int(reduced(team, len(group.members), MPI.MAX))
            pays = costs.dense_pays(size, members, group.factor.entries, team.size)
            chosen = pays and costs.dense_bytes(size) < room if operator == "auto" else False
            if size and reduced(team, chosen or operator == "dense", MPI.MIN):
                self.dense[group] = DenseBoundary(group, team, may_round)
                room -= costs.dense_bytes(size)

    def flexibility(self, exact: bool) -> BlockDiagonal:
        """K⁺ on the boundary. Unless it must be `exact`, it may be in single precision."""
        usable = {group: dense for group, dense in self.dense.items() if dense.exact or not exact}
        operators = [
            usable[group].flexibility if group in usable else sparse_flexibility(group)
            for group in self.groups
        ]
        return BlockDiagonal(self.groups, operators)

    def preconditioner(self, kind: str) -> BlockDiagonal:
        """The stiffness on the boundary, of the kind "lumped" or "dirichlet"."""
        with collective(self._comm):
            return BlockDiagonal(self.groups, [self._stiffness(g, kind) for g in self.groups])

    def _stiffness(self, group: Group, kind: str) -> BoundaryOperator:
        if kind == "lumped":
            return lumped(group)
        if group in self.dense:
            return self.dense[group].dirichlet()
        return sparse_dirichlet(group, self._owner)


def _digest(group: Group) -> bytes:
    matrix = group.unscaled
    digest = hashlib.sha256(matrix.data.tobytes())
    digest.update(matrix.indices.tobytes())
    return digest.digest()

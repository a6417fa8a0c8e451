"""The dual problem, and the way back from it to displacements.

With F = BK⁺Bᵀ, e = Rᵀf and λ = λ₀ + x, where Gλ₀ = e, it is

    minimize ½ xᵀPFPx − bᵀx   subject to   Gx = 0   and   x ≥ −λ₀ on the contact rows.
"""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from mprgp_petsc import QP
from mprgp_petsc.toolkit.parallel import reduced
from mprgp_petsc.toolkit.petsc import Owner, log_event, shell_matrix

from ..constraints.matrix import Constraints
from ..local.group import Group, by_member
from ..local.inverse import blocks
from ..local.operators import BlockDiagonal, LocalOperators
from ..model import CheckedModel
from .coarse import Coarse

_ROUNDING = 1e-6  # of ‖c‖; a tolerance relative to less than this could not be met


class _Deformation(NamedTuple):
    """Some members of a group under the loads r = f − Bᵀλ."""

    group: Group
    members: list[int]
    motions: np.ndarray  # K⁺r, a row for each member
    compliance: float  # rᵀK⁺r, of all together
    resultants: np.ndarray  # Rᵀr, a row for each member


class Dual:
    """`qp` is the problem above, and the other public attributes are its parts. Collective."""

    def __init__(
        self,
        model: CheckedModel,
        local: LocalOperators,
        constraints: Constraints,
        coarse: Coarse,
        owner: Owner,
    ) -> None:
        self.local, self.constraints, self.coarse = local, constraints, coarse
        self._subdomains, self._comm = model.subdomains, model.comm
        self._B, self._c = constraints.B, constraints.c
        self._forces, self._motions = (owner.keep(self._B.createVecRight()) for _ in range(2))
        self._lambda0, b, lower = (owner.keep(self._B.createVecLeft()) for _ in range(3))
        self._product_event, self._local_event = map(log_event, ("FETIHessian", "FETILocalSolves"))

        e = owner.keep(coarse.G.createVecLeft())
        e.array[:], load_norm = self._load_resultants()
        self.imbalance = coarse.lift(e, self._lambda0) / (load_norm or 1.0)
        """The part of the load, relative to all of it, that acts on motions which nothing holds."""
        self.scale = self._right_side(b)
        """What the tolerance is relative to."""
        lower.array[:] = np.where(constraints.is_contact, -self._lambda0.array_r, -np.inf)
        e.set(0.0)
        hessian = owner.keep(self.hessian(local.flexibility(exact=True)))
        self.qp = QP(hessian, b, lower=lower, eq=(coarse.G, e), infinity=np.inf)

    def hessian(self, flexibility: BlockDiagonal) -> PETSc.Mat:
        """PFP."""
        return shell_matrix(partial(self.multiply, flexibility), self._c.size, self._comm)

    def multiply(
        self, flexibility: BlockDiagonal, x: PETSc.Vec, y: PETSc.Vec, penalty: float = 0.0
    ) -> None:
        """y = (PFP + ρQ)x."""
        with self._product_event:
            Gx = self.coarse.project(x, y)
            self._B.multTranspose(y, self._forces)
            with self._local_event:
                flexibility(self._forces.array_r, self._motions.array)
            self._B.mult(self._motions, y)
            self.coarse.project_and_add(y, penalty, Gx)

    def multipliers(self, x: np.ndarray) -> np.ndarray:
        """λ."""
        return self._lambda0.array_r + x

    def primal(
        self, multipliers: np.ndarray, openings: np.ndarray
    ) -> tuple[list[np.ndarray], float]:
        """u = K⁺(f − Bᵀλ) + Rα, with α such that c − Bu = `openings`, and the energy.

        The energy is the value of the Lagrangian, whose error is of second order.
        """
        with Owner() as owner:
            work = owner.keep(self._B.createVecLeft())
            work.array[:] = multipliers
            deformations = list(self._deformations(work))
            self._apply_B(deformations, work)
            work.array[:] = self._c - openings - work.array_r
            amplitudes, starts = self.coarse.fit(work), self.coarse.starts
        energy = -float(multipliers @ self._c)
        displacements: dict[int, np.ndarray] = {}
        for group, members, motions, compliance, resultants in deformations:
            alpha = np.array([amplitudes[starts[i] : starts[i + 1]] for i in members])
            energy -= compliance / 2 + np.vdot(alpha, resultants)
            motions += alpha @ group.kernel.T
            motions *= group.scale
            displacements.update(zip(members, motions, strict=True))
        return [displacements[i] for i in sorted(displacements)], float(reduced(self._comm, energy))

    def _load_resultants(self) -> tuple[np.ndarray, float]:
        """This rank's part of e = Rᵀf, and ‖f‖."""
        starts = self.coarse.starts
        resultants, squares = np.empty(starts[-1]), 0.0
        for group in self.local.groups:
            for member in group.members:
                load = group.scale * self._subdomains[member].load
                resultants[starts[member] : starts[member + 1]] = load @ group.kernel
                squares += load @ load
        return resultants, math.sqrt(reduced(self._comm, squares))

    def _right_side(self, b: PETSc.Vec) -> float:
        """b = P(BK⁺(f − Bᵀλ₀) − c), but with the open gaps left outside P. Returns `scale`.

        That changes nothing where Gx = 0, and a distant obstacle then neither disturbs the other
        rows nor loosens the tolerance.
        """
        self._apply_B(self._deformations(self._lambda0), b)
        gaps = np.where(self.constraints.is_contact, np.maximum(self._c, 0.0), 0.0)
        prescribed = self._c - gaps
        b.array[:] -= prescribed
        self.coarse.project(b, b)
        rounding = _ROUNDING * math.sqrt(reduced(self._comm, prescribed @ prescribed))
        scale = max(b.norm(), self._lambda0.norm(), rounding)
        b.array[:] -= gaps
        return float(scale)

    def _deformations(self, multipliers: PETSc.Vec) -> Iterator[_Deformation]:
        """A few subdomains at a time, in the order of B's columns."""
        self._B.multTranspose(multipliers, self._forces)
        groups = self.local.groups
        for group, forces in zip(groups, by_member(groups, self._forces.array_r), strict=True):
            for block in blocks(len(group.members)):
                members = group.members[block]
                r = group.scale * np.array([self._subdomains[i].load for i in members])
                r[:, group.boundary] -= forces[block]
                motions = self.local.inverses[group].solve(r)
                yield _Deformation(group, members, motions, np.vdot(r, motions), r @ group.kernel)

    def _apply_B(self, deformations: Iterable[_Deformation], out: PETSc.Vec) -> None:
        start = 0
        for deformation in deformations:
            values = deformation.motions[:, deformation.group.boundary].ravel()
            self._motions.array[start : start + values.size] = values
            start += values.size
        self._B.mult(self._motions, out)

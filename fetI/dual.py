"""The dual problem, and the way back from it to displacements.

With F = BK⁺Bᵀ, e = Rᵀf and λ = λ₀ + x, where Gλ₀ = e, it is

    minimize ½ xᵀPFPx − bᵀx   subject to   Gx = 0   and   x ≥ −λ₀ on the contact rows.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from petsc4py import PETSc

from mprgp_petsc import QP
from mprgp_petsc.toolkit.parallel import mpi_comm, reduced
from mprgp_petsc.toolkit.petsc import Owner, log_event, shell_matrix

from .cholesky import blocks
from .coarse import Coarse
from .constraints import Constraints
from .group import Group
from .local import BlockDiagonal, by_member
from .model import Subdomain

_ROUNDING = 1e-6  # of ‖c‖; a tolerance relative to less than this could not be met


class Dual:
    def __init__(
        self,
        subdomains: Sequence[Subdomain],
        groups: Sequence[Group],
        constraints: Constraints,
        coarse: Coarse,
        flexibility: BlockDiagonal,
        owner: Owner,
    ) -> None:
        self._subdomains, self._groups = subdomains, groups
        self.B, self.coarse = constraints.B, coarse
        self._c, self.is_contact = constraints.c, constraints.is_contact
        self._comm = mpi_comm(self.B.comm)
        self._forces, self._motions = (owner.keep(self.B.createVecRight()) for _ in range(2))
        self._shift, self._work, b, lower = (owner.keep(self.B.createVecLeft()) for _ in range(4))
        e = owner.keep(coarse.G.createVecLeft())
        self._product_event, self._local_event = map(log_event, ("FETIHessian", "FETILocalSolves"))

        self.imbalance = self._balance(e)
        """The part of the load, relative to all of it, that acts on motions which nothing holds."""
        self.scale = self._right_side(b)
        """What the tolerance is relative to."""
        lower.array[:] = np.where(self.is_contact, -self._shift.array_r, -np.inf)
        e.set(0.0)
        self.qp = QP(
            owner.keep(self.hessian(flexibility)), b, lower=lower, eq=(coarse.G, e), infinity=np.inf
        )

    def hessian(self, flexibility: BlockDiagonal) -> PETSc.Mat:
        """PFP."""
        return shell_matrix(partial(self.multiply, flexibility), self._c.size, self._comm)

    def multiply(
        self, flexibility: BlockDiagonal, x: PETSc.Vec, y: PETSc.Vec, penalty: float = 0.0
    ) -> None:
        """y = (PFP + ρQ)x."""
        with self._product_event:
            Gx = self.coarse.project(x, y)
            self.B.multTranspose(y, self._forces)
            with self._local_event:
                flexibility(self._forces.array_r, self._motions.array)
            self.B.mult(self._motions, y)
            self.coarse.complete(y, penalty, Gx)

    def multipliers(self, x: PETSc.Vec) -> np.ndarray:
        """λ."""
        return self._shift.array_r + x.array_r

    def primal(self, x: PETSc.Vec, openings: PETSc.Vec) -> tuple[list[np.ndarray], float]:
        """u = K⁺(f − Bᵀλ) + Rα, with α such that c − Bu = `openings`, and the energy.

        The energy is the value of the Lagrangian, whose error is of second order.
        """
        self._work.array[:] = multipliers = self.multipliers(x)
        energy = -float(multipliers @ self._c)
        solved = list(self._solve(self._work))
        self.B.mult(self._motions, self._work)
        self._work.array[:] = self._c - openings.array_r - self._work.array_r
        amplitudes, starts = self.coarse.fit(self._work), self.coarse.starts
        displacements: dict[int, np.ndarray] = {}
        for group, members, rows, work, resultants in solved:
            alpha = np.array([amplitudes[starts[i] : starts[i + 1]] for i in members])
            energy -= work / 2 + np.vdot(alpha, resultants)
            rows += alpha @ group.kernel.T
            rows *= group.scale
            displacements.update(zip(members, rows, strict=True))
        return [displacements[i] for i in sorted(displacements)], float(reduced(self._comm, energy))

    def _balance(self, e: PETSc.Vec) -> float:
        """Find λ₀."""
        starts, squares = self.coarse.starts, 0.0
        for group in self._groups:
            for member in group.members:
                load = group.scale * self._subdomains[member].load
                e.array[starts[member] : starts[member + 1]] = load @ group.kernel
                squares += load @ load
        return self.coarse.lift(e, self._shift) / (math.sqrt(reduced(self._comm, squares)) or 1.0)

    def _right_side(self, b: PETSc.Vec) -> float:
        """b = P(BK⁺(f − Bᵀλ₀) − c), but with the open gaps left outside P.

        That changes nothing where Gx = 0, and a distant obstacle then neither disturbs the other
        rows nor loosens the tolerance.
        """
        for _ in self._solve(self._shift):
            pass
        self.B.mult(self._motions, b)
        gaps = np.where(self.is_contact, np.maximum(self._c, 0.0), 0.0)
        self._work.array[:] = self._c - gaps
        b.axpy(-1.0, self._work)
        self.coarse.project(b, b)
        scale = max(b.norm(), self._shift.norm(), _ROUNDING * self._work.norm())
        b.array[:] -= gaps
        return float(scale)

    def _solve(
        self, multipliers: PETSc.Vec
    ) -> Iterator[tuple[Group, list[int], np.ndarray, float, np.ndarray]]:
        """For r = f − Bᵀλ, block by block: the members, K⁺r, rᵀK⁺r and Rᵀr.

        The boundary values of K⁺r are left in `_motions`.
        """
        self.B.multTranspose(multipliers, self._forces)
        forces = by_member(self._groups, self._forces.array_r)
        motions = by_member(self._groups, self._motions.array)
        for group, its_forces, its_motions in zip(self._groups, forces, motions, strict=True):
            for block in blocks(len(group.members)):
                members = group.members[block]
                loads = group.scale * np.array([self._subdomains[i].load for i in members])
                loads[:, group.boundary] -= its_forces[block]
                rows = group.solve(loads)
                its_motions[block] = rows[:, group.boundary]
                yield group, members, rows, float(np.vdot(loads, rows)), loads @ group.kernel

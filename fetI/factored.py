"""Gᵀ = BR, applied factor by factor.

Equal subdomains share their block of R, so this reads far less memory than the assembled product.
"""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from mprgp_petsc.toolkit.petsc import Owner

from .group import Group
from .local import by_member


class Factored:
    """Has the products of a PETSc Mat. `starts` has the place of each subdomain's amplitudes."""

    def __init__(
        self, B: PETSc.Mat, groups: Sequence[Group], starts: np.ndarray, owner: Owner
    ) -> None:
        self._B, self._groups = B, groups
        self._boundary = owner.keep(B.createVecRight())
        self._modes = [group.kernel[group.boundary] for group in groups]
        self._places = [
            starts[group.members, None] + np.arange(group.kernel.shape[1]) for group in groups
        ]

    def multAdd(self, amplitudes: PETSc.Vec, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = x + BRα."""
        motions = by_member(self._groups, self._boundary.array)
        for modes, places, rows in zip(self._modes, self._places, motions, strict=True):
            np.matmul(amplitudes.array_r[places], modes.T, out=rows)
        self._B.multAdd(self._boundary, x, y)

    def multTranspose(self, x: PETSc.Vec, resultants: PETSc.Vec) -> None:
        """resultants = RᵀBᵀx."""
        self._B.multTranspose(x, self._boundary)
        forces = by_member(self._groups, self._boundary.array_r)
        for modes, places, rows in zip(self._modes, self._places, forces, strict=True):
            resultants.array[places] = rows @ modes

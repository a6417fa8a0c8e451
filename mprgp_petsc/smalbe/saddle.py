"""Solving with the saddle-point matrix [A + diag(d), Bᵀ; B, -δ]."""

import numpy as np

from ..toolkit.petsc import Owner
from .algebra import Linear
from .blocks import joined
from .factor import Factor, factor_of
from .standard_form import StandardForm

_HELD = 1e100  # on the diagonal, this takes an unknown out without changing the pattern


class Saddle:
    def __init__(self, form: StandardForm, K: Linear, factor: Factor) -> None:
        self._sums, self._K, self._factor = form.sums, K, factor
        self._unknowns, self._rows = form.columns.size, form.rows.size
        self._shift = np.zeros(self._unknowns + self._rows)
        self.flops = factor.flops
        self.factorizations = 0

    @classmethod
    def of(cls, form: StandardForm, most_flops: float, owner: Owner) -> "Saddle | None":
        """None if the matrix is too large to factorize."""
        ones = np.ones(form.columns.size + form.rows.size)
        with Owner() as scratch:
            B = form.B.mat
            transposed = scratch.keep(B.transpose(type(B)()))
            K = joined([[form.A.mat, transposed], [B, None]], ones, ones, owner)
        factor = factor_of(K, most_flops, owner)
        return cls(form, Linear(K, owner), factor) if factor else None

    def factorize(self, d: np.ndarray, delta: float) -> bool:
        """Unknowns with d = ∞ are held at 0. False if a pivot vanished."""
        self._held = np.r_[np.isinf(d), np.zeros(self._rows, bool)]
        self._shift = np.r_[np.minimum(d, _HELD), np.full(self._rows, -delta)]
        self.factorizations += 1
        return self._factor.factorize(self._shift)

    def negative_directions(self) -> int:
        """The number of negative eigenvalues of A + diag(d) + BᵀB/δ, by Sylvester's law."""
        return self._factor.negative_pivots() - int(self._sums.total(self._rows))

    def solve(self, top: np.ndarray, bottom: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rhs = np.r_[top, bottom]
        solution = self._factor.solve(rhs)
        residual = rhs - self._K @ solution - self._shift * solution
        self.error = self._sums.norm(residual) / (self._sums.norm(rhs) or 1)
        for _ in range(REF):
            if self.error < 1e-9:
                break
            s2 = solution + self._factor.solve(residual)
            residual = rhs - self._K @ s2 - self._shift * s2
            e = self._sums.norm(residual) / (self._sums.norm(rhs) or 1)
            if e < self.error:
                solution = s2
            if not e < self.error / 5:
                break
            self.error = e
        return solution[: self._unknowns], solution[self._unknowns :]


REF = 2

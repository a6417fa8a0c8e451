"""A point of the standard form with its multipliers, and what is known there."""

from dataclasses import dataclass, replace

import numpy as np

from .standard_form import StandardForm


@dataclass(frozen=True)
class Point:
    x: np.ndarray
    multipliers: np.ndarray
    """μ."""
    gradient: np.ndarray
    """Ax - b + Bᵀμ."""
    residual: np.ndarray
    """Bx - c."""
    fresh: bool = False
    """Whether the gradient comes from a product with this x, rather than from recurrences."""

    def objective(self, form: StandardForm) -> float:
        twice = self.x @ (self.gradient - form.b) - self.multipliers @ (self.residual + form.c)
        return form.sums.total(twice) / 2

    def gradient_norm(self, form: StandardForm) -> float:
        """‖g^P‖ in the user's units."""
        return form.sums.norm(form.projected(self.gradient, self.x) / form.columns)

    def complementary(self, form: StandardForm) -> "Point":
        """The same x, with no multiplier on an inequality that does not hold it back."""
        if not form.qp.ineq:
            return self
        n, m = form.unknowns, form.equalities
        spurious = np.zeros(self.multipliers.size)
        held = (form.projected(self.gradient, self.x)[n:] == 0) & (self.gradient[n:] != 0)
        spurious[m:] = np.where(held, 0.0, self.multipliers[m:])
        multipliers, gradient = self.multipliers - spurious, self.gradient - spurious @ form.B
        gradient[n:] = -multipliers[m:]
        return replace(self, multipliers=multipliers, gradient=gradient)

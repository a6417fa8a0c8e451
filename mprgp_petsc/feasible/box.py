"""lower ≤ x ≤ upper."""

from typing import Self

import numpy as np

from ..toolkit.algebra import staggered_arrays
from .base import FeasibleSet, Kernels
from .box_kernels import BoxKernels


class Box(FeasibleSet):
    """It keeps copies of the bounds, which may be infinite or equal."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self.lower, self.upper = staggered_arrays(2, lower.size)
        self.lower[:], self.upper[:] = lower, upper

    def kernels(self, vectors: list[np.ndarray], weights: np.ndarray | None) -> Kernels:
        return BoxKernels(vectors, self.lower, self.upper, weights)

    def project(self, x: np.ndarray | float) -> np.ndarray:
        return np.clip(x, self.lower, self.upper)

    def face(self, x: np.ndarray) -> np.ndarray:
        return (self.lower < x) & (x < self.upper)

    def held(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return ((x <= self.lower) & (gradient >= 0)) | ((x >= self.upper) & (gradient <= 0))

    def outward(self, x: np.ndarray) -> np.ndarray:
        return (x >= self.upper).view(np.int8) - (x <= self.lower).view(np.int8)

    def farthest(self, direction: np.ndarray) -> np.ndarray:
        return np.where(direction > 0, self.upper, self.lower)

    def extents(self) -> np.ndarray:
        return np.abs(np.r_[self.lower, self.upper])

    def in_units(self, units: np.ndarray) -> Self:
        return type(self)(self.lower / units, self.upper / units)

    def with_slacks(self, lower: np.ndarray, upper: np.ndarray) -> Self:
        return type(self)(np.r_[self.lower, lower], np.r_[self.upper, upper])

    def steps_from(self, origin: np.ndarray) -> Self:
        return type(self)(self.lower - origin, self.upper - origin)

    def after_step(self, origin: np.ndarray, step: np.ndarray) -> np.ndarray:
        x = self.project(origin + step)
        np.copyto(x, self.lower, where=step <= self.lower - origin)
        np.copyto(x, self.upper, where=step >= self.upper - origin)
        return x

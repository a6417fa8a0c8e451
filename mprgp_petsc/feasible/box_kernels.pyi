from collections.abc import Callable

from numpy import ndarray

from .base import Kernels

BoxKernels: Callable[[list[ndarray], ndarray, ndarray, ndarray | None], Kernels]

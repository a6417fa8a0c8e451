"""Whether an assembled Hessian is convex, or would be but for the rounding of its saved digits."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .accuracy import EPSILON
from .norm import lanczos
from .scaling import Scaling
from .toolkit.ldl import factor_of
from .toolkit.parallel import any_rank, mpi_comm, reduced
from .toolkit.petsc import Owner, is_aij, local_diagonal, local_rows, mat_from_local

ROUNDED = (
    "A is slightly indefinite, as rounding to a few digits would make it, so other points may be "
    "about as good as this one: give A with all its digits"
)

# These three are parts of the diagonal.
_ARITHMETIC = 1e-9  # what rounding in double precision may take from it
_FIVE_DIGITS = 1e-4  # what five significant digits may, in a row of unit length
_MOST_ROUNDING = 0.05

_DECIMALS = range(4, 13)  # a matrix that needs fewer is taken as exact
_MOST_ROWS, _MOST_ENTRIES, _MOST_FLOPS = 2000, 1e5, 1e8  # a factorization of some milliseconds
_LANCZOS_STEPS = 30


class Convexity:
    """A cheap judgement of A. Collective.

    A dominant diagonal proves convexity, and so do the pivots of a small matrix. In any other, the
    Lanczos method finds negative eigenvalues unless they are close to 0 beside the largest.
    """

    def __init__(self, A: PETSc.Mat) -> None:
        self._A, self._comm = A, mpi_comm(A.getComm())
        self.scaling = Scaling.of_diagonal(local_diagonal(A), self._comm)
        self.products = 0
        self.is_indefinite = self._has_negative_diagonal()
        self.is_rounded = False
        """Whether A is known to be indefinite, but by no more than `concavity`."""
        self.is_dominant = not self.is_indefinite and self._is_dominant()
        self.is_proved = self.is_indefinite or self.is_dominant
        if not (self.is_proved or self._is_positive(0.0)):
            self.is_rounded = self._is_positive(self.concavity)
            self.is_indefinite = not self.is_rounded

    @cached_property
    def concavity(self) -> np.ndarray:
        """What rounding may have taken from the diagonal, judging by the digits of the entries."""
        rows, stiffness = local_rows(self._A), self.scaling.stiffness
        with Owner() as owner:
            squares = owner.keep(mat_from_local(rows.power(2), self._comm))
            weights, sums = map(owner.keep, squares.createVecs())
            weights.array[:] = 1 / stiffness
            squares.mult(weights, sums)
            lengths = np.sqrt(sums.array_r / stiffness)
        last_decimal = _last_decimal(rows.data, self._comm) * np.sqrt(np.diff(rows.indptr))
        allowed = np.maximum(_FIVE_DIGITS * lengths * stiffness, last_decimal)
        return np.minimum(allowed, _MOST_ROUNDING * stiffness)

    def remedies(self) -> Iterator[np.ndarray]:
        """Additions to the diagonal that may make A convex, the least first."""
        shifts = (self.concavity / part for part in (256, 64, 16, 4, 1))
        return filter(self._is_positive, shifts)

    def _has_negative_diagonal(self) -> bool:
        diagonal = self.scaling.diagonal
        assert diagonal is not None
        extremes = (diagonal.max(initial=0.0), -diagonal.min(initial=0.0))
        largest, most_negative = reduced(self._comm, extremes, MPI.MAX)
        return bool(most_negative > EPSILON * largest)

    def _is_dominant(self) -> bool:
        if not is_aij(self._A):
            return False
        with Owner() as owner:
            scaled, factors = owner.keep(self._A.copy()), owner.keep(self._A.createVecLeft())
            factors.array[:] = 1 / np.maximum(self.scaling.diagonal, 1e-150)
            scaled.diagonalScale(factors)
            return bool(scaled.norm(PETSc.NormType.INFINITY) <= 2 + _ARITHMETIC)

    def _is_positive(self, shift: np.ndarray | float) -> bool:
        """Whether A + diag(shift) is positive definite, as far as it is cheap to tell."""
        A, stiffness = self._A, self.scaling.stiffness
        shift, root = shift + _ARITHMETIC * stiffness, stiffness**-0.5

        def multiply(v: PETSc.Vec, product: PETSc.Vec) -> None:
            unscaled.array[:] = root * v.array_r
            A.mult(unscaled, product)
            product.array[:] = root * (product.array_r + shift * unscaled.array_r)
            self.products += 1

        with Owner() as owner:
            is_small = A.getSize()[0] <= _MOST_ROWS and A.getInfo()["nz_used"] <= _MOST_ENTRIES
            if is_small and (factor := factor_of(A, _MOST_FLOPS, 0, owner)):
                self.is_proved = True
                return factor.factorize(shift) and not factor.negative_pivots()
            unscaled = owner.keep(A.createVecLeft())
            steps = islice(lanczos(multiply, unscaled, owner), _LANCZOS_STEPS)
            return all(lowest > 0 for lowest, _ in steps)


def _last_decimal(entries: np.ndarray, comm: MPI.Comm) -> float:
    """10⁻ᵏ if the entries were written with k decimals, and otherwise 0."""

    def have(decimals: int) -> bool:
        units = entries * 10.0**decimals
        return not any_rank(comm, (np.abs(units - np.rint(units)) > 1e-3).any())

    if have(_DECIMALS[0] - 1):
        return 0.0
    return next((10.0**-decimals for decimals in _DECIMALS if have(decimals)), 0.0)

"""The vectors of MPRGP, and the few operations on them of which its steps are made."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from .accuracy import noise_like
from .kernels import Kernels
from .norm import operator_norm
from .problem import QP
from .product import Product
from .reductions import NotFinite, Reductions
from .result import Counts
from .scaling import Scaling
from .toolkit.parallel import reduced
from .toolkit.petsc import Operator, Owner, log_event, vec_on_array

_OVERLAP = 0.2  # Powell's limit on the product of two successive gradients, which should be 0


class Line(NamedTuple):
    """The cost along x − αp, which is f(x) − α slope + ½α² curvature."""

    slope: float
    size: float
    """pᵀp, in the scaled variables."""
    curvature: float
    feasible: float
    """α_f, the longest step that stays in the box."""

    @property
    def optimal(self) -> float:
        """α_cg."""
        return self.slope / self.curvature if self.curvature > 0 else math.inf

    def decrease(self, alpha: float) -> float:
        return alpha * (self.slope - alpha * self.curvature / 2)


class Iterate:
    """The point x, its gradient g, the direction p and the product Ap.

    With `weights` W, every operation is that of the problem in the variables W^-½ x. Only
    `gradient_norm` stays in the caller's units.
    """

    def __init__(self, qp: QP, owner: Owner) -> None:
        self.qp = qp
        self.product = Product(qp.A)
        self.reductions = owner.keep(Reductions(qp.comm))
        arrays = _staggered_arrays(9, qp.b.getLocalSize())
        self.local_x, self.local_g, self._p, self._Ap, self._r, self._z = arrays[:6]
        self.local_b, self.lower, self.upper = arrays[6:]
        vectors = [owner.keep(vec_on_array(array, qp.b)) for array in arrays[:6]]
        self.x, self.g, self.p, self.Ap, self.r, self.z = vectors
        self._arrays = (*arrays[:4], *arrays[6:])
        self.scale(Scaling())
        self._updating, self._aiming = log_event("MPRGPUpdate"), log_event("MPRGPDirection")
        self._preconditioning = log_event("MPRGPPrecondition")
        self.known_norm: float | None = None
        self.least_curvature = math.inf
        """The lowest pᵀAp / pᵀp of a whole CG step with this A."""
        self.has_looked_ahead = self.has_jumped = self.has_lost_conjugacy = False
        self.gradient_noise = 0.0
        """Entries of a fresh g below this part of b are dropped: a huge row's would mislead CG."""
        self.counts = Counts()
        self.objective = self.gradient_norm = self.free = self.chopped = self._coupling = math.nan
        self.fresh = False
        """Whether g comes from a product with this x, rather than from recurrences."""

    @property
    def scaled_norm(self) -> float:
        """‖g^P‖ in the scaled variables."""
        return math.sqrt(self.free + self.chopped)

    @cached_property
    def noise(self) -> np.ndarray:
        return noise_like(self.r)

    def scale(self, scaling: Scaling) -> None:
        self.diagonal, self.stiffness, self.weights = scaling
        self._kernels = Kernels(*self._arrays, self.weights, self.reductions.sums)  # type: ignore[call-arg, arg-type]

    def settle_linear_unknowns(self) -> bool:
        """Move each unknown whose row of A is empty to its bound. False if it has none."""
        linear = (self.diagonal == 0) & (self.local_b != 0)
        targets = np.where(self.local_b > 0, self.upper, self.lower)[linear]
        endless, misplaced = reduced(
            self.qp.comm, (np.isinf(targets).sum(), (targets != self.local_x[linear]).sum())
        )
        if misplaced and not endless:
            self.local_x[linear] = targets
            self.evaluate()
        return not endless

    def start(self, x: np.ndarray) -> None:
        """Read b and the bounds anew, and move to the projection of x. g is then out of date."""
        self.local_b[:] = self.qp.b.array_r
        self.lower[:], self.upper[:] = self.qp.local_bounds()
        np.clip(x, self.lower, self.upper, out=self.local_x)
        self._p[:] = self.local_g[:] = 0.0
        self.x.stateIncrease()
        self.objective = self.gradient_norm = math.nan

    def multiply(self, vector: PETSc.Vec, product: PETSc.Vec) -> None:
        """A product that the caller counts."""
        vector.stateIncrease()
        self.reductions.call(self.product, vector, product)

    def check_product(self, vector: np.ndarray) -> np.ndarray:
        """A new array with Av, for a check."""
        self._r[:] = vector
        self.multiply(self.r, self.z)
        self.counts.check_products += 1
        self.reductions.sums[:] = self._z.sum()
        self.reductions.totals()  # raises on all ranks if the product failed on one
        return self._z.copy()

    def evaluate(self, is_check: bool = False) -> None:
        """g = Ax − b, afresh."""
        self.multiply(self.x, self.g)
        self.counts.check_products += is_check
        self.counts.hessian_products += not is_check
        self._split(fresh=True)

    def assume(self, gradient: np.ndarray) -> None:
        """Take g from the caller."""
        np.add(gradient, self.local_b, out=self.local_g)
        self._split(fresh=False)

    def step(self, line: Line, alpha: float) -> None:
        """x −= αp and g −= αAp, for α ≤ α_f."""
        with self._updating:
            self._kernels.step(alpha)
        earlier = self.free
        self._coupling = self._take_norms(fresh=False) / (line.curvature or math.inf)
        self.has_lost_conjugacy = abs(self._coupling * earlier + self.free) > _OVERLAP * self.free
        self.objective -= line.decrease(alpha)

    def projected_step(self, alpha: float) -> None:
        """x = P(x − αp), and g afresh."""
        with self._updating:
            self._kernels.project(alpha)
        self.evaluate()

    def try_projected_step(self, alpha: float, least_decrease: float) -> bool:
        """A projected step that is taken back unless it lowers the cost by this much."""
        self._r[:], self._z[:] = self.local_x, self.local_g
        figures = self.objective, self.gradient_norm, self.free, self.chopped, self.fresh
        self.projected_step(alpha)
        if self.objective <= figures[0] - least_decrease:
            return True
        self.local_x[:], self.local_g[:] = self._r, self._z
        self.objective, self.gradient_norm, self.free, self.chopped, self.fresh = figures
        return False

    def aim_free(self, conjugate: bool = False) -> None:
        """p = g^f, or after a CG step p = g^f − βp."""
        with self._aiming:
            self._kernels.conjugate(self._coupling if conjugate else 0.0)

    def aim_preconditioned(self, preconditioner: Operator, previous: Line | None) -> None:
        """p = z − βp in the face, with z = M⁻¹g^f. `previous` is the CG step just taken, if any."""
        with self._preconditioning:
            self._kernels.free_gradient(self._r)
            self.r.stateIncrease()
            self.reductions.call(preconditioner, self.r, self.z)
        beta = 0.0
        if previous is not None:
            self._kernels.coupling(self._z)
            beta = self.reductions.totals()[0] / previous.curvature
        with self._aiming:
            self._kernels.conjugate(beta, self._z)

    def aim_within(self, face: np.ndarray, preconditioner: Operator) -> None:
        """p = M⁻¹g in a face that has active components, so that no step along p is feasible."""
        with self._preconditioning:
            np.multiply(self.local_g, face, out=self._r)
            preconditioner(self.r, self.p)
        self.reductions.sums[:] = self._r @ self._p, 0.0, 0.0, 0.0

    def aim_chopped(self) -> None:
        """p = g^c."""
        with self._aiming:
            self._kernels.chopped()

    def aim_reduced(self, alpha: float) -> None:
        """p = g^r, the free gradient cut so that x − αp is feasible."""
        with self._aiming:
            self._kernels.reduced(alpha)

    def line(self, curvature: bool = True) -> Line:
        """Measure the p just aimed. Its curvature takes a product."""
        self.reductions.sums[2] = 0.0
        if curvature:
            self.multiply(self.p, self.Ap)
            self.counts.hessian_products += 1
            with self._aiming:
                self._kernels.curvature()
        return Line(*self.reductions.totals(last_is_minimum=True))

    def free_set(self) -> np.ndarray:
        return (self.lower < self.local_x) & (self.local_x < self.upper)

    def held_set(self) -> np.ndarray:
        """The components that rest on a bound, and do not pull away from it."""
        x, g = self.local_x, self.local_g
        return ((x <= self.lower) & (g >= 0)) | ((x >= self.upper) & (g <= 0))

    def projected_gradient(self) -> np.ndarray:
        return self.local_g * ~self.held_set()

    def norm(self) -> float:
        """‖A‖ in the scaled variables, estimated when it is first needed."""
        if self.known_norm is None:
            estimate, products = operator_norm(self._multiply_scaled, self.x)
            self.counts.norm_products += products
            self.reductions.raise_failure()
            if math.isnan(estimate):
                raise NotFinite
            self.known_norm = estimate
        return self.known_norm

    def _multiply_scaled(self, vector: PETSc.Vec, product: PETSc.Vec) -> None:
        root = 1.0 if self.weights is None else np.sqrt(self.weights)
        np.multiply(vector.array_r, root, out=self._r)
        self.multiply(self.r, product)
        product.array[:] *= root

    def _split(self, fresh: bool) -> None:
        with self._updating:
            self._kernels.split(self.gradient_noise)
        self.objective = self._take_norms(fresh)

    def _take_norms(self, fresh: bool) -> float:
        self.x.stateIncrease()
        self.g.stateIncrease()
        self.fresh = fresh
        self.gradient_norm = math.nan  # in case the reduction raises
        whole, self.free, self.chopped, last = self.reductions.totals()
        self.gradient_norm = math.sqrt(whole)
        return last


def _staggered_arrays(count: int, length: int) -> list[np.ndarray]:
    """Aligned arrays at different offsets in a page, so that they share no cache sets."""
    stride = -(-length // 512) * 512 + 56
    block = np.zeros(count * stride + 8)
    first = -block.ctypes.data % 64 // 8
    return [block[first + k * stride :][:length] for k in range(count)]

"""Least squares with bounds. The Hessian MᵀM is applied as two products, and never formed."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse.linalg import LinearOperator

from .. import validation
from ..accuracy import ERROR_OVER_RTOL, WORST_ROUNDING, noise_like, ratio, term_sizes
from ..convergence import patience
from ..conversion import Converter
from ..mprgp import MPRGP
from ..problem import QP
from ..result import Reason, Result
from ..settings import MPRGPSettings
from ..smalbe.algebra import Linear, Sums, squared
from ..stopping import default_limit
from ..toolkit.errors import InputError
from ..toolkit.petsc import Owner, is_assembled, mat_from_local, shell_matrix, vec_from_local

# The slope is ‖g^P‖ over the size of its terms. The cost's relative error is about its square times
# the condition number of MᵀM.
_USABLE_SLOPE = 1e-4
_CLOSE_FIT = 1e-5
_DOUBTFUL = (
    "the cost may not be the lowest, since M is too ill-conditioned for the normal equations: give "
    "heavy rows less weight, or use a direct method such as scipy.optimize.lsq_linear"
)


def least_squares(
    M: Any,
    y: Any,
    lower: Any = None,
    upper: Any = None,
    x0: Any = None,
    rtol: float = 1e-8,
    *,
    prefix: str = "",
    **settings: Any,
) -> Result:
    """Minimize ½‖Mx − y‖², which is the result's objective, subject to lower ≤ x ≤ upper.

    M is a PETSc Mat on any number of ranks, or an array, SciPy matrix or operator in this process.
    If y is a Vec the result has new Vecs, and otherwise arrays. `settings` are fields of
    `MPRGPSettings`.

    It stops as `solve` does, once the gradient Mᵀr is also small beside its own terms. The result's
    `gradient_norm` is ‖S g^P‖, where S brings the columns of M to about unit length; for an
    operator, S = I.

    >>> least_squares([[1, 0], [0, 2], [1, 1]], [3, -2, 3], lower=0).x.round(6).tolist()
    [3.0, 0.0]
    """
    for unknown in settings.keys() - {option.attribute for option in MPRGPSettings.options()}:
        raise InputError(f"least_squares has no argument {unknown!r}")
    started = time.perf_counter()
    with Owner() as owner:
        M, squares = _with_column_squares(M, owner)
        normal = _NormalEquations(M, squares, owner)
        monitor = settings.pop("monitor") if callable(settings.get("monitor")) else None
        convert, A = Converter(normal.hessian, None, owner), normal.hessian
        data = convert.vector(y, "y", M, "M")
        validation.check_layout(M, "M", A, y=data)
        validation.check_finite(data, "y")
        lower, upper, x0 = (
            None if given is None else convert.vector(given, name, A, "MᵀM", broadcast=True)
            for name, given in (("lower", lower), ("upper", upper), ("x0", x0))
        )
        b = owner.keep(vec_from_local(normal.transposed(data.array_r), M.getComm()))
        qp = QP(A, b, lower, upper)
        qp.check_vectors()  # while a message still has the caller's units
        validation.check_layout(A, "MᵀM", A, x0=x0)
        start = np.zeros(b.getLocalSize()) if x0 is None else x0.array_r
        lower, upper, x = (
            owner.keep(vec_from_local(values / normal.scale, qp.comm))
            for values in (*qp.local_bounds(), start)
        )
        solver = _Fit(
            QP(A, b, lower, upper, infinity=np.inf), MPRGPSettings(rtol=rtol, **settings), prefix
        )
        owner.keep(solver).setFromOptions()
        solver.normal, solver.y = normal, data.array_r
        if squares is not None:
            solver.setDiagonal(squares * normal.scale**2)
        if monitor:
            solver.addMonitor(monitor)
        result = solver.solve(x)
        result.x = vec_from_local(x.array_r * normal.scale, qp.comm)
        multipliers = result.bound_multipliers.array_r / normal.scale
        result.bound_multipliers = vec_from_local(multipliers, qp.comm)
        if not isinstance(y, PETSc.Vec):
            result.x = convert.whole(owner.keep(result.x))
            result.bound_multipliers = convert.whole(owner.keep(result.bound_multipliers))
    result.solve_seconds = time.perf_counter() - started
    return result


def nnls(M: Any, y: Any, x0: Any = None, rtol: float = 1e-8, **settings: Any) -> Result:
    """Minimize ½‖Mx − y‖² subject to x ≥ 0: `least_squares` with lower = 0."""
    return least_squares(M, y, 0.0, None, x0, rtol, **settings)


class _NormalEquations:
    """S MᵀM S and its factors, for the unknowns S⁻¹x."""

    def __init__(self, M: PETSc.Mat, squares: np.ndarray | None, owner: Owner) -> None:
        squares = np.ones(M.getLocalSize()[1]) if squares is None else squares
        # Powers of two, so that a bound comes back exactly.
        self.scale = np.exp2(-np.round(np.log2(np.where(squares > 0, squares, 1.0)) / 2))
        self._M = Linear(M, owner)
        self.hessian = owner.keep(shell_matrix(self._multiply, squares.size, M.getComm()))
        self.noises = [noise_like(owner.keep(vector)) for vector in M.createVecs()]

    def image(self, x: np.ndarray) -> np.ndarray:
        return self._M @ (self.scale * x)

    def transposed(self, r: np.ndarray) -> np.ndarray:
        return self.scale * (r @ self._M)

    def _multiply(self, x: PETSc.Vec, product: PETSc.Vec) -> None:
        product.array[:] = self.transposed(self.image(x.array_r))


class _Fit(MPRGP):
    """A heavy row, or a close fit, leaves the residual r = y − Mx far below y. A gradient that is
    small beside Mᵀy then says little of the cost, so corrections follow, with Mᵀr as their load."""

    normal: _NormalEquations
    y: np.ndarray

    def _attempt(self, x: PETSc.Vec, gradient: PETSc.Vec | None = None) -> Result:
        settings, bounds = self.settings, self.qp.local_bounds()
        limit = default_limit(x.getSize()) if settings.max_it is None else settings.max_it
        result = super()._attempt(x)
        earlier_excess = solved_for_terms = math.inf
        while True:
            r, g = self._evaluate(result, bounds)
            is_judged = result.converged and settings.rtol > 0 and not settings.published
            if not is_judged or result.gradient_norm <= settings.atol:
                return result
            terms, misfit = self._terms(r), self._misfit(r)
            slope = ratio(result.gradient_norm, terms)
            excess = min(slope / ERROR_OVER_RTOL, misfit) / settings.rtol
            result.check_products += 2
            # A heavy row may show the rounding of x itself, which a correction cannot mend.
            if excess <= 1 or terms > solved_for_terms / 2:
                return result
            if result.iterations >= limit:
                return replace(result, reason=Reason.MAX_ITERATIONS)
            if excess > earlier_excess / 2:  # rounding errors allow no more, or it is too slow
                reason = Reason.CONVERGED if misfit <= _CLOSE_FIT else Reason.STALLED
                is_usable = slope <= _USABLE_SLOPE
                return result if is_usable else replace(result, reason=reason, warnings=[_DOUBTFUL])
            aim = max(result.gradient_norm / excess / 2, settings.atol)
            steps = min(patience(result.iterations, x.getSize()), limit) - result.iterations
            correction = self._correct(x, g, bounds, aim, steps)
            is_solved = correction.gradient_norm <= ERROR_OVER_RTOL * settings.rtol * terms
            earlier_excess, solved_for_terms = excess, terms if is_solved else math.inf
            result = replace(result, **result.plus(correction), warnings=[])

    def _evaluate(self, result: Result, bounds: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
        """r and the gradient −Mᵀr, which loses no digits to Mᵀy. The result's figures follow."""
        x, sums = result.x.array_r, Sums(self.qp.comm)
        r = self.y - self.normal.image(x)
        g = -self.normal.transposed(r)
        held = np.where(g > 0, x <= bounds[0], x >= bounds[1])
        result.objective, result.gradient_norm = sums.dot(r, r) / 2, sums.norm(g * ~held)
        result.bound_multipliers.array[:] = np.where(held, g, 0.0)
        result.check_products += 1
        return r, g

    def _terms(self, r: np.ndarray) -> float:
        """The size of the terms of Mᵀr, without the rows where r is only rounding."""
        resolved = r * (np.abs(r) > WORST_ROUNDING * np.abs(self.y))
        sizes = term_sizes(self.normal.transposed, resolved, self.normal.noises[1], 2)
        return Sums(self.qp.comm).norm(sizes)

    def _correct(
        self, x: PETSc.Vec, g: np.ndarray, bounds: tuple[np.ndarray, ...], atol: float, steps: int
    ) -> Result:
        """Solve for the step from x, whose rounding errors are those of the step's own size."""
        qp, settings, start = self.qp, self.settings, np.array(x.array_r)
        lower, upper = (bound - start for bound in bounds)
        qp.b.array[:], qp.lower.array[:], qp.upper.array[:] = -g, lower, upper  # type: ignore[union-attr]
        x.set(0.0)
        self.settings = replace(settings, rtol=0.0, atol=atol, max_it=steps)
        correction = super()._attempt(x)
        self.settings, step = settings, x.array_r
        x.array[:] = np.select(
            [step <= lower, step >= upper], bounds, np.clip(start + step, *bounds)
        )
        return correction

    def _misfit(self, r: np.ndarray) -> float:
        """‖r‖ / ‖y‖, with each row divided by its length, so that no heavy one hides the rest."""
        noise, sums = self.normal.noises[0], Sums(self.qp.comm)
        lengths = term_sizes(self.normal.image, np.ones(noise.size), noise, 2)
        lengths = np.maximum(lengths, sums.geometric_mean(lengths) or 1.0)
        return ratio(sums.norm(r / lengths), sums.norm(self.y / lengths))


def _with_column_squares(M: Any, owner: Owner) -> tuple[PETSc.Mat, np.ndarray | None]:
    """M as a Mat, and the squared lengths of this rank's columns if they are known."""
    if not isinstance(M, PETSc.Mat | LinearOperator):
        M = _real_matrix(M)
        if sp.issparse(M):
            M = owner.keep(mat_from_local(M, MPI.COMM_SELF, M.shape[1]))
    if isinstance(M, np.ndarray):  # BLAS multiplies it in place, faster than a sparse copy
        for i, j in np.argwhere(~np.isfinite(M))[:1]:
            raise InputError(f"M[{i}, {j}] is {M[i, j]}")
        return owner.keep(_shell(M)), np.einsum("ij,ij->j", M, M)
    if isinstance(M, LinearOperator):
        return owner.keep(_shell(_real_matrix(M))), None
    if not is_assembled(M):
        return M, None
    validation.check_entries(M, "M")
    with Owner() as scratch:
        return M, np.ones(M.getLocalSize()[0]) @ squared(M, scratch)


def _real_matrix(M: Any) -> Any:
    if np.ma.is_masked(M):
        raise InputError("M has masked entries")
    try:
        M = M if sp.issparse(M) or isinstance(M, LinearOperator) else np.asarray(M)
    except ValueError as error:
        raise InputError(f"M is not an array of numbers: {error}") from None
    if M.dtype.kind not in "biuf" or M.ndim != 2:
        raise InputError(f"M must be a real matrix, not {M.dtype} of shape {M.shape}")
    return M.astype(np.float64, copy=False) if isinstance(M, np.ndarray) else M


def _shell(M: Any) -> PETSc.Mat:
    def multiplying(matrix: Any) -> Any:
        return lambda x, y: np.copyto(y.array, matrix @ x.array_r)

    return shell_matrix(multiplying(M), M.shape, MPI.COMM_SELF, multiplying(M.T))

"""Least squares with bounds. The Hessian MᵀM is applied as two products, and never formed."""

import math
import time
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse.linalg import LinearOperator

from .. import validation
from ..accuracy import ERROR_OVER_RTOL, WORST_ROUNDING, patience
from ..conversion import Converter, Matrix, Vector
from ..mprgp import MPRGP, MPRGPSettings, StepSolver
from ..problem import QP, feasible_set
from ..result import Reason, Result
from ..toolkit.algebra import Linear, Squares, Sums, as_operator, ratio, term_sizes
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
    M: Matrix,
    y: Vector,
    lower: Vector | None = None,
    upper: Vector | None = None,
    x0: Vector | None = None,
    rtol: float = 1e-8,
    *,
    prefix: str = "",
    **settings: Any,
) -> Result:
    """Minimize ½‖Mx − y‖² subject to lower ≤ x ≤ upper, without forming MᵀM.

    Parameters
    ----------
    M : PETSc.Mat, SciPy matrix, LinearOperator or array_like
        A Mat may be on any number of ranks; the others are solved in this process.
    y : PETSc.Vec or array_like
        The data.
    lower, upper : PETSc.Vec, array_like or float, optional
        Bounds on x, as in `solve`.
    x0 : PETSc.Vec, array_like or float, optional
        The starting point; 0 by default.
    rtol : float, default 1e-8
        As in `solve`. The gradient must also fall to 100 times this part of its own terms, unless
        the fit is exact to this part.
    prefix : str, default ""
        What precedes `mprgp_` in the options.
    **settings
        Further fields of `MPRGPSettings`.

    Returns
    -------
    Result
        With new Vecs if y is a Vec, and otherwise arrays. Its `objective` is ½‖Mx − y‖². Its
        `gradient_norm` is that of the problem with columns of about unit length, if M has entries.

    Raises
    ------
    InputError
        If the problem is malformed, or a setting is unknown.

    Examples
    --------
    >>> least_squares([[1, 0], [0, 2], [1, 1]], [3, -2, 3], upper=2).x.round(6).tolist()
    [2.0, -0.6]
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
        scaled = QP(A, b, lower, upper, infinity=np.inf)
        solver = _Fit(scaled, MPRGPSettings(rtol=rtol, **settings), prefix, normal, data.array_r)
        owner.keep(solver).setFromOptions()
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


def nnls(
    M: Matrix, y: Vector, x0: Vector | None = None, rtol: float = 1e-8, **settings: Any
) -> Result:
    """Minimize ½‖Mx − y‖² subject to x ≥ 0.

    Parameters
    ----------
    M : PETSc.Mat, SciPy matrix, LinearOperator or array_like
        A Mat may be on any number of ranks; the others are solved in this process.
    y : PETSc.Vec or array_like
        The data.
    x0 : PETSc.Vec, array_like or float, optional
        The starting point; 0 by default.
    rtol : float, default 1e-8
        As in `solve`. The gradient must also fall to 100 times this part of its own terms, unless
        the fit is exact to this part.
    **settings
        Further arguments of `least_squares`.

    Returns
    -------
    Result
        With new Vecs if y is a Vec, and otherwise arrays. Its `objective` is ½‖Mx − y‖². Its
        `gradient_norm` is that of the problem with columns of about unit length, if M has entries.

    Raises
    ------
    InputError
        If the problem is malformed, or a setting is unknown.

    Examples
    --------
    >>> nnls([[1, 0], [0, 2], [1, 1]], [3, -2, 3]).x.round(6).tolist()
    [3.0, 0.0]
    """
    return least_squares(M, y, 0.0, None, x0, rtol, **settings)


class _NormalEquations:
    """S MᵀM S and its factors, for the unknowns S⁻¹x."""

    def __init__(self, M: PETSc.Mat, squares: np.ndarray | None, owner: Owner) -> None:
        known = np.ones(M.getLocalSize()[1]) if squares is None else squares
        # Powers of two, so that a bound comes back exactly.
        self.scale = np.exp2(-np.round(np.log2(np.where(known > 0, known, 1.0)) / 2))
        self._M = Linear(M, owner)
        multiply = as_operator(lambda x: self.transposed(self.image(x)))
        self.hessian = owner.keep(shell_matrix(multiply, known.size, M.getComm()))
        self.diagonal = None if squares is None else squares * self.scale**2

    def image(self, x: np.ndarray) -> np.ndarray:
        return self._M @ (self.scale * x)

    def transposed(self, r: np.ndarray) -> np.ndarray:
        return self.scale * (r @ self._M)

    def row_lengths(self) -> np.ndarray:
        return term_sizes(self.image, np.ones(self.scale.size), self._M.noise(), 2)

    def gradient_terms(self, r: np.ndarray) -> np.ndarray:
        return term_sizes(self.transposed, r, self._M.noise(left=True), 2)


class _Fit(MPRGP):
    """A heavy row, or a close fit, leaves the residual r = y − Mx far below y. A gradient that is
    small beside Mᵀy then says little of the cost, so corrections follow, with Mᵀr as their load."""

    def __init__(
        self, qp: QP, settings: MPRGPSettings, prefix: str, normal: _NormalEquations, y: np.ndarray
    ) -> None:
        super().__init__(qp, settings, prefix)
        self._normal, self._y = normal, y
        self._sums, self._allowed = Sums(qp.comm), feasible_set(qp)
        self.setDiagonal(normal.diagonal)

    def _attempt(self, x: PETSc.Vec, *more: Any, **named: Any) -> Result:
        settings, limit = self.settings, self.settings.step_limit(x.getSize())
        result = super()._attempt(x, *more, **named)
        earlier_excess = solved_for_terms = math.inf
        while True:
            r, g = self._evaluate(result)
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
            correction = self._correct(x, g, aim, steps)
            is_solved = correction.gradient_norm <= ERROR_OVER_RTOL * settings.rtol * terms
            earlier_excess, solved_for_terms = excess, terms if is_solved else math.inf
            result = replace(result, **asdict(result + correction), warnings=[])

    def _evaluate(self, result: Result) -> tuple[np.ndarray, np.ndarray]:
        """r and the gradient −Mᵀr, which loses no digits to Mᵀy. The result's figures follow."""
        r = self._y - self._normal.image(result.x.array_r)
        g = -self._normal.transposed(r)
        projected = self._allowed.projected_gradient(result.x.array_r, g)
        result.objective = self._sums.dot(r, r) / 2
        result.gradient_norm = self._sums.norm(projected)
        result.bound_multipliers.array[:] = g - projected
        result.check_products += 1
        return r, g

    def _terms(self, r: np.ndarray) -> float:
        """The size of the terms of Mᵀr, without the rows where r is only rounding."""
        resolved = r * (np.abs(r) > WORST_ROUNDING * np.abs(self._y))
        return self._sums.norm(self._normal.gradient_terms(resolved))

    def _misfit(self, r: np.ndarray) -> float:
        """‖r‖ / ‖y‖, with each row divided by its length, so that no heavy one hides the rest."""
        lengths = self._normal.row_lengths()
        lengths = np.maximum(lengths, self._sums.geometric_mean(lengths) or 1.0)
        return ratio(self._sums.norm(r / lengths), self._sums.norm(self._y / lengths))

    def _correct(self, x: PETSc.Vec, g: np.ndarray, atol: float, steps: int) -> Result:
        with Owner() as owner:
            solver, start = StepSolver(self.qp.A, self._prefix, owner), np.array(x.array_r)
            solver.settings = replace(self.settings, rtol=0.0, atol=atol, max_it=steps)
            solver.setDiagonal(self._normal.diagonal)
            correction = solver.step_from(start, g, self._allowed)
            x.array[:] = self._allowed.after_step(start, correction.x.array_r)
        return correction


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
        return M, np.ones(M.getLocalSize()[0]) @ Squares(Linear(M, scratch), scratch)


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
    return shell_matrix(as_operator(M.dot), M.shape, MPI.COMM_SELF, as_operator(M.T.dot))

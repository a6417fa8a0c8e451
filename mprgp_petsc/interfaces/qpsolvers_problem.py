"""Problems and solutions in the form of the package qpsolvers."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..conversion import Vector
from ..solve import solve
from ..toolkit.errors import import_extra

if TYPE_CHECKING:
    import qpsolvers


def solve_qpsolvers(
    problem: "qpsolvers.Problem", initvals: Vector | None = None, **settings: Any
) -> "qpsolvers.Solution":
    """Minimize ½xᵀPx + qᵀx subject to Gx ≤ h, Ax = b and lb ≤ x ≤ ub, in this process.

    Parameters
    ----------
    problem : qpsolvers.Problem
        Dense or sparse.
    initvals : array_like, optional
        The starting point.
    **settings
        Further arguments of `solve`.

    Returns
    -------
    qpsolvers.Solution
        `found` tells whether the solve converged, and `extras` is its report. The multipliers have
        qpsolvers' signs: Px + q + Aᵀy + Gᵀz + z_box = 0.

    Examples
    --------
    >>> from qpsolvers import Problem
    >>> problem = Problem(np.eye(2), np.array([-3.0, -1.0]), G=np.ones((1, 2)), h=np.array([2.0]))
    >>> (solve_qpsolvers(problem).x.round(6) + 0).tolist()
    [2.0, 0.0]
    """
    solution = import_extra("qpsolvers", "qpsolvers").Solution(problem)
    P, q, G, h, A, b, lb, ub = problem.unpack()
    eq = None if A is None and b is None else (A, b)
    ineq = None if G is None and h is None else (G, None, np.asarray(h))
    result = solve(P, np.negative(q), lb, ub, eq, initvals, ineq=ineq, **settings)
    solution.found, solution.x, solution.obj = result.converged, result.x, result.objective
    solution.y = np.empty(0) if eq is None else result.eq_multipliers
    solution.z = np.empty(0) if ineq is None else result.ineq_multipliers
    solution.z_box = np.empty(0) if lb is None and ub is None else -result.bound_multipliers
    solution.extras = result.report()
    return solution

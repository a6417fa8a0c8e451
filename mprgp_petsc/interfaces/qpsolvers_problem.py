"""Problems and solutions in the form of the package qpsolvers."""

from typing import Any

import numpy as np

from ..driver import solve
from ..toolkit.errors import import_extra


def solve_qpsolvers(problem: Any, initvals: Any = None, **settings: Any) -> Any:
    """The `qpsolvers.Solution` of: minimize ½xᵀPx + qᵀx subject to Gx ≤ h, Ax = b, lb ≤ x ≤ ub.

    Its multipliers have qpsolvers' signs: Px + q + Aᵀy + Gᵀz + z_box = 0. `found` tells whether
    the solve converged, and `extras` is its report. `initvals` is the starting point, and
    `settings` are further arguments of `solve`.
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

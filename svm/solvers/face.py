"""A preconditioner for MPRGP in the face, for data with few features."""

import numpy as np
from petsc4py import PETSc

from mprgp_petsc.toolkit.parallel import reduced

from .normal_equations import Factor
from .problem import Problem


class FacePreconditioner:
    """(Z_F Z_Fᵀ + diag(1/c))⁻¹ by Woodbury's identity, which needs a factor in the features only.

    For the l2 loss that is the inverse of the Hessian in the face. For the l1 loss it idles on a
    face with more samples than features, where it would only favour the null space.
    """

    name = "woodbury"

    def __init__(self, problem: Problem, factor: Factor, which: np.ndarray) -> None:
        self._problem, self._factor, self._which = problem, factor, which
        self._costs = problem.costs[which]
        self.is_idle = False

    def set_face(self, free: np.ndarray) -> None:
        problem = self._problem
        if not problem.squared_loss:
            self.is_idle = bool(reduced(problem.comm, np.count_nonzero(free)) > problem.rows.size)
        if not self.is_idle:
            among_all = np.zeros(problem.rows.count, bool)
            among_all[self._which] = free
            self._factor.update(among_all, problem.costs, 1.0)

    def __call__(self, r: PETSc.Vec, z: PETSc.Vec) -> None:
        problem, residual, out = self._problem, r.array_r, z.array
        w = self._factor.solve(problem.combination(self._costs * residual, self._which))
        problem.rows.products(w, problem.signs, out, self._which)
        np.subtract(residual, out, out=out)
        out *= self._costs

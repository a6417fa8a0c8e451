"""Sparse Cholesky factorization by the best package that this PETSc has."""

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from mprgp_petsc.toolkit.petsc import Owner, cholesky_package, default_options, mat_from_local

BLOCK = 64
"""Right-hand sides solved at once. More take memory and are no faster."""
_ZERO_PIVOT = (71, 81)  # PETSc's error codes


class Cholesky:
    """The factors of a positive definite matrix, given by each rank's rows.

    A breakdown raises LinAlgError or, with some packages, makes `solve` return infinite values.
    """

    def __init__(
        self, rows: sp.csr_matrix, prefix: str, owner: Owner, comm: MPI.Comm = MPI.COMM_SELF
    ) -> None:
        self._solver = solver = owner.keep(PETSc.PC().create(comm))
        solver.setOptionsPrefix(prefix)
        solver.setType("cholesky")
        solver.setFactorSolverType(cholesky_package(parallel=comm.size > 1))
        solver.setFromOptions()
        if solver.getFactorSolverType() == "petsc":
            rows = _with_symmetric_pattern(rows)
        self._matrix = matrix = owner.keep(mat_from_local(rows, comm))
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        matrix.setOptionsPrefix(prefix)
        solver.setOperators(matrix)
        self._right, self._left = map(owner.keep, matrix.createVecs())
        orderings: dict[str, dict[str, object]] = {
            "cholmod": {"mat_cholmod_nmethods": 3, "mat_cholmod_print": 0},  # AMD or METIS
            "petsc": {"pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": 1e-300},
        }
        with default_options(prefix, **orderings.get(solver.getFactorSolverType(), {})):
            solver.setFromOptions()
            try:
                solver.setUp()
            except PETSc.Error as error:
                if error.ierr in _ZERO_PIVOT:
                    raise np.linalg.LinAlgError("the matrix is not positive definite") from None
                raise
        self._factor = owner.keep(solver.getFactorMatrix())
        self.entries = self._factor.getInfo()["nz_used"]

    def negative_pivots(self) -> int:
        """Packages that compute LDLᵀ go on past them."""
        package = self._solver.getFactorSolverType()
        if package == "petsc":
            return self._factor.getInertia()[0]
        return self._factor.getMumpsInfog(12) if package == "mumps" else 0

    def refactorize(self, rows: sp.csr_matrix) -> None:
        """For new values, within the first matrix's pattern."""
        self._matrix.zeroEntries()
        pattern = (part.astype(PETSc.IntType) for part in (rows.indptr, rows.indices))
        self._matrix.setValuesCSR(*pattern, rows.data)
        self._matrix.assemble()
        self._solver.setUp()

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution for this rank's part of one right-hand side."""
        self._right.array[:] = right
        self._factor.solve(self._right, self._left)
        return self._left.array_r.copy()

    def solve_rows(self, rights: np.ndarray) -> np.ndarray:
        """On one rank: a row of solutions for each row of right-hand sides."""
        if len(rights) == 1:
            return self.solve(rights[0])[None]
        rights = np.ascontiguousarray(rights)
        solutions = np.zeros_like(rights)
        with Owner() as owner:
            right, left = (
                owner.keep(PETSc.Mat().createDense(a.T.shape, array=a.ravel(), comm=MPI.COMM_SELF))
                for a in (rights, solutions)
            )
            self._factor.matSolve(right, left)
        return solutions


def _with_symmetric_pattern(matrix: sp.csr_matrix) -> sp.csr_matrix:
    """Rounding may leave a zero on one side only, and PETSc's own orderings then never return."""
    entries = matrix.tocoo()
    places = (np.r_[entries.row, entries.col], np.r_[entries.col, entries.row])
    return sp.csr_matrix((np.r_[entries.data, np.zeros(entries.nnz)], places), matrix.shape)


def blocks(count: int) -> list[slice]:
    """`count` right-hand sides in blocks."""
    return [slice(start, min(start + BLOCK, count)) for start in range(0, count, BLOCK)]

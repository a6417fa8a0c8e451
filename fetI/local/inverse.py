"""K⁺ of a group, from a sparse Cholesky factorization by the best package that this PETSc has."""

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from mprgp_petsc.toolkit.errors import InputError
from mprgp_petsc.toolkit.factorization import Factorization, cholesky_options, cholesky_package
from mprgp_petsc.toolkit.petsc import Owner, mat_from_local

from .group import Group
from .kernel import fixing_unknowns

BLOCK = 64
"""Right-hand sides solved at once. More take memory and are no faster."""
_INVERSE_TOLERANCE = 1e-4
_PACKAGE_OPTIONS = {
    "mat_cholmod_nmethods": 3,  # the better of AMD and METIS
    "pc_factor_zeropivot": 1e-300,  # PETSc's own package would take small pivots for zeros
}


class GeneralizedInverse:
    """With a spring on one unknown for each kernel vector, the inverse of the stiffness is a K⁺."""

    def __init__(self, group: Group, owner: Owner) -> None:
        self.group = group
        stiffness, fixed = group.stiffness(), fixing_unknowns(group.kernel)
        springs = sp.csr_matrix((stiffness.diagonal()[fixed], (fixed, fixed)), stiffness.shape)
        try:
            self.factor = Cholesky(stiffness + springs, "feti_local_", owner)
            self._test()
        except np.linalg.LinAlgError:
            raise InputError(
                f"the stiffness of {group.name} is indefinite, or has more motions without strain "
                f"than the {group.kernel.shape[1]} of its kernel (are parts joined only at a node "
                "or an edge?)"
            ) from None

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """The Moore-Penrose inverse, applied to each row."""
        return self._without_kernel(self.factor.solve_rows(self._without_kernel(loads)))

    def solve_on_boundary(self, forces: np.ndarray) -> np.ndarray:
        """The boundary's motion, up to a rigid one, under each row of balanced forces on it."""
        loads = np.zeros((len(forces), self.group.size))
        loads[:, self.group.boundary] = forces
        return self.factor.solve_rows(loads)[:, self.group.boundary]

    def _test(self) -> None:
        """K⁺Kx = x off the kernel. That implies K K⁺ K = K, and that the kernel is complete."""
        probe = self._without_kernel(np.random.default_rng(1).standard_normal(self.group.size))
        error = self.solve(self.group.forces(probe)[None])[0] - probe
        if self.factor.negative_pivots() or not np.abs(error).max() <= _INVERSE_TOLERANCE:
            raise np.linalg.LinAlgError

    def _without_kernel(self, rows: np.ndarray) -> np.ndarray:
        return rows - (rows @ self.group.kernel) @ self.group.kernel.T


class Cholesky:
    """The factors of a positive definite matrix, given by each rank's rows.

    A breakdown raises LinAlgError or, with some packages, makes `solve` return infinite values.
    Lack of memory raises MemoryError.
    """

    def __init__(
        self, rows: sp.csr_matrix, prefix: str, owner: Owner, comm: MPI.Comm = MPI.COMM_SELF
    ) -> None:
        best = cholesky_package(parallel=comm.size > 1)
        package = PETSc.Options(prefix).getString("pc_factor_mat_solver_type", best)
        if package == "petsc":
            rows = _with_symmetric_pattern(rows)
        self._matrix = matrix = owner.keep(mat_from_local(rows, comm))
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        matrix.setOptionsPrefix(prefix)
        self._right, self._left = map(owner.keep, matrix.createVecs())
        options = cholesky_options(package) | _PACKAGE_OPTIONS
        self._factorization = Factorization(matrix, prefix, options, owner)
        self._factorize()
        self.entries = self._factorization.factors.getInfo()["nz_used"]

    def negative_pivots(self) -> int:
        return self._factorization.negative_pivots()

    def refactorize(self, rows: sp.csr_matrix) -> None:
        """For new values, within the first matrix's pattern."""
        self._matrix.zeroEntries()
        pattern = (part.astype(PETSc.IntType) for part in (rows.indptr, rows.indices))
        self._matrix.setValuesCSR(*pattern, rows.data)
        self._matrix.assemble()
        self._factorize()

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The solution for this rank's part of one right-hand side."""
        self._right.array[:] = right
        self._factorization.factors.solve(self._right, self._left)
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
            self._factorization.factors.matSolve(right, left)
        return solutions

    def _factorize(self) -> None:
        if not self._factorization.update():
            raise np.linalg.LinAlgError("the matrix is not positive definite")


def _with_symmetric_pattern(matrix: sp.csr_matrix) -> sp.csr_matrix:
    """Rounding may leave a zero on one side only, and PETSc's own orderings then never return."""
    entries = matrix.tocoo()
    places = (np.r_[entries.row, entries.col], np.r_[entries.col, entries.row])
    return sp.csr_matrix((np.r_[entries.data, np.zeros(entries.nnz)], places), matrix.shape)


def blocks(count: int) -> list[slice]:
    """`count` right-hand sides in blocks."""
    return [slice(start, min(start + BLOCK, count)) for start in range(0, count, BLOCK)]

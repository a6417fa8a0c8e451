"""A small distributed system, factorized and solved on a few of the ranks."""

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from mprgp_petsc.toolkit.parallel import collective, offset_of
from mprgp_petsc.toolkit.petsc import Owner, log_event, vec_from_local

from .cholesky import Cholesky
from .route import Route


class SubsetSolver:
    """Takes each rank's rows of a positive definite matrix to `ranks` evenly spaced ranks."""

    def __init__(self, rows: sp.csr_matrix, ranks: int, comm: MPI.Comm, owner: Owner) -> None:
        self._comm = comm
        count, size = rows.shape
        first = offset_of(count, comm)
        solvers = (first + np.arange(count)) * ranks // max(size, 1)
        self._route = Route(solvers * (comm.size // ranks), comm)
        rows = self._route.forward_rows(rows)
        self._gathered = owner.keep(vec_from_local(np.zeros(rows.shape[0]), comm))
        spread = owner.keep(vec_from_local(np.zeros(count), comm))
        own = owner.keep(PETSc.IS().createStride(count, first, 1, comm))
        self._scatter = owner.keep(PETSc.Scatter().create(spread, own, self._gathered, own))
        subset = comm.Split(int(rows.shape[0] > 0))
        owner.callback(subset.Free)
        with collective(comm):
            self._factor = Cholesky(rows, "feti_coarse_", owner, subset) if rows.shape[0] else None
        self._event = log_event("FETICoarseSolve")

    def refactorize(self, rows: sp.csr_matrix) -> None:
        """For new values, within the first matrix's pattern."""
        rows = self._route.forward_rows(rows)
        with collective(self._comm):
            if self._factor:
                self._factor.refactorize(rows)

    def __call__(self, right: PETSc.Vec, left: PETSc.Vec) -> None:
        with self._event:
            self._scatter.scatter(right, self._gathered)
            if self._factor:
                self._gathered.array[:] = self._factor.solve(self._gathered.array_r)
            self._scatter.scatter(self._gathered, left, mode=PETSc.ScatterMode.REVERSE)

"""LDLᵀ by SciPy's SuperLU, on rank 0."""

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu, splu

from ..toolkit.parallel import mpi_comm, on_root
from ..toolkit.petsc import local_rows

_DIAGONAL_PIVOTS = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}


class Gathered:
    def __init__(self, K: PETSc.Mat) -> None:
        self._comm = mpi_comm(K.getComm())
        self._sizes = np.diff(K.getOwnershipRanges())
        self._order: np.ndarray | None = None
        parts = self._comm.gather(local_rows(K))
        if self._comm.rank == 0:
            self._K = sp.vstack(parts, format="csr")
            self._dense = np.diff(self._K.indptr) > max(40, 10 * np.sqrt(self._K.shape[0]))
        self.flops = on_root(self._comm, lambda: _estimated_flops(self._sparse_part()))

    def factorize(self, shift: np.ndarray) -> bool:
        whole = self._gather(shift)
        return on_root(self._comm, lambda: self._factorize(whole))

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        whole, part = self._gather(rhs), np.empty(rhs.size)
        if self._comm.rank == 0:
            whole[self._order] = self._lu.solve(whole[self._order])
        self._comm.Scatterv((whole, self._sizes), part)
        return part

    def negative_pivots(self) -> int:
        return on_root(self._comm, lambda: int((self._lu.U.diagonal() < 0).sum()))

    def _factorize(self, shift: np.ndarray) -> bool:
        if self._order is None:  # minimum degree is slow with dense rows, which belong last anyway
            sparse_rows = np.flatnonzero(~self._dense)[_minimum_degree(self._sparse_part())]
            self._order = np.concatenate([sparse_rows, np.flatnonzero(self._dense)])
            self._K = self._K[self._order][:, self._order].tocsc()
        shifted = self._K + sp.diags(shift[self._order], format="csc")
        try:
            self._lu = splu(shifted, "NATURAL", panel_size=8, relax=4, **_DIAGONAL_PIVOTS)
        except RuntimeError:
            return False
        return True

    def _sparse_part(self) -> sp.csr_matrix:
        """A diagonally dominant matrix with the graph of K less its dense rows."""
        graph = (self._K[~self._dense][:, ~self._dense] != 0).astype(float)
        return graph + sp.eye(graph.shape[0]) * graph.shape[0]

    def _gather(self, part: np.ndarray) -> np.ndarray:
        whole = np.empty(self._sizes.sum() if self._comm.rank == 0 else 0)
        self._comm.Gatherv(np.ascontiguousarray(part), (whole, self._sizes))
        return whole


def _minimum_degree(graph: sp.csr_matrix) -> np.ndarray:
    """SciPy gives this ordering only with a factorization; one that drops all fill is cheap."""
    if graph.shape[0] == 0:
        return np.zeros(0, dtype=int)
    ordered = spilu(graph.tocsc(), 1.0, 1, permc_spec="MMD_AT_PLUS_A", **_DIAGONAL_PIVOTS)
    return np.argsort(ordered.perm_c)


def _estimated_flops(graph: sp.csr_matrix) -> float:
    """The work of a band solver, or of a dissection whose separators are as wide as the band."""
    if graph.shape[0] == 0:
        return 0.0
    order = reverse_cuthill_mckee(graph, symmetric_mode=True)
    place = np.argsort(order)
    widths = 1.0 + place - np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])
    return float(min(widths @ widths, 2 * widths.max() ** 3))

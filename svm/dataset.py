"""Samples, spread over the ranks by rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from numpy.typing import ArrayLike

from mprgp_petsc.toolkit.errors import InputError
from mprgp_petsc.toolkit.parallel import AnyComm, any_rank, collective, mpi_comm, reduced

from ._rows import Rows
from .labels import MOST_CLASSES, as_text, positions, sorted_classes

_CHUNK = 1 << 18
_MOST_FEATURES = 2**31 - 2


@dataclass(frozen=True)
class Table:
    """The columns of a CSV file: their names ("" without a header), and the label's place."""

    names: tuple[str, ...]
    label: int | None


@dataclass(frozen=True, eq=False)
class Dataset:
    """This rank's samples. Make one with `read_dataset` or `Dataset.from_arrays`.

    Attributes
    ----------
    rows : Rows
        The samples in CSR form; `rows.count` is their number on this rank.
    features : ndarray
        The index of each feature that is not 0 everywhere, ascending; the same on every rank.
    classes : tuple of str
        Empty if the samples have no labels. Of two classes, the second is the positive one.
    labels : ndarray
        The place of each sample's label in `classes`.
    comm : MPI.Comm
        The ranks that hold the samples.
    name : str
        What messages call the data.
    weights : ndarray or None
        A factor on each sample's loss.
    table : Table or None
        The columns of the CSV file that the samples came from.

    Examples
    --------
    >>> data = Dataset.from_arrays([[0, 2], [0, -1], [0, 3]], ["yes", "no", "yes"])
    >>> data.classes, data.labels.tolist(), data.features.tolist()
    (('no', 'yes'), [1, 0, 1], [2])
    >>> data.sample_count(), data.with_weights([1, 5, 1]).class_totals().tolist()
    (3, [5.0, 2.0])
    """

    rows: Rows
    features: np.ndarray
    classes: tuple[str, ...]
    labels: np.ndarray
    comm: MPI.Comm
    name: str = "the data"
    weights: np.ndarray | None = None
    table: Table | None = None

    @classmethod
    def from_arrays(
        cls,
        X: ArrayLike | sp.spmatrix,
        y: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        comm: AnyComm = None,
    ) -> Self:
        """Take the rows that each rank holds, perhaps none. Collective.

        Parameters
        ----------
        X : array_like or sparse matrix
            A row for each sample. Column j is feature j + 1.
        y : array_like, optional
            A label for each sample: numbers or text.
        weights : array_like, optional
            A factor on each sample's loss.
        comm : MPI.Comm or PETSc.Comm, optional
            The ranks that take part; by default `COMM_WORLD`.

        Returns
        -------
        Dataset
            It may share the values of a sparse `X`, and never changes them.

        Raises
        ------
        InputError
            If the sizes differ, a value is not finite, or only some ranks give labels.
        """
        comm = mpi_comm(comm)
        with collective(comm):
            matrix = _checked_matrix(X)
            spellings, codes = distinct_labels(y, matrix.shape[0])
        if any_rank(comm, y is None) and any_rank(comm, spellings):
            raise InputError("some ranks gave labels and others did not")
        indices = matrix.indices.astype(np.uint32)
        indices += 1
        data = cls._assemble(matrix.indptr, indices, matrix.data, spellings, codes, comm)
        if not any_rank(comm, weights is not None):
            return data
        return data.with_weights(np.ones(matrix.shape[0]) if weights is None else weights)

    @classmethod
    def _assemble(
        cls,
        starts: np.ndarray,
        indices: np.ndarray,
        values: np.ndarray,
        spellings: Sequence[str],
        codes: np.ndarray,
        comm: MPI.Comm,
        name: str = "the data",
    ) -> Self:
        """From valid CSR arrays, whose uint32 `indices` are overwritten, and local label codes."""
        features = compact_columns(indices, comm)
        classes = sorted_classes(spellings, comm)
        if len(classes) > MOST_CLASSES:
            raise InputError(f"{name} has more than {MOST_CLASSES:,} different labels")
        starts, values = np.ascontiguousarray(starts, np.int64), np.ascontiguousarray(values)
        rows = Rows(starts, indices.view(np.int32), values, features.size)
        labels = positions(spellings, classes)[codes] if spellings else np.zeros(0, np.int32)
        return cls(rows, features, classes, labels, comm, name)

    def with_weights(self, weights: ArrayLike) -> Self:
        """Give the samples other weights. Collective.

        Parameters
        ----------
        weights : array_like
            A factor on the loss of each of this rank's samples. 2 counts as two copies.

        Returns
        -------
        Dataset
            The same samples, which are not copied.

        Raises
        ------
        InputError
            If their number is wrong, or one is negative or not finite.
        """
        with collective(self.comm):
            weights = _real_array(weights, "the sample weights").astype(np.float64)
            if weights.shape != (self.rows.count,):
                raise InputError(f"{self.rows.count} samples, but weights of shape {weights.shape}")
            if not np.all(np.isfinite(weights) & (weights >= 0)):
                raise InputError("sample weights must be finite and not negative")
        return replace(self, weights=weights)

    def sample_count(self) -> int:
        """Count the samples. Collective.

        Returns
        -------
        int
            Their number on all ranks.
        """
        return int(reduced(self.comm, self.rows.count))

    def class_totals(self) -> np.ndarray:
        """Sum the weights by class. Collective.

        Returns
        -------
        ndarray
            The weight of each of `classes` on all ranks; without weights, its number of samples.
        """
        return reduced(self.comm, np.bincount(self.labels, self.weights, len(self.classes)))


def distinct_labels(y: Any, count: int) -> tuple[list[str], np.ndarray]:
    """The different labels of an array as text, and each sample's place among them."""
    if y is None:
        return [], np.zeros(0, np.int32)
    y = np.asarray(y)
    if y.shape not in ((count,), (count, 1), (1, count)):
        raise InputError(f"{count} samples, but labels of shape {y.shape}")
    y = np.array([as_text(label) for label in y.flat]) if y.dtype == object else y.ravel()
    if y.dtype.kind not in "biufSU" or (y.dtype.kind == "f" and not np.isfinite(y).all()):
        raise InputError("labels must be finite numbers or text")
    distinct, codes = np.unique(y, return_inverse=True)
    if distinct.size > MOST_CLASSES:
        raise InputError(f"more than {MOST_CLASSES:,} different labels")
    return [as_text(label) for label in distinct], codes


def _real_array(values: Any, what: str) -> Any:
    try:
        array = values if sp.issparse(values) else np.asarray(values)
        array = array.astype(np.float64) if array.dtype == object else array
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} are not an array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} must be real numbers, not {array.dtype}")
    return array


def _checked_matrix(X: Any) -> sp.csr_matrix:
    X = _real_array(X, "the samples")
    if X.ndim != 2 or X.shape[1] >= 2**32:
        raise InputError(f"the samples must be rows of fewer than 2³² features, not {X.shape}")
    matrix = sp.csr_matrix(X.astype(np.float64, copy=False))
    if matrix.nnz and not 0 <= matrix.indices.min() <= matrix.indices.max() < X.shape[1]:
        raise InputError("the sparse matrix of samples has a column index out of range")
    if not matrix.has_canonical_format or not matrix.data.all():
        matrix = matrix.copy()
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        row = np.searchsorted(matrix.indptr, np.argmin(np.isfinite(matrix.data)), "right") - 1
        raise InputError(f"row {row} of the samples holds NaN or inf")
    return matrix


def compact_columns(indices: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """The indices that occur on any rank, ascending. Each is replaced by its place among them.

    >>> indices = np.array([7, 3_000_000_000, 0, 7], np.uint32)
    >>> compact_columns(indices, MPI.COMM_SELF).tolist(), indices.tolist()
    ([0, 7, 3000000000], [1, 2, 0, 1])
    """
    chunks = [indices[start : start + _CHUNK] for start in range(0, indices.size, _CHUNK)]
    span = int(indices.max(initial=0)) + 1
    has_table = span <= indices.size + _CHUNK  # otherwise it would outgrow the data
    if has_table:
        table = np.zeros(span, np.uint32)
        for chunk in chunks:
            table[chunk.astype(np.intp)] = 1
        own = np.flatnonzero(table)
    else:
        own = np.unique(indices).astype(np.int64)
    features = comm.allreduce(own, op=np.union1d)
    if features.size > _MOST_FEATURES:
        raise InputError(f"more than {_MOST_FEATURES:,} different features")
    if has_table:
        table[own] = np.searchsorted(features, own)
    for chunk in chunks:
        chunk[:] = table.take(chunk) if has_table else np.searchsorted(features, chunk)
    return features

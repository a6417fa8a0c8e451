"""The loops of smoothed aggregation, on one rank's rows in CSR form with global column numbers.

Two unknowns of this rank are strongly coupled if a_ij² > θ² a_ii a_jj. Aggregates and their basis
functions follow strong couplings only, so they never cross ranks.
"""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, uint8_t

from mprgp_petsc.dispatch cimport dispatched

ctypedef fused index:
    int32_t
    int64_t


def strong_couplings(
    const index[::1] starts, const index[::1] columns, const double[::1] values,
    const double[::1] diagonal, Py_ssize_t first, double theta
):
    """A flag for each entry, and each row's sum of magnitudes."""
    cdef Py_ssize_t n = diagonal.shape[0], i, j, k
    flags, sums = np.zeros(values.shape[0], np.uint8), np.zeros(n)
    cdef uint8_t[::1] strong = flags
    cdef double[::1] magnitude = sums
    for i in range(n):
        for k in range(starts[i], starts[i + 1]):
            magnitude[i] += fabs(values[k])
            j = columns[k] - first
            if 0 <= j < n and j != i:
                strong[k] = values[k] * values[k] > theta * theta * diagonal[i] * diagonal[j]
    return flags, sums


def aggregates(
    const index[::1] starts, const index[::1] columns, const uint8_t[::1] strong, Py_ssize_t first
):
    """Each unknown's aggregate, or −1 if it has no strong coupling; and their number."""
    cdef Py_ssize_t n = starts.shape[0] - 1, count = 0, i, k
    cdef bint is_root
    result = np.full(n, -1, np.int64)
    cdef int64_t[::1] owner = result
    for i in range(n):  # an unknown whose neighbours are all unclaimed claims them
        is_root = False
        if owner[i] < 0:
            for k in range(starts[i], starts[i + 1]):
                if strong[k]:
                    is_root = owner[columns[k] - first] < 0
                    if not is_root:
                        break
        if is_root:
            owner[i] = count
            for k in range(starts[i], starts[i + 1]):
                if strong[k]:
                    owner[columns[k] - first] = count
            count += 1
    cdef int64_t[::1] claimed = result.copy()
    for i in range(n):  # the rest join a neighbour
        if claimed[i] < 0:
            for k in range(starts[i], starts[i + 1]):
                if strong[k] and claimed[columns[k] - first] >= 0:
                    owner[i] = claimed[columns[k] - first]
                    break
    return result, count


def smoothed_basis(
    const index[::1] starts, const index[::1] columns, const double[::1] values,
    const uint8_t[::1] strong, const int64_t[::1] owner, Py_ssize_t first, double damping
):
    """The CSR arrays of (I − ωD⁻¹A)P₀, with weak couplings added to the diagonal."""
    cdef Py_ssize_t n = owner.shape[0], used = 0, i, k, column, slot, later
    cdef double diagonal, magnitude, factor
    kind = np.int32 if index is int32_t else np.int64
    arrays = np.zeros(n + 1, kind), np.empty(values.shape[0], kind), np.empty(values.shape[0])
    cdef index[::1] new_starts = arrays[0], new_columns = arrays[1]
    cdef double[::1] weights = arrays[2]
    for i in range(n):
        if owner[i] >= 0:
            diagonal = magnitude = 0
            for k in range(starts[i], starts[i + 1]):
                if strong[k]:
                    magnitude += fabs(values[k])
                else:
                    diagonal += values[k]
            factor = 2 * damping / (fabs(diagonal) + magnitude)
            new_columns[used], weights[used] = owner[i], 1 - factor * diagonal
            used += 1
            for k in range(starts[i], starts[i + 1]):
                if strong[k] and owner[columns[k] - first] >= 0:
                    column, slot = owner[columns[k] - first], new_starts[i]
                    while slot < used and new_columns[slot] < column:
                        slot += 1
                    if slot == used or new_columns[slot] != column:
                        for later in range(used, slot, -1):
                            new_columns[later] = new_columns[later - 1]
                            weights[later] = weights[later - 1]
                        new_columns[slot], weights[slot] = column, 0
                        used += 1
                    weights[slot] -= factor * values[k]
        new_starts[i + 1] = used
    return arrays[0], arrays[1][:used], arrays[2][:used]


cdef dispatched residual_loop(
    Py_ssize_t n, double* Ax, const double* r, const double* x, const double* shift,
    const double* relaxation
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        Ax[i] = (relaxation[i] > 0) * (r[i] - Ax[i] - shift[i] * x[i])
    return 0


cdef dispatched correct_loop(
    Py_ssize_t n, double* x, const double* correction, const double* relaxation
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i] += (relaxation[i] > 0) * correction[i]
    return 0


cdef dispatched relax_loop(
    Py_ssize_t n, double* x, const double* r, const double* Ax, const double* shift,
    const double* relaxation
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i] += relaxation[i] * (r[i] - Ax[i] - shift[i] * x[i])
    return 0


def residual(
    double[::1] Ax, const double[::1] r, const double[::1] x, const double[::1] shift,
    const double[::1] relaxation
):
    """Ax becomes r − (A + shift)x, and 0 where nothing is relaxed."""
    residual_loop(x.shape[0], &Ax[0], &r[0], &x[0], &shift[0], &relaxation[0])


def correct(double[::1] x, const double[::1] correction, const double[::1] relaxation):
    correct_loop(x.shape[0], &x[0], &correction[0], &relaxation[0])


def relax(
    double[::1] x, const double[::1] r, const double[::1] Ax, const double[::1] shift,
    const double[::1] relaxation
):
    """A Jacobi step on (A + shift)x = r."""
    relax_loop(x.shape[0], &x[0], &r[0], &Ax[0], &shift[0], &relaxation[0])

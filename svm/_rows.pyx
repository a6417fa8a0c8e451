"""Products with the samples that one rank holds, or with some of them."""

from libc.stdint cimport int32_t, int64_t, uint64_t

import numpy as np


cdef struct Csr:
    const int64_t* starts
    const int32_t* columns
    const double* values
    Py_ssize_t last  # the place of the constant feature
    double constant


cdef inline double dot(Csr x, Py_ssize_t i, const double* w) noexcept nogil:
    cdef int64_t k = x.starts[i], stop = x.starts[i + 1]
    cdef double even = x.constant * w[x.last], odd = 0
    while k + 1 < stop:  # two chains of additions run side by side
        even += x.values[k] * w[x.columns[k]]
        odd += x.values[k + 1] * w[x.columns[k + 1]]
        k += 2
    if k < stop:
        even += x.values[k] * w[x.columns[k]]
    return even + odd


cdef inline void add(Csr x, Py_ssize_t i, double factor, double* w) noexcept nogil:
    cdef int64_t k
    for k in range(x.starts[i], x.starts[i + 1]):
        w[x.columns[k]] += factor * x.values[k]
    w[x.last] += factor * x.constant


cdef inline void shuffle(int64_t* items, Py_ssize_t count, uint64_t* state) noexcept nogil:
    cdef Py_ssize_t k, other
    for k in range(count - 1, 0, -1):
        state[0] = state[0] * 6364136223846793005ULL + 1442695040888963407ULL
        other = ((state[0] >> 32) * <uint64_t>(k + 1)) >> 32
        items[k], items[other] = items[other], items[k]


cdef class Rows:
    """Sparse rows xᵢ with sorted columns, each followed by one more feature, `constant`.

    `size` counts that feature too. `which` lists rows, and None stands for all. Arrays named
    `out` or `factors` have one entry for each listed row; the other arrays over rows
    have one for every row. Nothing here checks an index.
    """

    cdef Csr x
    cdef readonly object starts, columns, values
    cdef readonly Py_ssize_t count, size

    def __init__(self, starts, columns, values, Py_ssize_t width, double constant=0):
        cdef const int64_t[::1] start_view = starts
        cdef const int32_t[::1] column_view = columns
        cdef const double[::1] value_view = values
        self.starts, self.columns, self.values = starts, columns, values
        self.count, self.size = start_view.shape[0] - 1, width + 1
        self.x = Csr(&start_view[0], &column_view[0], &value_view[0], width, constant)

    def with_constant(self, double constant):
        return Rows(self.starts, self.columns, self.values, self.size - 1, constant)

    def products(self, const double[::1] w, const double[::1] signs, double[::1] out,
                 const int64_t[::1] which=None):
        """out = yᵢ xᵢᵀw"""
        cdef Csr x = self.x
        cdef Py_ssize_t i, k
        cdef bint every = which is None
        with nogil:
            for k in range(out.shape[0]):
                i = k if every else which[k]
                out[k] = signs[i] * dot(x, i, &w[0])

    def accumulate(self, const double[::1] factors, const double[::1] signs, double[::1] total,
                   const int64_t[::1] which=None):
        """total += Σ factor yᵢ xᵢ, passing over the rows whose factor is 0."""
        cdef Csr x = self.x
        cdef Py_ssize_t i, k
        cdef bint every = which is None
        with nogil:
            for k in range(factors.shape[0]):
                if factors[k] != 0:
                    i = k if every else which[k]
                    add(x, i, factors[k] * signs[i], &total[0])

    def add_normal_product(self, const double[::1] p, const double[::1] metric,
                           double[::1] total, const int64_t[::1] which):
        """total += Σ dᵢ xᵢ xᵢᵀp, in one pass."""
        cdef Csr x = self.x
        cdef Py_ssize_t k
        with nogil:
            for k in range(which.shape[0]):
                add(x, which[k], metric[which[k]] * dot(x, which[k], &p[0]), &total[0])

    def add_squares(self, const double[::1] metric, double[::1] total, const int64_t[::1] which):
        """total += the diagonal of Σ dᵢ xᵢ xᵢᵀ"""
        cdef Csr x = self.x
        cdef int64_t i, j, k
        with nogil:
            for k in range(which.shape[0]):
                i = which[k]
                for j in range(x.starts[i], x.starts[i + 1]):
                    total[x.columns[j]] += metric[i] * x.values[j] * x.values[j]
                total[x.last] += metric[i] * x.constant * x.constant

    def add_outer_products(self, const double[::1] factors, double[:, ::1] total,
                           const int64_t[::1] which):
        """The lower triangle of total += Σ factor xᵢ xᵢᵀ"""
        cdef Csr x = self.x
        cdef int64_t a, b, k, start
        cdef double scaled
        cdef double* line
        with nogil:
            for k in range(which.shape[0]):
                start = x.starts[which[k]]
                for a in range(start, x.starts[which[k] + 1]):
                    scaled, line = factors[k] * x.values[a], &total[x.columns[a], 0]
                    for b in range(start, a + 1):
                        line[x.columns[b]] += scaled * x.values[b]
                add(x, which[k], factors[k] * x.constant, &total[x.last, 0])

    def dense(self, const double[::1] factors, const int64_t[::1] which):
        """The listed rows, each times its factor, as an array."""
        block = np.zeros((which.shape[0], self.size))
        cdef double[:, ::1] view = block
        cdef Py_ssize_t k
        for k in range(which.shape[0]):
            add(self.x, which[k], factors[k], &view[k, 0])
        return block

    def squared_norms(self):
        norms = np.empty(self.count)
        cdef double[::1] view = norms
        cdef Csr x = self.x
        cdef int64_t i, k
        cdef double total
        for i in range(self.count):
            total = x.constant * x.constant
            for k in range(x.starts[i], x.starts[i + 1]):
                total += x.values[k] * x.values[k]
            view[i] = total
        return norms

    def sweep(self, double[::1] multipliers, double[::1] w, const double[::1] signs,
              const double[::1] costs, const double[::1] squared_norms, bint squared_loss,
              double damping, int64_t[::1] which, Py_ssize_t visits, uint64_t seed):
        """Minimize the dual in one λᵢ at a time, in random order, for about `visits` rows.

        Each change moves w by `damping` Δλᵢ yᵢ xᵢ. A row that is pressed against its bound is not
        visited again. `which` is overwritten.
        """
        cdef Csr x = self.x
        cdef Py_ssize_t i, k, kept, count = which.shape[0], sweeps = 0
        cdef double old, new, slope, curvature, pressure = 1e300, largest
        with nogil:
            while visits > 0 and count > 0 and sweeps < 100:
                shuffle(&which[0], count, &seed)
                kept, largest = 0, 0
                for k in range(count):
                    i = which[k]
                    old = multipliers[i]
                    slope = signs[i] * dot(x, i, &w[0]) - 1
                    curvature = damping * squared_norms[i]
                    if squared_loss:
                        slope += old / costs[i]
                        new = max(old - slope / (curvature + 1 / costs[i]), 0.0)
                    else:
                        new = min(max(old - slope / (curvature + 1e-300), 0.0), costs[i])
                    if new != old:
                        multipliers[i] = new
                        add(x, i, damping * (new - old) * signs[i], &w[0])
                        largest = max(largest, abs(slope))
                    elif abs(slope) > pressure:
                        continue
                    which[kept] = i
                    kept += 1
                visits -= count
                count, pressure, sweeps = kept, 0.5 * largest, sweeps + 1

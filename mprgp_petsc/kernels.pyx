"""The element-wise work of MPRGP on one rank, fused so that each step reads its vectors once.

A component is free if lower < x < upper. `weights` is the diagonal scaling W, or None for the
identity. Local sums are written to `sums`, for the caller to reduce.
The loops are free of branches, so that they vectorise.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from mprgp_petsc.dispatch cimport dispatched

cdef extern from *:
    ctypedef double* target "double* __restrict__"
    ctypedef const double* source "const double* __restrict__"

# An array that may be absent. It then points at one that the loop reads anyway: the load is free,
# whereas a masked load from NULL is very slow.
cdef struct Optional:
    bint given
    const double* values

# A step that ends this close to a bound, relative to the numbers involved, has reached it.
cdef double ROUNDING = 10 * 2.0 ** -52


cdef inline int64_t bits(double value) noexcept nogil:
    cdef int64_t pattern
    memcpy(&pattern, &value, 8)
    return pattern


cdef inline double pick(bint condition, double if_true, double if_false) noexcept nogil:
    # By masks, since GCC turns chains of conditional expressions into branches.
    cdef int64_t mask = -<int64_t>condition
    cdef int64_t pattern = (bits(if_true) & mask) | (bits(if_false) & ~mask)
    memcpy(&if_true, &pattern, 8)
    return if_true


cdef inline double entry(Optional array, Py_ssize_t i, double default) noexcept nogil:
    return pick(array.given, array.values[i], default)


cdef inline double stepped(double x, double step, double lower, double upper) noexcept nogil:
    cdef double margin = ROUNDING * (fabs(x) + fabs(step))
    x -= step
    return pick(x - lower <= margin, lower, pick(upper - x <= margin, upper, x))


cdef inline double free_part(double g, double x, double lower, double upper) noexcept nogil:
    return pick(x > lower, pick(x < upper, g, 0), 0)


cdef inline double projected_part(double g, double x, double lower, double upper) noexcept nogil:
    return pick(x == pick(g > 0, lower, upper), 0, g)


cdef inline int64_t shorter(
    int64_t shortest, double p, double x, double lower, double upper
) noexcept nogil:
    # Lengths are ordered as their bits are, with NaN last; and a minimum of integers vectorises.
    cdef int64_t length = bits(fabs((x - pick(p > 0, lower, upper)) / p))
    return length if length < shortest else shortest


cdef inline void put_line(double* sums, double slope, double size, int64_t shortest) noexcept nogil:
    sums[0], sums[1] = slope, size
    memcpy(&sums[3], &shortest, 8)


cdef dispatched split_loop(
    Py_ssize_t n, source x, source lower, source upper, Optional w, target g, source b,
    double noise, target sums
) noexcept nogil:
    cdef double whole = 0, free = 0, chopped = 0, cost = 0, gi, gp, gf, wi
    cdef bint is_noise
    cdef Py_ssize_t i
    for i in range(n):
        gi = g[i] - b[i]
        gp = projected_part(gi, x[i], lower[i], upper[i])
        whole += gp * gi  # not gp * gp, which would hide a NaN on the active set
        is_noise = fabs(gi) < noise * fabs(b[i])
        gi, gp = pick(is_noise, 0, gi), pick(is_noise, 0, gp)
        g[i] = gi
        gf = free_part(gi, x[i], lower[i], upper[i])
        wi = entry(w, i, 1)
        free += wi * gf * gf
        chopped += wi * (gp - gf) * (gp - gf)
        cost += x[i] * (gi - b[i])
    sums[0], sums[1], sums[2], sums[3] = whole, free, chopped, cost / 2
    return 0


cdef dispatched step_loop(
    Py_ssize_t n, target x, source lower, source upper, Optional w, target g, source p, source Ap,
    double alpha, target sums
) noexcept nogil:
    cdef double whole = 0, free = 0, chopped = 0, coupling = 0, xi, gi, gp, gf, wi
    cdef Py_ssize_t i
    for i in range(n):
        xi = stepped(x[i], alpha * p[i], lower[i], upper[i])
        gi = g[i] - alpha * Ap[i]
        x[i], g[i] = xi, gi
        gp = projected_part(gi, xi, lower[i], upper[i])
        gf = free_part(gi, xi, lower[i], upper[i])
        wi = entry(w, i, 1)
        whole += gp * gi
        free += wi * gf * gf
        chopped += wi * (gp - gf) * (gp - gf)
        coupling += wi * gf * Ap[i]
    sums[0], sums[1], sums[2], sums[3] = whole, free, chopped, coupling
    return 0


cdef dispatched project_loop(
    Py_ssize_t n, target x, source lower, source upper, source p, double alpha
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        x[i] = stepped(x[i], alpha * p[i], lower[i], upper[i])
    return 0


cdef dispatched conjugate_loop(
    Py_ssize_t n, source x, source lower, source upper, Optional w, Optional w_inverse, source g,
    Optional z, target p, double beta, target sums
) noexcept nogil:
    cdef double slope = 0, size = 0, pi
    cdef int64_t shortest = bits(INFINITY)
    cdef Py_ssize_t i
    for i in range(n):
        pi = entry(z, i, entry(w, i, 1) * g[i]) - beta * p[i]
        pi = free_part(pi, x[i], lower[i], upper[i])
        p[i] = pi
        slope += g[i] * pi
        size += pi * pi * entry(w_inverse, i, 1)
        shortest = shorter(shortest, pi, x[i], lower[i], upper[i])
    put_line(sums, slope, size, shortest)
    return 0


cdef dispatched chopped_loop(
    Py_ssize_t n, source x, source lower, source upper, Optional w, source g, target p, target sums
) noexcept nogil:
    cdef double slope = 0, pi
    cdef int64_t shortest = bits(INFINITY)
    cdef Py_ssize_t i
    for i in range(n):
        pi = projected_part(g[i], x[i], lower[i], upper[i])
        pi = entry(w, i, 1) * (pi - free_part(g[i], x[i], lower[i], upper[i]))
        p[i] = pi
        slope += g[i] * pi
        shortest = shorter(shortest, pi, x[i], lower[i], upper[i])
    put_line(sums, slope, slope, shortest)
    return 0


cdef dispatched reduced_loop(
    Py_ssize_t n, source x, source lower, source upper, Optional w, source g, target p,
    double alpha, target sums
) noexcept nogil:
    cdef double slope = 0, size = 0, pi, wi, most, least
    cdef Py_ssize_t i
    for i in range(n):
        wi = entry(w, i, 1)
        most, least = (x[i] - lower[i]) / alpha, (x[i] - upper[i]) / alpha
        pi = wi * free_part(g[i], x[i], lower[i], upper[i])
        pi = most if pi > most else pi
        pi = least if pi < least else pi
        p[i] = pi
        slope += g[i] * pi
        size += pi * pi / wi
    put_line(sums, slope, size, bits(alpha))
    return 0


cdef dispatched free_loop(
    Py_ssize_t n, source x, source lower, source upper, source v, target result
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        result[i] = free_part(v[i], x[i], lower[i], upper[i])
    return 0


cdef dispatched dot_loop(Py_ssize_t n, source a, source b) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += a[i] * b[i]
    return total


cdef dispatched free_dot_loop(
    Py_ssize_t n, source x, source lower, source upper, source a, source b
) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(n):
        total += free_part(a[i] * b[i], x[i], lower[i], upper[i])
    return total


cdef class Kernels:
    """The loops, bound to this rank's arrays, which must be of one length.

    Those that set p write gᵀp to sums[0], pᵀW⁻¹p to sums[1] and the feasible length to sums[3].
    Those that change g write ‖g^P‖², (g^f)ᵀWg^f and (g^c)ᵀWg^c to sums[0:3].
    """

    cdef double[::1] x, g, p, Ap, sums
    cdef const double[::1] b, lower, upper, weights, inverse_weights
    cdef Optional w, w_inverse
    cdef Py_ssize_t n

    def __init__(self, x, g, p, Ap, b, lower, upper, weights, sums):
        self.x, self.g, self.p, self.Ap, self.sums = x, g, p, Ap, sums
        self.b, self.lower, self.upper, self.weights = b, lower, upper, weights
        self.inverse_weights = None if weights is None else 1 / weights
        self.w, self.w_inverse = self.optional(self.weights), self.optional(self.inverse_weights)
        self.n = len(x)

    cdef Optional optional(self, const double[::1] array):
        return Optional(False, &self.lower[0]) if array is None else Optional(True, &array[0])

    def split(self, double noise=0):
        """g -= b, where g held Ax; entries below noise |b| become 0. The cost goes to sums[3]."""
        split_loop(
            self.n, &self.x[0], &self.lower[0], &self.upper[0], self.w, &self.g[0], &self.b[0],
            noise, &self.sums[0]
        )

    def step(self, double alpha):
        """x -= αp and g -= αAp, for a feasible α. (Ap)ᵀWg^f goes to sums[3]."""
        step_loop(
            self.n, &self.x[0], &self.lower[0], &self.upper[0], self.w, &self.g[0], &self.p[0],
            &self.Ap[0], alpha, &self.sums[0]
        )

    def project(self, double alpha):
        """x = P(x − αp)."""
        project_loop(self.n, &self.x[0], &self.lower[0], &self.upper[0], &self.p[0], alpha)

    def conjugate(self, double beta, const double[::1] z=None):
        """p = z − βp on the free set, and 0 elsewhere. By default z = Wg."""
        conjugate_loop(
            self.n, &self.x[0], &self.lower[0], &self.upper[0], self.w, self.w_inverse, &self.g[0],
            self.optional(z), &self.p[0], beta, &self.sums[0]
        )

    def chopped(self):
        """p = Wg^c."""
        chopped_loop(
            self.n, &self.x[0], &self.lower[0], &self.upper[0], self.w, &self.g[0], &self.p[0],
            &self.sums[0]
        )

    def reduced(self, double alpha):
        """p = g^r: Wg^f, cut so that x − αp is feasible."""
        reduced_loop(
            self.n, &self.x[0], &self.lower[0], &self.upper[0], self.w, &self.g[0], &self.p[0],
            alpha, &self.sums[0]
        )

    def curvature(self):
        """pᵀAp goes to sums[2]."""
        self.sums[2] = dot_loop(self.n, &self.p[0], &self.Ap[0])

    def free_gradient(self, double[::1] result):
        free_loop(self.n, &self.x[0], &self.lower[0], &self.upper[0], &self.g[0], &result[0])

    def coupling(self, const double[::1] z):
        """(Ap)ᵀz over the free set goes to sums[0]."""
        self.sums[0] = free_dot_loop(
            self.n, &self.x[0], &self.lower[0], &self.upper[0], &self.Ap[0], &z[0]
        )

"""Fused passes over one number for each sample. `margins` are mᵢ = yᵢ xᵢᵀw."""

from mprgp_petsc.dispatch cimport dispatched


cdef inline double clip(double value, double top) noexcept nogil:
    value = value if value > 0 else 0
    return value if value < top else top


cdef dispatched _loss(Py_ssize_t n, const double* margins, const double* costs,
                      bint squared) noexcept nogil:
    cdef double linear = 0, quadratic = 0, slack
    cdef Py_ssize_t i
    for i in range(n):
        slack = 1 - margins[i]
        slack = 0 if slack < 0 else slack
        linear += costs[i] * slack
        quadratic += costs[i] * slack * slack
    return 0.5 * quadratic if squared else linear


def loss(const double[::1] margins, const double[::1] costs, bint squared):
    """Σ cᵢ ξᵢ or ½ Σ cᵢ ξᵢ², where ξᵢ = max(0, 1 − mᵢ)."""
    return _loss(margins.shape[0], &margins[0], &costs[0], squared)


cdef dispatched _gain(Py_ssize_t n, const double* multipliers, const double* costs,
                      bint squared) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t i
    if squared:
        for i in range(n):
            total += multipliers[i] * (1 - 0.5 * multipliers[i] / (costs[i] + 1e-300))
    else:
        for i in range(n):
            total += multipliers[i]
    return total


def gain(const double[::1] multipliers, const double[::1] costs, bint squared):
    """The separable part of the dual objective: Σ λᵢ, less ½ Σ λᵢ²/cᵢ for the squared loss."""
    return _gain(multipliers.shape[0], &multipliers[0], &costs[0], squared)


cdef dispatched _respond(Py_ssize_t n, const double* margins, const double* offsets,
                         const double* steps, const double* upper, double* multipliers,
                         double* change) noexcept nogil:
    cdef double new
    cdef Py_ssize_t i
    for i in range(n):
        new = clip(offsets[i] + steps[i] * (1 - margins[i]), upper[i])
        change[i] = new - multipliers[i]
        multipliers[i] = new
    return 0


def respond(const double[::1] margins, const double[::1] offsets, const double[::1] steps,
            const double[::1] upper, double[::1] multipliers, double[::1] change):
    """λᵢ = clip(offsetᵢ + stepᵢ (1 − mᵢ), 0, upperᵢ); `change` gets the new λ less the old."""
    _respond(margins.shape[0], &margins[0], &offsets[0], &steps[0], &upper[0], &multipliers[0],
             &change[0])


cdef dispatched _along(Py_ssize_t n, const double* margins, const double* offsets,
                       const double* steps, const double* upper, const double* rates,
                       double length, double* curvature) noexcept nogil:
    cdef double pull = 0, bend = 0, unclipped, clipped
    cdef Py_ssize_t i
    for i in range(n):
        unclipped = offsets[i] + steps[i] * (1 - margins[i] - length * rates[i])
        clipped = clip(unclipped, upper[i])
        pull += rates[i] * clipped
        bend += steps[i] * rates[i] * rates[i] * (1.0 if clipped == unclipped else 0.0)
    curvature[0] = bend
    return -pull


def along(const double[::1] margins, const double[::1] offsets, const double[::1] steps,
          const double[::1] upper, const double[::1] rates, double length):
    """−Σ rateᵢ λᵢ at the margins m + length · rates, and its derivative by the length."""
    cdef double curvature
    slope = _along(margins.shape[0], &margins[0], &offsets[0], &steps[0], &upper[0], &rates[0],
                   length, &curvature)
    return slope, curvature

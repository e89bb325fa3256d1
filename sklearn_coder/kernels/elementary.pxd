# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""exp and log on the ranges that the logistic loss needs, to a few units of rounding.

Those of C are several times slower, and so are NumPy's on most processors. These have no branch
and no call, so they run on vectors. Bits get loops of their own, since their vectors are shorter.
"""

from libc.math cimport M_LN2, M_LOG2E
from libc.stdint cimport uint64_t

cdef enum:
    # The most values that one call takes.
    CHUNK = 128
    # A float64 has this many bits of fraction, and this is added to its exponent.
    FRACTION = 52
    BIAS = 1023
    # exp() of minus this is still a normal number.
    LARGEST_EXPONENT = 700


cdef union Bits:
    double value
    uint64_t pattern


cdef inline double exp_near_zero(double r) noexcept nogil:
    """Taylor's series, for |r| <= log(2) / 2, in two halves that need not wait for each other."""
    cdef double s = r * r
    cdef double even = 1 / 40320.0 + s * (1 / 3628800.0 + s * (1 / 479001600.0))
    cdef double odd = 1 / 362880.0 + s * (1 / 39916800.0 + s * (1 / 6227020800.0))
    even = 1 / 2.0 + s * (1 / 24.0 + s * (1 / 720.0 + s * even))
    odd = 1 / 6.0 + s * (1 / 120.0 + s * (1 / 5040.0 + s * odd))
    return 1 + (r + s * (even + r * odd))


cdef inline void exp_of_minus(double* x, Py_ssize_t size) noexcept nogil:
    """In place, for x >= 0. NaN, and anything past `LARGEST_EXPONENT`, counts as that."""
    cdef Py_ssize_t i
    cdef int[CHUNK] halvings
    cdef Bits power
    for i in range(size):
        x[i] = x[i] if x[i] < <double>LARGEST_EXPONENT else <double>LARGEST_EXPONENT
    for i in range(size):
        halvings[i] = <int>(x[i] * M_LOG2E + 0.5)
        # log(2) in two parts, of which the first has so few bits that its multiples are exact.
        x[i] = halvings[i] * 0.6931471803691238 - x[i]
        x[i] = exp_near_zero(x[i] + halvings[i] * 1.9082149292705877e-10)
    for i in range(size):
        power.pattern = <uint64_t><unsigned int>(<int>BIAS - halvings[i]) << FRACTION
        x[i] *= power.value


cdef inline double four_terms(double t, double first) noexcept nogil:
    return (1 / first + t * (1 / (first + 2))) + t * t * (1 / (first + 4) + t * (1 / (first + 6)))


cdef inline double log_of_one_plus(double x) noexcept nogil:
    """For -1/2 <= x <= 1, as 2 atanh(s). There |s| <= 1/3, and 17 terms of the series suffice."""
    cdef double s = x / (2 + x), t = s * s, u = (t * t) * (t * t)
    cdef double tail = four_terms(t, 19) + u * four_terms(t, 27)
    return 2 * (s + s * t * (four_terms(t, 3) + u * (four_terms(t, 11) + u * tail)))


cdef inline void log_of_small(const double* x, Py_ssize_t size, double* out) noexcept nogil:
    """For 0 <= x <= 1/2. Under the least normal number it is about that number's."""
    cdef Py_ssize_t i
    cdef double[CHUNK] doublings
    cdef Bits fraction, exponent
    cdef uint64_t unit = <uint64_t>1 << FRACTION
    for i in range(size):
        # As the last bits of 2^52, the exponent becomes a float64 without a conversion.
        fraction.value, exponent.value = x[i], unit
        exponent.pattern |= fraction.pattern >> FRACTION
        fraction.pattern = (fraction.pattern & (unit - 1)) | (unit * BIAS)
        out[i], doublings[i] = fraction.value, exponent.value - (unit + BIAS)
    for i in range(size):
        out[i] = doublings[i] * M_LN2 + log_of_one_plus(out[i] - 1)

# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Sweeps over the features for the penalty `sum_j l1_j |w_j| + l2_j w_j^2 / 2`."""

import numpy as np

from libc.math cimport INFINITY, fabs

from sklearn_coder.kernels.lines cimport require_length


cdef double value_of(
    const double[::1] coef, const double[::1] l1, const double[::1] l2
) noexcept nogil:
    cdef Py_ssize_t j
    cdef double total = 0
    for j in range(coef.shape[0]):
        total += l1[j] * fabs(coef[j]) + 0.5 * l2[j] * coef[j] * coef[j]
    return total


cdef inline double ridge_price(
    double excess, double half_inverse, double noise, double coef
) noexcept nogil:
    """The conjugate of a ridge term at an `excess` pull, or less if that may be all `noise`."""
    cdef double rate = excess * half_inverse
    return excess * min(rate, fabs(coef) if excess <= noise else rate)


cdef (double, double, double) conjugates_of(
    const double[::1] coef, const double[::1] correlations, const double[::1] unit_l1,
    const double[::1] unit_l2, double strength, const double[::1] norms, double noise,
    bint positive,
) noexcept nogil:
    cdef Py_ssize_t j
    cdef double scale = 1, scaled = 0, whole = 0, size, rounding, l1, l2
    for j in range(coef.shape[0]):
        l1, l2 = strength * unit_l1[j], strength * unit_l2[j]
        # The noise shrinks with the dual point, so it comes off before the scale is found.
        size = pull(correlations[j] - l2 * coef[j], positive) - noise * norms[j]
        if l1 > 0 and scale * size > l1:
            scale = l1 / size
    for j in range(coef.shape[0]):
        l1, l2 = strength * unit_l1[j], strength * unit_l2[j]
        size = pull(correlations[j], positive)
        # Without an L1 term the size is not tested, since that would be true at random.
        if l2 > 0 and (l1 == 0 or size > l1):
            l2, rounding = 0.5 / l2, noise * norms[j]
            scaled += ridge_price(max(scale * size - l1, 0.0), l2, scale * rounding, coef[j])
            whole += ridge_price(max(size - l1, 0.0), l2, rounding, coef[j])
        elif l1 > 0 and size > l1:
            scaled += max(scale * size - l1, 0.0) * fabs(coef[j])
            whole = INFINITY
    return scale, scaled, whole


def value(
    const double[::1] coef not None, const double[::1] l1 not None, const double[::1] l2 not None
):
    """The penalty at `coef`."""
    require_length(coef.shape[0], (l1, l2))
    cdef double total
    with nogil:
        total = value_of(coef, l1, l2)
    return total


def conjugates(
    const double[::1] coef not None, const double[::1] correlations not None,
    const double[::1] l1 not None, const double[::1] l2 not None,
    const double[::1] norms not None, double noise, bint positive,
):
    """Return `scale` and the penalty's conjugate at `scale * correlations` and at `correlations`.

    The scale is the largest, up to 1, that puts `correlations - l2 * coef` inside the L1 box, so
    the first conjugate is finite. A correlation is known only to `noise` times its column's norm,
    so it may stay that far outside, at a price of the coefficient's size. That also caps what a
    ridge term charges for so little. Unpenalised features are left out.
    """
    require_length(coef.shape[0], (correlations, l1, l2, norms))
    cdef (double, double, double) result
    with nogil:
        result = conjugates_of(coef, correlations, l1, l2, 1, norms, noise, positive)
    return result


def along_path(
    const double[:, ::1] coefs not None, const double[:, ::1] correlations not None,
    const double[::1] strengths not None, const double[::1] l1 not None,
    const double[::1] l2 not None, const double[::1] norms not None, double noise, bint positive,
):
    """`value` and the three `conjugates` of each row, under the penalty times its strength."""
    require_length(strengths.shape[0], (coefs, correlations))
    require_length(l1.shape[0], (coefs.T, correlations.T, l2, norms))
    result = np.empty((4, strengths.shape[0]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t row
    with nogil:
        for row in range(strengths.shape[0]):
            out[0, row] = strengths[row] * value_of(coefs[row], l1, l2)
            out[1, row], out[2, row], out[3, row] = conjugates_of(
                coefs[row], correlations[row], l1, l2, strengths[row], norms, noise, positive
            )
    return result

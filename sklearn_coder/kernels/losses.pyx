# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Sweeps over the samples for the smooth losses. NaN in a margin or a dual carries on."""

import numpy as np

from libc.math cimport fabs

from sklearn_coder.kernels.elementary cimport CHUNK, exp_of_minus, log_of_one_plus, log_of_small
from sklearn_coder.kernels.lines cimport require_length
from sklearn_coder.kernels.processor cimport hot_void

cpdef enum Term:
    # With signs as `factors` and margins as `x`: the two losses, and their negative derivatives.
    SQUARED_HINGE, SQUARED_HINGE_DUAL, LOGISTIC, LOGISTIC_DUAL
    # With the weights' inverses and a dual: the logistic loss's part of the dual objective.
    ENTROPY


cdef inline double positive_part(double x) noexcept nogil:
    return 0 if x < 0 else x


cdef inline void entropies(
    const double* inverses, const double* dual, Py_ssize_t size, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double chance
    cdef double[CHUNK] less
    for i in range(size):
        chance = fabs(inverses[i] * dual[i])
        less[i] = positive_part(chance if chance < 0.5 else 1 - chance)
    log_of_small(less, size, out)
    for i in range(size):
        out[i] = -less[i] * out[i] - (1 - less[i]) * log_of_one_plus(-less[i])


cdef inline void logistic_terms(
    bint is_dual, const double* signs, const double* margins, Py_ssize_t size, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double agreement
    for i in range(size):
        out[i] = fabs(margins[i])
    exp_of_minus(out, size)
    for i in range(size if is_dual else 0):
        agreement = signs[i] * margins[i]
        out[i] = (out[i] if agreement > 0 else 1) / (1 + out[i])
        out[i] = signs[i] * out[i] if agreement == agreement else agreement
    for i in range(0 if is_dual else size):
        out[i] = log_of_one_plus(out[i]) + positive_part(-signs[i] * margins[i])


cdef hot_void write_terms(
    Term term, const double* factors, const double* weights, const double* x, Py_ssize_t size,
    double* out,
) noexcept nogil:
    """For a `size` of up to `CHUNK`."""
    cdef Py_ssize_t i
    cdef double shortfall
    if term == SQUARED_HINGE or term == SQUARED_HINGE_DUAL:
        for i in range(size):
            shortfall = positive_part(1 - factors[i] * x[i])
            shortfall *= shortfall if term == SQUARED_HINGE else 2 * factors[i]
            out[i] = weights[i] * shortfall
        return
    if term == ENTROPY:
        entropies(factors, x, size, out)
    else:
        logistic_terms(term == LOGISTIC_DUAL, factors, x, size, out)
    for i in range(size):
        out[i] *= weights[i]


def each(
    Term term, const double[::1] factors not None, const double[::1] weights not None,
    const double[::1] x not None,
):
    """Each sample's term."""
    require_length(x.shape[0], (factors, weights))
    result = np.empty(x.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t size, first = 0
    with nogil:
        while first < x.shape[0]:
            size = min(<Py_ssize_t>CHUNK, x.shape[0] - first)
            write_terms(term, &factors[first], &weights[first], &x[first], size, &out[first])
            first += size
    return result


def total(
    Term term, const double[::1] factors not None, const double[::1] weights not None,
    const double[::1] x not None,
):
    """The sum of `each`. It is kept in parts, which can be added to as vectors."""
    require_length(x.shape[0], (factors, weights))
    cdef double[CHUNK] terms, parts
    cdef double result = 0
    cdef Py_ssize_t i, size, first = 0
    with nogil:
        for i in range(CHUNK):
            parts[i] = 0
        while first < x.shape[0]:
            size = min(<Py_ssize_t>CHUNK, x.shape[0] - first)
            write_terms(term, &factors[first], &weights[first], &x[first], size, terms)
            for i in range(size):
                parts[i] += terms[i]
            first += size
        for i in range(CHUNK):
            result += parts[i]
    return result

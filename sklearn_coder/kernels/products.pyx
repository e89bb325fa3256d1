# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Products and sums over a matrix given as lines. All are accumulated in double precision."""

import numpy as np

from cython cimport floating
from libc.math cimport fabs
from libc.stdint cimport int32_t

from sklearn_coder.kernels.lines cimport (
    Lines, aligned_zeros, axpy, dense_axpy, dot, entry, fetch_after, index_at, length,
    require_length, tick, value_at,
)
from sklearn_coder.kernels.processor cimport (
    QUAD_OF_ZEROS, Quad, hot_void, prefetch, quad_add, quad_join, quad_sum,
)

cdef enum:
    # A sweep asks for its entry of a long vector this many entries before it needs it.
    AHEAD = 64
    # Dense lines are summed in runs of about twice this many entries, between looks at Ctrl-C.
    RUN_ENTRIES = 4096


cdef inline void warm(Lines lines, Py_ssize_t k, const double* v, int stride) noexcept nogil:
    """Start loading the part of v that a sweep now at entry k of `scattered` lines will touch."""
    prefetch(v + stride * <Py_ssize_t>lines.indices32[min(k + AHEAD, lines.nnz - 1)])


cdef inline double swept_dot(Lines lines, Py_ssize_t line, const double[::1] v) noexcept nogil:
    """`dot`, as a step of a sweep over the lines in order."""
    cdef Py_ssize_t k
    cdef double total = 0
    if not lines.scattered:
        return dot(lines, line, v)
    for k in range(lines.starts[line], lines.starts[line + 1]):
        warm(lines, k, &v[0], 1)
        total += lines.values64[k] * v[lines.indices32[k]]
    return total


cdef inline void swept_axpy(
    Lines lines, Py_ssize_t line, double factor, double[::1] v
) noexcept nogil:
    """`axpy`, as a step of a sweep over the lines in order."""
    cdef Py_ssize_t k
    if not lines.scattered:
        axpy(lines, line, factor, v)
        return
    for k in range(lines.starts[line], lines.starts[line + 1]):
        warm(lines, k, &v[0], 1)
        v[lines.indices32[k]] += factor * lines.values64[k]


def dot_lines(Lines lines not None, const double[::1] v not None):
    """Each line's product with v."""
    require_length(lines.width, (v,))
    result = np.empty(lines.count)
    cdef double[::1] out = result
    cdef Py_ssize_t line, work = 0
    with nogil:
        for line in range(lines.count):
            fetch_after(lines, line)
            out[line] = swept_dot(lines, line, v)
            tick(&work, length(lines, line))
    return result


def combine_lines(Lines lines not None, const double[::1] factors not None):
    """The sum of the lines times their factors. A zero factor costs nothing."""
    require_length(lines.count, (factors,))
    result = np.zeros(lines.width)
    cdef double[::1] out = result
    cdef Py_ssize_t line, work = 0
    with nogil:
        for line in range(lines.count):
            if factors[line] != 0:
                if lines.streamed and factors[min(line + lines.lead, lines.count - 1)] != 0:
                    fetch_after(lines, line)
                swept_axpy(lines, line, factors[line], out)
                tick(&work, length(lines, line))
    return result


def count_positions(Lines lines not None):
    """How many lines store each position."""
    result = np.zeros(lines.width, dtype=np.int32)
    cdef int32_t[::1] out = result
    cdef Py_ssize_t line, k, start, work = 0
    with nogil:
        for line in range(lines.count):
            fetch_after(lines, line)
            start = lines.starts[line]
            if lines.usual:
                for k in range(start, lines.starts[line + 1]):
                    out[lines.indices32[k]] += 1
            else:
                for k in range(start, lines.starts[line + 1]):
                    out[index_at(lines, k, start)] += 1
            tick(&work, length(lines, line))
    return result


cdef inline double first_power(double value, bint absolute) noexcept nogil:
    return fabs(value) if absolute else value


cdef inline (double, double) moments_along(
    Lines lines, Py_ssize_t line, const double[::1] weights, bint absolute, bint usual
) noexcept nogil:
    cdef Py_ssize_t k, index, start = lines.starts[line]
    cdef double value, term, total = 0, squares = 0
    cdef bint scattered = usual and lines.scattered
    for k in range(start, lines.starts[line + 1]):
        index, value = entry(lines, k, start, usual)
        if scattered:
            warm(lines, k, &weights[0], 1)
        term = weights[index] * value
        total += weights[index] * first_power(value, absolute)
        squares += term * value
    return total, squares


cdef inline void four_moments(
    const floating* values, const double* weights, Quad* totals, Quad* squares
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double[4] four
    cdef Quad terms = QUAD_OF_ZEROS
    for k in range(4):
        four[k] = values[k]
    quad_add(terms, weights, four)
    quad_join(totals[0], terms)
    quad_add(squares[0], <double*>&terms, four)


cdef hot_void dense_moments_along(
    const floating* values, const double* weights, Py_ssize_t width, double* total, double* square
) noexcept nogil:
    """`moments_along` a dense line, in eight sums, so that no addition waits for the last."""
    cdef Py_ssize_t k
    cdef Quad totals = QUAD_OF_ZEROS, squares = totals, more_totals = totals, more_squares = totals
    for k in range(0, width - 7, 8):
        four_moments(values + k, weights + k, &totals, &squares)
        four_moments(values + k + 4, weights + k + 4, &more_totals, &more_squares)
    quad_join(totals, more_totals)
    quad_join(squares, more_squares)
    total[0], square[0] = quad_sum(totals), quad_sum(squares)
    for k in range(width & ~7, width):
        total[0] += weights[k] * values[k]
        square[0] += weights[k] * values[k] * values[k]


cdef hot_void dense_moments_across(
    const floating* values, const double* weights, Py_ssize_t count, Py_ssize_t width,
    bint absolute, double* sums,
) noexcept nogil:
    """Add `count` dense lines to the sums, which the squares follow; two at a time."""
    cdef Py_ssize_t line, k
    cdef double first, second, weight, other
    cdef const floating* next_values
    for line in range(0, count, 2):
        weight, other = weights[line], weights[line + 1] if line + 1 < count else 0
        next_values = values + (width if line + 1 < count else 0)
        for k in range(width):
            first, second = first_power(values[k], absolute), first_power(next_values[k], absolute)
            sums[k] += weight * first + other * second
            sums[width + k] += weight * first * first + other * second * second
        values = next_values + width


cdef inline void add_moments(
    Lines lines, Py_ssize_t line, double weight, bint absolute, double[::1] pairs, bint usual
) noexcept nogil:
    cdef Py_ssize_t k, index, start = lines.starts[line]
    cdef double value, term
    cdef bint scattered = usual and lines.scattered
    for k in range(start, lines.starts[line + 1]):
        index, value = entry(lines, k, start, usual)
        if scattered:
            warm(lines, k, &pairs[0], 2)
        value = first_power(value, absolute)
        term = weight * value
        pairs[2 * index] += term
        pairs[2 * index + 1] += term * value


def line_moments(Lines lines not None, const double[::1] weights not None, bint absolute):
    """Along each line, the weighted sums of the entries (or their sizes) and of their squares."""
    require_length(lines.width, (weights,))
    result = np.empty((2, lines.count))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t line, start, work = 0, width = lines.width
    cdef double total, squares
    cdef bint is_dense = lines.dense and width and not absolute
    with nogil:
        for line in range(lines.count):
            start = lines.starts[line]
            if is_dense and lines.single:
                dense_moments_along(&lines.values32[start], &weights[0], width, &total, &squares)
            elif is_dense:
                dense_moments_along(&lines.values64[start], &weights[0], width, &total, &squares)
            elif lines.usual:
                fetch_after(lines, line)
                total, squares = moments_along(lines, line, weights, absolute, True)
            else:
                total, squares = moments_along(lines, line, weights, absolute, False)
            out[0, line], out[1, line] = total, squares
            tick(&work, length(lines, line))
    return result


def cross_moments(Lines lines not None, const double[::1] weights not None, bint absolute):
    """The same sums as `line_moments`, across the lines, with one weight per line."""
    require_length(lines.count, (weights,))
    # Side by side, so that a scattered entry touches one cache line; apart, so that a dense line
    # is two vector operations.
    result = np.zeros(2 * lines.width)
    cdef double[::1] out = result
    cdef Py_ssize_t line = 0, start, size, work = 0, width = lines.width
    cdef Py_ssize_t run = 2 + 2 * (RUN_ENTRIES // (width + 1)) if lines.dense else 1
    with nogil:
        while width and line < lines.count:
            start, size = lines.starts[line], min(run, lines.count - line)
            if lines.dense and lines.single:
                dense_moments_across(
                    &lines.values32[start], &weights[line], size, width, absolute, &out[0]
                )
            elif lines.dense:
                dense_moments_across(
                    &lines.values64[start], &weights[line], size, width, absolute, &out[0]
                )
            else:
                fetch_after(lines, line)
                if lines.usual and not absolute:
                    add_moments(lines, line, weights[line], False, out, True)
                elif lines.usual:
                    add_moments(lines, line, weights[line], True, out, True)
                else:
                    add_moments(lines, line, weights[line], absolute, out, False)
            line += size
            tick(&work, lines.starts[line] - start)
    return result.reshape(2, width) if lines.dense else result.reshape(width, 2).T.copy()


cdef inline void add_to_survey(
    Lines lines, Py_ssize_t line, double weight, double factor, double[::1] table, bint usual
) noexcept nogil:
    cdef Py_ssize_t k, index, start = lines.starts[line]
    cdef double value
    cdef bint scattered = usual and lines.scattered
    for k in range(start, lines.starts[line + 1]):
        index, value = entry(lines, k, start, usual)
        if scattered:
            warm(lines, k, &table[0], 4)
        table[4 * index] += weight * value
        table[4 * index + 1] += weight * value * value
        table[4 * index + 2] += factor * value
        table[4 * index + 3] += 1


def survey(
    Lines lines not None, const double[::1] weights not None, const double[::1] factors not None
):
    """Both `cross_moments`, `combine_lines` and `count_positions`, as the rows of an array.

    Its time goes on finding each position's sums in memory, so all four cost little more than one.
    """
    require_length(lines.count, (weights, factors))
    # Aligned, so that no position's sums are split between two cache lines.
    result = aligned_zeros(4 * lines.width)
    cdef double[::1] table = result
    cdef Py_ssize_t line, work = 0
    with nogil:
        for line in range(lines.count):
            fetch_after(lines, line)
            if lines.usual:
                add_to_survey(lines, line, weights[line], factors[line], table, True)
            else:
                add_to_survey(lines, line, weights[line], factors[line], table, False)
            tick(&work, 2 * length(lines, line))
    return result.reshape(lines.width, 4).T


def add_outer(
    double[:, ::1] matrix not None, const double[::1] left not None,
    const double[::1] right not None,
):
    """matrix += outer(left, right), in place."""
    require_length(matrix.shape[0], (left,))
    require_length(matrix.shape[1], (right,))
    cdef Py_ssize_t i
    with nogil:
        for i in range(matrix.shape[0] if matrix.shape[1] else 0):
            dense_axpy(right, 0, right.shape[0], left[i], matrix[i])


def residual_products(
    Lines rows not None, const double[::1] coef not None, double shift,
    const double[::1] targets not None, const double[::1] weights not None,
):
    """With r = targets + shift - X coef: the weighted sums of r^2, r and r X, in one sweep."""
    require_length(rows.width, (coef,))
    require_length(rows.count, (targets, weights))
    cdef const Py_ssize_t[::1] support = np.flatnonzero(np.asarray(coef) != 0)
    result = np.zeros(rows.width)
    cdef double[::1] out = result
    cdef Py_ssize_t row, k, work = 0
    cdef double residual, squares = 0, total = 0
    cdef bint pick = support.shape[0] == 0 or (rows.dense and 8 * support.shape[0] < rows.width)
    with nogil:
        for row in range(rows.count):
            if weights[row] == 0:
                continue
            fetch_after(rows, row)
            residual = 0 if pick else swept_dot(rows, row, coef)
            for k in range(support.shape[0] if pick else 0):
                residual += value_at(rows, rows.starts[row] + support[k]) * coef[support[k]]
            residual = targets[row] - (residual - shift)
            squares += weights[row] * residual * residual
            total += weights[row] * residual
            swept_axpy(rows, row, weights[row] * residual, out)
            tick(&work, 2 * length(rows, row))
    return squares, total, result

# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Counts, sums and sums of squares of a matrix given as lines, accumulated in double precision."""

import numpy as np

from cython cimport floating
from libc.math cimport fabs
from libc.stdint cimport int32_t

from sklearn_coder.kernels.blocks cimport LEAD, fetch_ahead, run_length
from sklearn_coder.kernels.lines cimport (
    Lines, aligned_zeros, entry, fetch_after, index_at, length, require_length, tick, warm,
)
from sklearn_coder.kernels.processor cimport (
    QUAD_OF_ZEROS, Quad, hot_void, pair_deposit, prefetch, quad_add, quad_axpy, quad_deposit,
    quad_join, quad_sum,
)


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
        prefetch(<const void*>(<size_t>(values + k) + LEAD * sizeof(double)))
        four_moments(values + k, weights + k, &totals, &squares)
        four_moments(values + k + 4, weights + k + 4, &more_totals, &more_squares)
    quad_join(totals, more_totals)
    quad_join(squares, more_squares)
    total[0], square[0] = quad_sum(totals), quad_sum(squares)
    for k in range(width & ~7, width):
        total[0] += weights[k] * values[k]
        square[0] += weights[k] * values[k] * values[k]


cdef inline void add_four_moments(
    const floating* values, const double* weights, Py_ssize_t count, Py_ssize_t width,
    bint absolute, double* sums,
) noexcept nogil:
    """Add `count` dense lines, at most four, to the sums, which the squares follow."""
    cdef Py_ssize_t line, k, part
    cdef double[4] four, factors
    cdef Quad totals, squares, terms
    for line in range(count):
        factors[line] = weights[line]
    for k in range(0, width - 3, 4):
        fetch_ahead(values, width, k)
        totals = squares = QUAD_OF_ZEROS
        for line in range(count):
            for part in range(4):
                four[part] = first_power(values[line * width + k + part], absolute)
            terms = QUAD_OF_ZEROS
            quad_axpy(terms, factors[line], four)
            quad_join(totals, terms)
            quad_add(squares, <double*>&terms, four)
        quad_deposit(sums + k, totals)
        quad_deposit(sums + width + k, squares)
    for k in range(width & ~3, width):
        for line in range(count):
            four[0] = first_power(values[line * width + k], absolute)
            sums[k] += factors[line] * four[0]
            sums[width + k] += factors[line] * four[0] * four[0]


cdef hot_void dense_moments_across(
    const floating* values, const double* weights, Py_ssize_t count, Py_ssize_t width,
    bint absolute, double* sums,
) noexcept nogil:
    cdef Py_ssize_t line
    for line in range(0, count - 3, 4):
        if absolute:
            add_four_moments(values + line * width, weights + line, 4, width, True, sums)
        else:
            add_four_moments(values + line * width, weights + line, 4, width, False, sums)
    for line in range(count & ~3, count):
        add_four_moments(values + line * width, weights + line, 1, width, absolute, sums)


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
        pair_deposit(&pairs[2 * index], term, term * value)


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
    cdef Py_ssize_t run = run_length(lines) if lines.dense else 1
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
        pair_deposit(&table[4 * index], weight * value, weight * value * value)
        pair_deposit(&table[4 * index + 2], factor * value, 1)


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

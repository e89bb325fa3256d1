# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Products with several vectors in one sweep. An entry finds them all in one cache line."""

import numpy as np

from sklearn_coder.kernels.lines cimport (
    Lines, aligned_zeros, entry, fetch_after, length, require_length, tick,
)
from sklearn_coder.kernels.processor cimport QUAD_OF_ZEROS, Quad, hot_void, quad_axpy, quad_deposit

cdef enum:
    # Two `Quad`s.
    LANES = 8

MOST_VECTORS = LANES


cdef inline void dot_line(
    Lines lines, Py_ssize_t line, const double* table, double* out, bint usual
) noexcept nogil:
    cdef Py_ssize_t k, index, start = lines.starts[line]
    cdef Quad first = QUAD_OF_ZEROS, second = QUAD_OF_ZEROS
    cdef double value
    for k in range(start, lines.starts[line + 1]):
        index, value = entry(lines, k, start, usual)
        quad_axpy(first, value, table + LANES * index)
        quad_axpy(second, value, table + LANES * index + 4)
    quad_deposit(out, first)
    quad_deposit(out + 4, second)


cdef hot_void dot_one(
    Lines lines, Py_ssize_t line, const double* table, double[:, ::1] out
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double[LANES] sums
    for k in range(LANES):
        sums[k] = 0
    if lines.usual:
        dot_line(lines, line, table, sums, True)
    else:
        dot_line(lines, line, table, sums, False)
    for k in range(out.shape[0]):
        out[k, line] = sums[k]


cdef hot_void add_one(
    Lines lines, Py_ssize_t line, const double* factors, double* table
) noexcept nogil:
    cdef Py_ssize_t j, k, index, start = lines.starts[line]
    cdef double value
    for k in range(start, lines.starts[line + 1]):
        index, value = entry(lines, k, start, False)
        for j in range(LANES):
            table[LANES * index + j] += value * factors[j]


cdef object new_table(Lines lines, Py_ssize_t vectors):
    if vectors > LANES:
        raise ValueError(f"A batch has at most {LANES} vectors, not {vectors}.")
    return aligned_zeros(LANES * lines.width).reshape(lines.width, LANES)


def dot_lines(Lines lines not None, const double[:, ::1] vectors not None):
    """For each row of `vectors`, each line's product with it."""
    require_length(lines.width, (vectors.T,))
    columns = new_table(lines, len(vectors))
    columns[:, :len(vectors)] = np.asarray(vectors).T
    result = np.empty((len(vectors), lines.count))
    cdef double[:, ::1] table = columns, out = result
    cdef Py_ssize_t line, work = 0
    with nogil:
        for line in range(lines.count):
            fetch_after(lines, line)
            dot_one(lines, line, &table[0, 0], out)
            tick(&work, LANES * length(lines, line))
    return result


def combine_lines(Lines lines not None, const double[:, ::1] factors not None):
    """For each row of `factors`, the sum of the lines times them."""
    require_length(lines.count, (factors.T,))
    columns = new_table(lines, len(factors))
    cdef double[:, ::1] table = columns
    cdef double[LANES] column
    cdef Py_ssize_t k, line, work = 0
    cdef bint is_used
    with nogil:
        for line in range(lines.count):
            is_used = False
            for k in range(LANES):
                column[k] = factors[k, line] if k < factors.shape[0] else 0
                is_used |= column[k] != 0
            if is_used:
                add_one(lines, line, column, &table[0, 0])
            tick(&work, is_used * LANES * length(lines, line))
    return np.ascontiguousarray(columns[:, :len(factors)].T)

# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Products with a matrix given as lines. All are accumulated in double precision."""

import numpy as np

from sklearn_coder.kernels.blocks cimport LONGEST_RUN, axpy_many, dot_run, run_length
from sklearn_coder.kernels.lines cimport (
    Lines, axpy, dense_axpy, dot, fetch_after, length, require_length, tick, value_at, warm,
)
from sklearn_coder.kernels.processor cimport hot_void

# A dense row's entries are picked out for a product if it has this many times as many.
cdef Py_ssize_t FEW = 32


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


cdef hot_void dense_dots(
    Lines lines, Py_ssize_t first, Py_ssize_t size, const double[::1] v, double* out
) noexcept nogil:
    dot_run(lines, first, size, v, out, True)


cdef hot_void run_combine(
    Lines lines, const Py_ssize_t* which, Py_ssize_t size, const double* factors, double[::1] v
) noexcept nogil:
    axpy_many(lines, which, size, factors, v, True)


cdef int dot_in_runs(Lines lines, const double[::1] v, double[::1] out) except -1 nogil:
    cdef Py_ssize_t line = 0, size, work = 0, run = run_length(lines)
    while line < lines.count:
        size = min(run, lines.count - line)
        if lines.dense:
            dense_dots(lines, line, size, v, &out[line])
        else:
            # Without fused multiply-adds, whose longer wait would hold up a long line's two sums.
            dot_run(lines, line, size, v, &out[line], False)
        tick(&work, lines.starts[line + size] - lines.starts[line])
        line += size
    return 0


cdef int combine_in_runs(Lines lines, const double[::1] factors, double[::1] out) except -1 nogil:
    """The lines with a factor are listed first, since a test of each would be mispredicted."""
    cdef Py_ssize_t line, size = 0, work = 0, run = run_length(lines)
    cdef Py_ssize_t[LONGEST_RUN] which
    cdef double[LONGEST_RUN] kept
    for line in range(lines.count):
        which[size], kept[size] = line, factors[line]
        size += factors[line] != 0
        if size == run or line == lines.count - 1:
            run_combine(lines, which, size, kept, out)
            tick(&work, size * (lines.nnz // lines.count))
            size = 0
    return 0


def dot_lines(Lines lines not None, const double[::1] v not None):
    """Each line's product with v."""
    require_length(lines.width, (v,))
    result = np.empty(lines.count)
    cdef double[::1] out = result
    cdef Py_ssize_t line, work = 0
    with nogil:
        if not lines.streamed:
            dot_in_runs(lines, v, out)
        else:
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
        if not lines.streamed:
            combine_in_runs(lines, factors, out)
        else:
            for line in range(lines.count):
                if factors[line] != 0:
                    if factors[min(line + lines.lead, lines.count - 1)] != 0:
                        fetch_after(lines, line)
                    swept_axpy(lines, line, factors[line], out)
                    tick(&work, length(lines, line))
    return result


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


cdef inline double picked_dot(
    Lines rows, Py_ssize_t row, const double[::1] coef, const Py_ssize_t[::1] support
) noexcept nogil:
    """A dense row's product with `coef`, from the entries of its `support` alone."""
    cdef Py_ssize_t k
    cdef double total = 0
    for k in range(support.shape[0]):
        total += value_at(rows, rows.starts[row] + support[k]) * coef[support[k]]
    return total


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
    cdef Py_ssize_t row, first = 0, size, kept, work = 0
    cdef Py_ssize_t run = run_length(rows) if rows.dense else 1
    cdef Py_ssize_t[LONGEST_RUN] which
    cdef double[LONGEST_RUN] fitted, factors
    cdef double residual, squares = 0, total = 0
    cdef bint pick = not support.shape[0] or (rows.dense and FEW * support.shape[0] < rows.width)
    with nogil:
        while first < rows.count:
            size, kept = min(run, rows.count - first), 0
            if rows.dense and not pick:
                dense_dots(rows, first, size, coef, fitted)
            for row in range(first, first + size):
                if weights[row] == 0:
                    continue
                fetch_after(rows, row)
                if pick:
                    residual = picked_dot(rows, row, coef, support)
                else:
                    residual = fitted[row - first] if rows.dense else swept_dot(rows, row, coef)
                residual = targets[row] - (residual - shift)
                which[kept], factors[kept] = row, weights[row] * residual
                squares, total = squares + factors[kept] * residual, total + factors[kept]
                kept += 1
            if rows.dense:
                run_combine(rows, which, kept, factors, out)
            elif kept:
                swept_axpy(rows, first, factors[0], out)
            tick(&work, 2 * (rows.starts[first + size] - rows.starts[first]))
            first += size
    return squares, total, result

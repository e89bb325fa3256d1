# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""All of a sparse matrix in another form: renumbered, rescaled, extended or merged."""

import numpy as np

from cython cimport floating
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t

from sklearn_coder.kernels.lines cimport (
    Lines, entry, integer, length, require_length, require_sparse, tick,
)


cdef void renumber(
    const integer[::1] indices, const int32_t[::1] places, int32_t[::1] out
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(out.shape[0]):
        out[k] = places[indices[k]]


def renumbered(Lines source not None, const int32_t[::1] places not None):
    """The indices of sparse lines, each replaced by its entry of `places`."""
    require_length(source.width, (places,))
    require_sparse(source)
    result = np.empty(source.nnz, dtype=np.int32)
    cdef int32_t[::1] out = result
    with nogil:
        if source.wide:
            renumber(source.indices64, places, out)
        else:
            renumber(source.indices32, places, out)
    return result


def rescale(
    double[::1] values not None, const int32_t[::1] indices not None,
    const double[::1] factors not None,
):
    """Multiply each value, in place, by the factor at its index."""
    require_length(values.shape[0], (indices,))
    cdef Py_ssize_t k
    with nogil:
        for k in range(values.shape[0]):
            if not 0 <= indices[k] < factors.shape[0]:
                raise ValueError("An index has no factor.")
            values[k] *= factors[indices[k]]


cdef inline void copy_row(
    Lines rows, Py_ssize_t i, floating[::1] values, int32_t[::1] indices, bint usual
) noexcept nogil:
    """Each row before it has gained an entry."""
    cdef Py_ssize_t k
    for k in range(rows.starts[i], rows.starts[i + 1]):
        indices[k + i], values[k + i] = entry(rows, k, 0, usual)


cdef int extend_rows(
    Lines rows, double constant, floating[::1] values, int32_t[::1] indices
) except -1 nogil:
    cdef Py_ssize_t i, work = 0
    for i in range(rows.count):
        if rows.usual:
            copy_row(rows, i, values, indices, True)
        else:
            copy_row(rows, i, values, indices, False)
        values[rows.starts[i + 1] + i], indices[rows.starts[i + 1] + i] = constant, rows.width
        tick(&work, 2 * length(rows, i))
    return 0


def append_constant(Lines rows not None, double constant):
    """Sparse rows with one more column, full of `constant`, as `(values, indices, starts)`."""
    require_sparse(rows)
    values = np.empty(rows.nnz + rows.count, dtype=np.float32 if rows.single else np.float64)
    indices = np.empty(len(values), dtype=np.int32)
    cdef float[::1] out32 = values if rows.single else None
    cdef double[::1] out64 = None if rows.single else values
    cdef int32_t[::1] out_index = indices
    with nogil:
        if rows.single:
            extend_rows(rows, constant, out32, out_index)
        else:
            extend_rows(rows, constant, out64, out_index)
    return values, indices, rows.starts + np.arange(rows.count + 1)


cdef inline (Py_ssize_t, Py_ssize_t) sort_out(
    Lines rows, Py_ssize_t i, const int32_t[::1] places, double[::1] values, int32_t[::1] indices,
    Py_ssize_t placed, double[::1] parts, int32_t[::1] features, Py_ssize_t lone, bint usual,
) noexcept nogil:
    """Add row i's entries that have a place to one list, the rest to another. Returns the ends."""
    cdef Py_ssize_t k, index
    cdef double value
    cdef int32_t place
    # Each entry is written to both lists and kept in one, which spares a branch.
    for k in range(rows.starts[i], rows.starts[i + 1]):
        index, value = entry(rows, k, 0, usual)
        indices[placed] = place = places[index]
        values[placed], parts[lone], features[lone] = value, value, index
        placed, lone = placed + (place >= 0), lone + (place < 0)
    return placed, lone


def merge_lone(
    Lines rows not None, const int32_t[::1] places not None, int32_t last, double constant
):
    """Sparse rows with the columns moved to their `places`, and a `constant` in column `last`.

    The entries of row i that have no place become one, their norm, in column i. A second matrix
    has them over that norm, where they were. Each is given as `(values, indices, starts)`.
    """
    require_length(rows.width, (places,))
    require_sparse(rows)
    cdef Py_ssize_t i, k, end, placed = 0, lone = 0, work = 0, room = rows.nnz + 2 * rows.count
    merged = np.empty(room), np.empty(room, np.int32), np.zeros(rows.count + 1, np.int64)
    units = np.empty(rows.width), np.empty(rows.width, np.int32), np.zeros_like(merged[2])
    cdef double[::1] values = merged[0], parts = units[0]
    cdef int32_t[::1] indices = merged[1], features = units[1]
    cdef int64_t[::1] starts = merged[2], part_starts = units[2]
    cdef double norm
    with nogil:
        for i in range(rows.count):
            if lone + length(rows, i) > rows.width:
                raise ValueError("A column without a place has more than one entry.")
            placed, end = (
                sort_out(rows, i, places, values, indices, placed, parts, features, lone, True)
                if rows.usual else
                sort_out(rows, i, places, values, indices, placed, parts, features, lone, False)
            )
            norm = 0
            for k in range(lone, end):
                norm += parts[k] * parts[k]
            if norm != 0:
                values[placed] = norm = sqrt(norm)
                for k in range(lone, end):
                    parts[k] /= norm
                indices[placed], placed, lone = i, placed + 1, end
            values[placed], indices[placed] = constant, last
            starts[i + 1] = placed = placed + (constant != 0)
            part_starts[i + 1] = lone
            tick(&work, 4 * length(rows, i))
    return (
        (merged[0][:placed], merged[1][:placed], merged[2]),
        (units[0][:lone], units[1][:lone], units[2]),
    )

# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Dense lines as sparse ones."""

import numpy as np

from cython cimport floating
from libc.stdint cimport INT32_MAX, int32_t, int64_t

from sklearn_coder.kernels.lines cimport Lines, require_length, tick


cdef inline Py_ssize_t compress_line(
    const floating* line, Py_ssize_t width, const double* origins, Py_ssize_t stride,
    floating* values, int32_t* indices,
) noexcept nogil:
    """Write the entries that differ from their origins, less those. Returns how many."""
    cdef Py_ssize_t k, size = 0
    # Every place is written and only the wanted ones are kept, which spares a branch.
    for k in range(width):
        indices[size] = k
        size += line[k] != origins[k * stride]
    for k in range(size):
        values[k] = line[indices[k]] - origins[indices[k] * stride]
    return size


cdef int compress_lines(
    const floating[::1] source, Py_ssize_t width, bint by_column, const double[::1] origins,
    floating[::1] values, int32_t[::1] indices, int64_t[::1] starts,
) except -1 nogil:
    """Returns whether there was room for all."""
    cdef Py_ssize_t i, at, work = 0
    cdef const floating* line
    for i in range(starts.shape[0] - 1):
        at = starts[i]
        if at + width > values.shape[0]:
            return False
        line = &source[i * width]
        if by_column:
            at += compress_line(line, width, &origins[i], 0, &values[at], &indices[at])
        else:
            at += compress_line(line, width, &origins[0], 1, &values[at], &indices[at])
        starts[i + 1] = at
        tick(&work, width)
    return True


def compress(Lines source not None, bint by_column, const double[::1] origins not None, most):
    """The lines less each column's origin, as `(values, indices, starts)` without the zeros.

    None if all lines but the last have more than the `most` entries.
    """
    if not (source.dense and source.nnz and source.width <= INT32_MAX and most >= 0):
        raise ValueError("This needs a dense matrix with entries.")
    require_length(source.count if by_column else source.width, (origins,))
    values = np.empty(most + source.width, dtype=np.float32 if source.single else np.float64)
    indices, starts = np.empty(len(values), np.int32), np.zeros(source.count + 1, np.int64)
    cdef float[::1] out32 = values if source.single else None
    cdef double[::1] out64 = None if source.single else values
    cdef int32_t[::1] places = indices
    cdef int64_t[::1] ends = starts
    cdef Py_ssize_t width = source.width
    cdef bint fits
    with nogil:
        if source.single:
            fits = compress_lines(source.values32, width, by_column, origins, out32, places, ends)
        else:
            fits = compress_lines(source.values64, width, by_column, origins, out64, places, ends)
    size = ends[source.count]
    return (values[:size], indices[:size], starts) if fits else None

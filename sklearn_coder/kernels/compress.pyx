# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Dense lines as sparse ones."""

import numpy as np

from cython cimport floating
from libc.stdint cimport INT32_MAX, int32_t, int64_t

from sklearn_coder.kernels.lines cimport Lines, require_below, require_length, tick

ctypedef fused copied:
    float
    double


cdef struct Part:
    # What is read of each line: `width` entries at `positions`, which may be one run.
    const Py_ssize_t* positions
    Py_ssize_t width
    bint is_run


cdef inline Py_ssize_t compress_line(
    const floating* line, Part part, const double* origins, Py_ssize_t stride, copied* values,
    int32_t* indices,
) noexcept nogil:
    """Write the entries that differ from their origins, less those. Returns how many."""
    cdef Py_ssize_t k, size = 0
    cdef const floating* run = line + part.positions[0]
    # Every place is written and only the wanted ones are kept, which spares a branch.
    if part.is_run:
        for k in range(part.width):
            indices[size] = k
            size += run[k] != origins[k * stride]
    else:
        for k in range(part.width):
            indices[size] = k
            size += line[part.positions[k]] != origins[k * stride]
    for k in range(size):
        values[k] = line[part.positions[indices[k]]] - origins[indices[k] * stride]
    return size


cdef int compress_lines(
    const floating[::1] source, const Py_ssize_t[::1] heads, Part part, bint by_column,
    const double[::1] origins, copied[::1] values, int32_t[::1] indices, int64_t[::1] starts,
) except -1 nogil:
    """For the lines that begin at `heads`. Returns whether there was room for all."""
    cdef Py_ssize_t i, at, work = 0
    cdef const floating* line
    for i in range(heads.shape[0]):
        at, line = starts[i], &source[heads[i]]
        if at + part.width > values.shape[0]:
            return False
        if by_column:
            at += compress_line(line, part, &origins[i], 0, &values[at], &indices[at])
        else:
            at += compress_line(line, part, &origins[0], 1, &values[at], &indices[at])
        starts[i + 1] = at
        tick(&work, part.width)
    return True


def compress(
    Lines source not None, bint by_column, const Py_ssize_t[::1] lines not None,
    const Py_ssize_t[::1] positions not None, const double[::1] origins not None, most,
):
    """Some lines and positions less each column's origin, as `(values, indices, starts)`.

    The values are float64 unless all origins are 0. None if all lines but the last have more than
    the `most` entries.
    """
    cdef Py_ssize_t k, count = lines.shape[0], width = positions.shape[0]
    if not (source.dense and 0 < width <= INT32_MAX and most >= 0):
        raise ValueError("This needs a dense matrix, and some of its positions.")
    require_below(lines, source.count)
    require_below(positions, source.width)
    require_length(count if by_column else width, (origins,))
    cdef Part part = Part(&positions[0], width, True)
    for k in range(width):
        part.is_run &= positions[k] == positions[0] + k
    cdef bint fits, single = source.single and not np.any(origins)
    values = np.empty(most + width, dtype=np.float32 if single else np.float64)
    indices, starts = np.empty(len(values), np.int32), np.zeros(count + 1, np.int64)
    cdef const Py_ssize_t[::1] heads = np.multiply(lines, source.width)
    cdef float[::1] out32 = values if single else None
    cdef double[::1] out64 = None if single else values
    cdef int32_t[::1] at = indices
    cdef int64_t[::1] ends = starts
    with nogil:
        if single:
            fits = compress_lines(source.values32, heads, part, by_column, origins, out32, at, ends)
        elif source.single:
            fits = compress_lines(source.values32, heads, part, by_column, origins, out64, at, ends)
        else:
            fits = compress_lines(source.values64, heads, part, by_column, origins, out64, at, ends)
    size = ends[count]
    return (values[:size], indices[:size], starts) if fits else None

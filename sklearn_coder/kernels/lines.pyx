# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""A matrix as a list of lines, its rows or its columns: the one form that every kernel reads.

Storage, precision and index width are chosen once per line, in the inline functions of
`lines.pxd`. The kernels skip bounds checks, so the constructor checks every index.
"""

import numpy as np

from sklearn_coder.kernels.interrupt import checkpoint

from sklearn_coder.kernels.processor cimport (
    QUAD_OF_ZEROS, Quad, add_entries_times, hot_void, quad_join, quad_sum,
)

# BLAS and the gathered blocks count in 32-bit integers.
LONGEST_SIDE = 2**31 - 2
# More entries than this do not stay in a core's own cache.
CACHED_ENTRIES = 2**16
# More than this do not stay in the shared cache either.
STREAMED_ENTRIES = 2**21
# The shared cache and memory answer in about the time that a sweep takes over this many entries.
LEAD_ENTRIES, STREAMED_LEAD_ENTRIES = 256, 1024
# In a shorter vector, asking for an entry ahead costs more than waiting for it.
LONG_VECTOR = 2**18


cdef object aligned_zeros(Py_ssize_t size):
    """Zeros that start on a cache line."""
    cdef double[::1] room = np.zeros(size + 8)
    return room.base[(64 - <size_t>&room[0] % 64) // 8:][:size]


cdef int let_interrupt() except -1 nogil:
    with gil:
        checkpoint()
    return 0


cdef int require_length(Py_ssize_t length, tuple arrays) except -1:
    for array in arrays:
        if len(array) != length:
            raise ValueError(f"Expected an array of length {length}, got {len(array)}.")
    return 0


cdef int require_below(const Py_ssize_t[::1] indices, Py_ssize_t limit) except -1:
    cdef Py_ssize_t k
    for k in range(indices.shape[0]):
        if not 0 <= indices[k] < limit:
            raise ValueError(f"Index {indices[k]} is outside a range of {limit}.")
    return 0


cdef hot_void wide_dot(
    const float* values, Py_ssize_t width, const double* v, double* out
) noexcept nogil:
    cdef Py_ssize_t k, part
    cdef Quad[4] sums
    for part in range(4):
        sums[part] = QUAD_OF_ZEROS
    for k in range(0, width - 15, 16):
        for part in range(4):
            add_entries_times(sums + part, values + k + 4 * part, v + k + 4 * part)
    for k in range(width & ~15, width - 3, 4):
        add_entries_times(sums, values + k, v + k)
    quad_join(sums[0], sums[1])
    quad_join(sums[2], sums[3])
    quad_join(sums[0], sums[2])
    cdef double total = quad_sum(sums[0])
    for k in range(width & ~3, width):
        total += values[k] * v[k]
    out[0] = total


cdef hot_void wide_axpy(
    const float* values, Py_ssize_t width, double factor, double* v
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(width):
        v[k] += factor * values[k]


cdef double mixed_dot(const float* values, Py_ssize_t width, const double* v) noexcept nogil:
    cdef double total
    wide_dot(values, width, v, &total)
    return total


cdef void mixed_axpy(
    const float* values, Py_ssize_t width, double factor, double* v
) noexcept nogil:
    wide_axpy(values, width, factor, v)


cdef bint all_below(const integer[::1] indices, Py_ssize_t count, integer limit) noexcept nogil:
    cdef Py_ssize_t k
    cdef integer outside = 0
    for k in range(count):
        outside |= (indices[k] < 0) | (indices[k] >= limit)
    return not outside


cdef bint all_rising(const integer[::1] indices, const int64_t[::1] starts) noexcept nogil:
    """Whether the indices fail to rise only where a line begins."""
    cdef Py_ssize_t k, line, falls = 0, count = starts.shape[0] - 1
    cdef Py_ssize_t start, last = starts[count] - 1
    if last < 1:
        return True
    for k in range(1, last + 1):
        falls += indices[k] <= indices[k - 1]
    # Empty lines come at random, so a test of each would be mispredicted.
    for line in range(count):
        start = starts[line]
        k = max(min(start, last), 1)
        falls -= (k == start) & (start < starts[line + 1]) & (indices[k] <= indices[k - 1])
    return falls == 0


cdef int any_repeats(
    const integer[::1] indices, const int64_t[::1] starts, int32_t[::1] last_line
) except -1 nogil:
    """Whether a line has an index twice. `last_line` starts with -1 for each index."""
    cdef Py_ssize_t line, k, index, work = 0
    cdef bint found = False
    for line in range(starts.shape[0] - 1):
        for k in range(starts[line], starts[line + 1]):
            index = indices[k]
            found |= last_line[index] == line
            last_line[index] = line
        tick(&work, starts[line + 1] - starts[line])
    return found


cdef class Lines:
    """`count` lines of `width` entries: flat dense `values`, or compressed sparse arrays."""

    def __cinit__(self, count, width, values, indices=None, starts=None):
        if not (0 <= count <= LONGEST_SIDE and 0 <= width <= LONGEST_SIDE):
            raise ValueError(f"X may have at most {LONGEST_SIDE} rows and as many columns.")
        self.count, self.width = count, width
        self.dense = indices is None
        self.single = values.dtype == np.float32
        if self.single:
            self.values32 = values
        else:
            self.values64 = values
        if self.dense:
            require_length(count * width, (values,))
            self.starts = np.arange(count + 1, dtype=np.int64) * width
        else:
            self._attach_sparse(len(values), indices, np.array(starts, dtype=np.int64))
        self.nnz = self.starts[self.count]
        if not self.dense and self.nnz > CACHED_ENTRIES:
            self.first_value, self.first_index = values.ctypes.data, indices.ctypes.data
            self.value_size, self.index_size = values.itemsize, indices.itemsize
            self.streamed = self.nnz > STREAMED_ENTRIES
            entries = STREAMED_LEAD_ENTRIES if self.streamed else LEAD_ENTRIES
            self.lead = min(2 + entries * self.count // self.nnz, LONGEST_LEAD)
            self.scattered = self.streamed and self.usual and self.width > LONG_VECTOR

    def _attach_sparse(self, n_values, indices, starts):
        cdef bint inside
        cdef Py_ssize_t nnz
        if starts.shape != (self.count + 1,):
            raise ValueError("Malformed sparse matrix: indptr does not match the shape.")
        if starts[0] != 0 or (starts[1:] < starts[:self.count]).any():
            raise ValueError("Malformed sparse matrix: indptr must start at 0 and never fall.")
        nnz = starts[self.count]
        if n_values != len(indices) or nnz > n_values:
            raise ValueError("Malformed sparse matrix: data, indices and indptr differ in size.")
        self.starts = starts
        self.wide = indices.dtype == np.int64
        self.usual = not (self.wide or self.single)
        if self.wide:
            self.indices64 = indices
        else:
            self.indices32 = indices
        with nogil:
            if self.wide:
                inside = all_below(self.indices64, nnz, <int64_t>self.width)
            else:
                inside = all_below(self.indices32, nnz, <int32_t>self.width)
        if not inside:
            raise ValueError("Malformed sparse matrix: its indices are out of range.")

    def rises(self):
        """Whether the indices rise along each line."""
        if not (self.dense or self.is_tested):
            with nogil:
                if self.wide:
                    self.is_sorted = all_rising(self.indices64, self.starts)
                else:
                    self.is_sorted = all_rising(self.indices32, self.starts)
            self.is_tested = True
        return self.dense or self.is_sorted

    def has_duplicates(self):
        """Whether some line stores one position twice. Order within a line is free."""
        cdef bint found
        if self.rises():
            return False
        cdef int32_t[::1] last_line = np.full(self.width, -1, dtype=np.int32)
        with nogil:
            if self.wide:
                found = any_repeats(self.indices64, self.starts, last_line)
            else:
                found = any_repeats(self.indices32, self.starts, last_line)
        return found

# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Sub-matrices and their Gram matrices. An entry becomes `(value - shift[column]) * scale[row]`."""

import numpy as np

from libc.stdint cimport int32_t, int64_t

from sklearn_coder.kernels.lines cimport (
    Lines, index_at, length, require_below, require_length, tick, value_at,
)


cdef class Selection:
    """Some lines of a matrix, and some positions in each of them, all distinct."""

    cdef Lines source
    cdef bint by_column
    cdef const Py_ssize_t[::1] lines, positions
    # Each position's place in the selection, or -1; and the line last read, as places and values.
    cdef int32_t[::1] slots, places
    cdef double[::1] values
    cdef Py_ssize_t work

    def __cinit__(
        self, Lines source not None, bint by_column,
        const Py_ssize_t[::1] lines not None, const Py_ssize_t[::1] positions not None,
    ):
        cdef Py_ssize_t i
        require_below(lines, source.count)
        require_below(positions, source.width)
        self.source, self.by_column = source, by_column
        self.lines, self.positions = lines, positions
        self.values = np.empty(positions.shape[0] + 1)
        if not source.dense:
            self.places = np.empty(positions.shape[0] + 1, dtype=np.int32)
            self.slots = np.full(source.width, -1, dtype=np.int32)
            for i in range(positions.shape[0]):
                self.slots[positions[i]] = i

    cdef Py_ssize_t read(self, Py_ssize_t i) except -1 nogil:
        """Fill `places` and `values` from sparse line i of the selection; returns how many."""
        cdef Py_ssize_t k, found = 0, room = self.positions.shape[0], line = self.lines[i]
        cdef Py_ssize_t start = self.source.starts[line]
        cdef int32_t slot
        # Every entry is written and only the wanted ones are kept, which spares a branch.
        for k in range(start, self.source.starts[line + 1]):
            slot = self.slots[index_at(self.source, k, start)]
            self.places[found], self.values[found] = slot, value_at(self.source, k)
            found = min(found + (slot >= 0), room)
        tick(&self.work, 4 * length(self.source, line))
        return found

    cdef int require(self, shift, scale) except -1:
        require_length(self.lines.shape[0], (shift if self.by_column else scale,))
        return require_length(self.positions.shape[0], (scale if self.by_column else shift,))

    cdef int require_sparse(self) except -1:
        if self.source.dense:
            raise ValueError("This needs a sparse matrix.")
        return 0

    def counts(self):
        """The entries stored in each line and in each position."""
        self.require_sparse()
        result = np.empty(len(self.lines), np.intp), np.zeros(len(self.positions), np.intp)
        cdef Py_ssize_t[::1] per_line = result[0], per_position = result[1]
        cdef Py_ssize_t i, k
        with nogil:
            for i in range(self.lines.shape[0]):
                per_line[i] = self.read(i)
                for k in range(per_line[i]):
                    per_position[self.places[k]] += 1
        return result

    def dense(
        self, const double[::1] shift not None, const double[::1] scale not None,
        bint transpose, bint single,
    ):
        """The selection as a flat dense array, line by line or else position by position."""
        self.require(shift, scale)
        cdef Py_ssize_t count = self.lines.shape[0], width = self.positions.shape[0]
        result = np.empty(count * width, dtype=np.float32 if single else np.float64)
        cdef float[::1] out32 = result if single else None
        cdef double[::1] out64 = None if single else result, line = np.empty(width)
        cdef Py_ssize_t i, k, start, stride = count if transpose else 1
        cdef double common
        with nogil:
            for i in range(count):
                if self.source.dense:
                    start = self.source.starts[self.lines[i]]
                    for k in range(width):
                        line[k] = value_at(self.source, start + self.positions[k])
                else:
                    for k in range(width):
                        line[k] = 0
                    for k in range(self.read(i)):
                        line[self.places[k]] = self.values[k]
                common = shift[i] if self.by_column else scale[i]
                if self.by_column:
                    for k in range(width):
                        line[k] = (line[k] - common) * scale[k]
                else:
                    for k in range(width):
                        line[k] = (line[k] - shift[k]) * common
                start = i if transpose else i * width
                if single:
                    for k in range(width):
                        out32[start + k * stride] = line[k]
                else:
                    for k in range(width):
                        out64[start + k * stride] = line[k]
                tick(&self.work, 4 * width)
        return result

    def sparse(
        self, const double[::1] shift not None, const double[::1] scale not None, bint transpose,
        counts,
    ):
        """The selection as `(values, indices, starts)`. Only stored entries are shifted.

        `counts` are those per position if `transpose`; otherwise only their sum matters.
        """
        self.require(shift, scale)
        self.require_sparse()
        if transpose:
            require_length(self.positions.shape[0], (counts,))
            starts = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
        else:
            starts = np.zeros(self.lines.shape[0] + 1, dtype=np.int64)
        cdef bint single = self.source.single
        cdef Py_ssize_t i, k, place, target = -1, written = 0, total = np.sum(counts)
        values = np.empty(total, dtype=np.float32 if single else np.float64)
        indices = np.empty(total, dtype=np.int32)
        cdef float[::1] out32 = values if single else None
        cdef double[::1] out64 = None if single else values
        cdef int32_t[::1] out_index = indices
        cdef int64_t[::1] cursor = starts.copy() if transpose else starts
        cdef double value
        with nogil:
            for i in range(self.lines.shape[0]):
                for k in range(self.read(i)):
                    place = self.places[k]
                    if self.by_column:
                        value = (self.values[k] - shift[i]) * scale[place]
                    else:
                        value = (self.values[k] - shift[place]) * scale[i]
                    target = cursor[place] if transpose else written
                    if not 0 <= target < total:
                        raise ValueError("The counts do not match the selection.")
                    if transpose:
                        cursor[place] += 1
                    written += 1
                    out_index[target] = i if transpose else place
                    if single:
                        out32[target] = value
                    else:
                        out64[target] = value
                if not transpose:
                    cursor[i + 1] = written
        return values, indices, starts

    def gram(self, const double[::1] weights not None, Py_ssize_t known):
        """With the lines as the rows of A: rows `known:` of A' diag(weights) A, and A' weights."""
        cdef Py_ssize_t i, a, b, size, column, width = self.positions.shape[0]
        self.require_sparse()
        require_length(self.lines.shape[0], (weights,))
        if not 0 <= known <= width:
            raise ValueError("More known columns than columns.")
        result = np.zeros((width - known, width)), np.zeros(width)
        cdef double[:, ::1] out = result[0]
        cdef double[::1] sums = result[1], values = self.values
        cdef int32_t[::1] places = self.places
        cdef double factor
        with nogil:
            for i in range(self.lines.shape[0]):
                size = self.read(i)
                for a in range(size):
                    factor, column = weights[i] * values[a], places[a] - known
                    sums[places[a]] += factor
                    if column >= 0:
                        # A whole Gram matrix takes each pair once, and is mirrored below.
                        for b in range(size if known else a + 1):
                            out[column, places[b]] += factor * values[b]
                tick(&self.work, size * size)
            for a in range(0 if known else width):
                for b in range(a):
                    out[a, b] += out[b, a]
                    out[b, a] = out[a, b]
        return result

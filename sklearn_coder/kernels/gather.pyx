# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Copies of sub-matrices. An entry becomes `(value - shift[column]) * scale[row]` on the way."""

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
    cdef int32_t[::1] slots
    cdef readonly object per_line, per_position

    def __cinit__(
        self, Lines source not None, bint by_column,
        const Py_ssize_t[::1] lines not None, const Py_ssize_t[::1] positions not None,
    ):
        require_below(lines, source.count)
        require_below(positions, source.width)
        self.source, self.by_column = source, by_column
        self.lines, self.positions = lines, positions
        if not source.dense:
            self._count()

    cdef int _count(self) except -1:
        cdef Lines source = self.source
        cdef int32_t[::1] slots = np.zeros(source.width, dtype=np.int32)
        cdef int64_t[::1] per_line = np.empty(self.lines.shape[0], dtype=np.int64)
        cdef int64_t[::1] per_slot = np.zeros(self.positions.shape[0] + 1, dtype=np.int64)
        cdef Py_ssize_t i, k, start, slot, kept, work = 0
        with nogil:
            # Slot 0 takes the positions left out, which keeps the count free of branches.
            for i in range(self.positions.shape[0]):
                slots[self.positions[i]] = i + 1
            for i in range(self.lines.shape[0]):
                start, kept = source.starts[self.lines[i]], 0
                for k in range(start, source.starts[self.lines[i] + 1]):
                    slot = slots[index_at(source, k, start)]
                    kept += slot != 0
                    per_slot[slot] += 1
                per_line[i] = kept
                tick(&work, length(source, self.lines[i]))
        self.slots = slots
        self.per_line, self.per_position = np.asarray(per_line), np.asarray(per_slot)[1:]
        return 0

    cdef int _require_factors(self, shift, scale) except -1:
        require_length(self.lines.shape[0], (shift if self.by_column else scale,))
        return require_length(self.positions.shape[0], (scale if self.by_column else shift,))

    def dense(
        self, const double[::1] shift not None, const double[::1] scale not None,
        bint transpose, bint single,
    ):
        """The selection as a flat dense array, line by line or else position by position."""
        self._require_factors(shift, scale)
        cdef Lines source = self.source
        cdef Py_ssize_t count = self.lines.shape[0], width = self.positions.shape[0]
        cdef Py_ssize_t line_stride = 1 if transpose else width
        cdef Py_ssize_t stride = count if transpose else 1
        result = np.empty(count * width, dtype=np.float32 if single else np.float64)
        cdef float[::1] out32 = result if single else None
        cdef double[::1] out64 = None if single else result
        cdef double[::1] line = np.empty(width + 1)
        cdef Py_ssize_t i, k, start, work = 0
        cdef double value
        with nogil:
            for i in range(count):
                start = source.starts[self.lines[i]]
                if not source.dense:
                    for k in range(width):
                        line[k + 1] = 0
                    for k in range(start, source.starts[self.lines[i] + 1]):
                        line[self.slots[index_at(source, k, start)]] = value_at(source, k)
                for k in range(width):
                    if source.dense:
                        value = value_at(source, start + self.positions[k])
                    else:
                        value = line[k + 1]
                    if self.by_column:
                        value = (value - shift[i]) * scale[k]
                    else:
                        value = (value - shift[k]) * scale[i]
                    if single:
                        out32[i * line_stride + k * stride] = value
                    else:
                        out64[i * line_stride + k * stride] = value
                tick(&work, 4 * width + length(source, self.lines[i]))
        return result

    def sparse(
        self, const double[::1] shift not None, const double[::1] scale not None, bint transpose
    ):
        """The selection as `(values, indices, starts)`. Only stored entries are shifted."""
        self._require_factors(shift, scale)
        cdef Lines source = self.source
        if source.dense:
            raise ValueError("A dense matrix gives dense selections.")
        counts = self.per_position if transpose else self.per_line
        starts = np.zeros(len(counts) + 1, dtype=np.int64)
        np.cumsum(counts, out=starts[1:])
        values = np.empty(starts[len(counts)], dtype=np.float32 if source.single else np.float64)
        indices = np.empty(len(values), dtype=np.int32)
        cdef float[::1] out32 = values if source.single else None
        cdef double[::1] out64 = None if source.single else values
        cdef int32_t[::1] out_index = indices
        cdef int64_t[::1] cursor = starts.copy()
        cdef int32_t[::1] slots = self.slots
        cdef Py_ssize_t i, k, start, slot, target = -1, work = 0
        cdef double value
        with nogil:
            for i in range(self.lines.shape[0]):
                start = source.starts[self.lines[i]]
                for k in range(start, source.starts[self.lines[i] + 1]):
                    slot = slots[index_at(source, k, start)] - 1
                    if slot < 0:
                        continue
                    if self.by_column:
                        value = (value_at(source, k) - shift[i]) * scale[slot]
                    else:
                        value = (value_at(source, k) - shift[slot]) * scale[i]
                    if transpose:
                        target = cursor[slot]
                        cursor[slot] += 1
                    else:
                        target += 1
                    out_index[target] = i if transpose else slot
                    if source.single:
                        out32[target] = value
                    else:
                        out64[target] = value
                tick(&work, 4 * length(source, self.lines[i]))
        return values, indices, starts

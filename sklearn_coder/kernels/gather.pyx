# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Sub-matrices and sparse Gram matrices. An entry is `(value - shift[column]) * scale[row]`."""

import numpy as np

from cython cimport floating
from libc.stdint cimport int32_t, int64_t

from sklearn_coder.kernels.lines cimport (
    Lines, add_mirror, entry, fetch, first_from, require_below, require_length, require_sparse,
    tick,
)
from sklearn_coder.kernels.processor cimport prefetch

ctypedef fused copied:
    float
    double

cdef enum:
    # Dense lines are copied in groups of this many, so that a transposed copy fills cache lines.
    GROUP = 8
    # Sparse lines are read in runs of about this many entries, which stay in the cache.
    RUN = 1024
    # A transposed copy asks for an entry's place this many entries before it writes there.
    WRITE_AHEAD = 32

# A shorter line is read whole in less time than it takes to find a part of it.
cdef Py_ssize_t SHORTEST_BISECTED = 100
# Lines count as far apart if under one in this many is selected.
cdef Py_ssize_t FAR_APART = 4


cdef struct Run:
    # The selected entries of some lines: each one's value, and its line and place in the selection.
    double* values
    int32_t* owners
    int32_t* places
    Py_ssize_t size


cdef inline Py_ssize_t pick(
    Lines source, Py_ssize_t start, Py_ssize_t stop, const int32_t* slots, int32_t owner, Run run,
    bint usual,
) noexcept nogil:
    """Add the sparse entries that have a slot to a `run` with room for all. Returns its size."""
    cdef Py_ssize_t k, index
    cdef int32_t slot
    # Every entry is written and only the wanted ones are kept, which spares a branch.
    for k in range(start, stop):
        index, run.values[run.size] = entry(source, k, start, usual)
        run.places[run.size] = slot = slots[index]
        run.owners[run.size] = owner
        run.size += slot >= 0
    return run.size


cdef int scatter(
    Run run, int64_t* cursors, Py_ssize_t total, copied* values, int32_t* indices
) except -1 nogil:
    """Write each entry at the cursor of its place, among `total`."""
    cdef Py_ssize_t k, target
    for k in range(run.size):
        target = cursors[run.places[min(k + WRITE_AHEAD, run.size - 1)]]
        prefetch(values + target)
        prefetch(indices + target)
        target = cursors[run.places[k]]
        if not 0 <= target < total:
            raise ValueError("The counts do not match the selection.")
        cursors[run.places[k]] = target + 1
        values[target], indices[target] = run.values[k], run.owners[k]
    return 0


cdef void append(Run run, copied* values, int32_t* indices) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(run.size):
        values[k], indices[k] = run.values[k], run.places[k]


cdef inline double adjusted(
    double value, const double[::1] shift, const double[::1] scale, Py_ssize_t line,
    Py_ssize_t position, bint by_column,
) noexcept nogil:
    if by_column:
        return (value - shift[line]) * scale[position]
    return (value - shift[position]) * scale[line]


cdef void adjust(
    Run run, const double[::1] shift, const double[::1] scale, bint by_column
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(run.size):
        run.values[k] = adjusted(
            run.values[k], shift, scale, run.owners[k], run.places[k], by_column
        )


cdef object starts_of(sizes):
    starts = np.zeros(len(sizes) + 1, dtype=np.int64)
    np.cumsum(sizes, out=starts[1:])
    return starts


cdef inline void add_pairs(
    double[:, ::1] out, const int32_t[::1] places, const double[::1] values, Py_ssize_t size,
    double weight,
) noexcept nogil:
    """Add each pair of a line's entries to one side of a Gram matrix, four rows at a time."""
    cdef Py_ssize_t a, b, k, place, odd = size & 3
    cdef double value
    cdef double[4] factors, sums
    cdef double* rows[4]
    for a in range(odd):
        place, value = places[a], weight * values[a]
        for b in range(a + 1):
            out[place, places[b]] += value * values[b]
    for a in range(odd, size, 4):
        for k in range(4):
            factors[k], rows[k] = weight * values[a + k], &out[places[a + k], 0]
        for b in range(a + 1):
            place, value = places[b], values[b]
            for k in range(4):
                sums[k] = rows[k][place] + factors[k] * value
            for k in range(4):
                rows[k][place] = sums[k]
        for b in range(1, 4):
            for k in range(b, 4):
                rows[k][places[a + b]] += factors[k] * values[a + b]


cdef class Selection:
    """Some lines of a matrix, and some positions in each of them, all distinct."""

    cdef Lines source
    cdef bint by_column
    cdef const Py_ssize_t[::1] lines, positions
    # Each position's place in the selection, or -1; and the arrays of the `run` last read.
    cdef int32_t[::1] slots, places, owners
    cdef double[::1] values
    cdef Run run
    cdef Py_ssize_t work
    # Whether the positions are consecutive, so that a dense line is read as vectors.
    cdef bint is_run
    # If they are, and few, as in a fold's test rows: the length from which a line is bisected,
    # and the first position after them.
    cdef Py_ssize_t bisected, past_positions
    # Whether the lines are too far apart, or too many, for the processor to foresee them.
    cdef bint looks_ahead

    def __cinit__(
        self, Lines source not None, bint by_column,
        const Py_ssize_t[::1] lines not None, const Py_ssize_t[::1] positions not None,
    ):
        cdef Py_ssize_t i
        require_below(lines, source.count)
        require_below(positions, source.width)
        self.source, self.by_column = source, by_column
        self.lines, self.positions = lines, positions
        self.is_run = positions.shape[0] > 0
        for i in range(1, positions.shape[0]):
            self.is_run &= positions[i] == positions[0] + i
        is_narrow = self.is_run and source.is_sorted and 2 * positions.shape[0] <= source.width
        self.bisected = SHORTEST_BISECTED if is_narrow else source.width + 1
        self.past_positions = positions[0] + positions.shape[0] if is_narrow else 0
        self.looks_ahead = source.streamed or FAR_APART * lines.shape[0] < source.count
        for i in range(1, lines.shape[0]):
            self.looks_ahead |= lines[i] < lines[i - 1]
        if not source.dense:
            self.values = np.empty(RUN + source.width)
            self.places = np.empty(RUN + source.width, dtype=np.int32)
            self.owners = np.empty(RUN + source.width, dtype=np.int32)
            self.run = Run(&self.values[0], &self.owners[0], &self.places[0], 0)
            self.slots = np.full(source.width, -1, dtype=np.int32)
            for i in range(positions.shape[0]):
                self.slots[positions[i]] = i

    cdef Py_ssize_t read_run(self, Py_ssize_t i, Py_ssize_t end, int64_t* sizes) except -1 nogil:
        """Fill `run` from the sparse lines from i on, before `end`. Returns the next one.

        `sizes` gets the number of entries of each line read.
        """
        cdef Py_ssize_t line, start, stop, size, swept = 0
        cdef const int32_t* slots = &self.slots[0]
        cdef Run run = self.run
        run.size = 0
        while i < end and swept < RUN:
            line = self.lines[i]
            start, stop = self.source.starts[line], self.source.starts[line + 1]
            if stop - start > self.source.width:
                raise ValueError("A line stores a position twice.")
            if stop - start >= self.bisected:
                start = first_from(self.source, start, stop, self.positions[0])
                stop = first_from(self.source, start, stop, self.past_positions)
            elif self.looks_ahead and i + self.source.lead < self.lines.shape[0]:
                fetch(self.source, self.lines[i + self.source.lead])
            if self.source.usual:
                size = pick(self.source, start, stop, slots, i, run, True)
            else:
                size = pick(self.source, start, stop, slots, i, run, False)
            sizes[0], run.size = size - run.size, size
            i, sizes, swept = i + 1, sizes + 1, swept + 1 + stop - start
        self.run.size = run.size
        tick(&self.work, 4 * swept)
        return i

    cdef inline Py_ssize_t read(self, Py_ssize_t i) except -1 nogil:
        """Fill `places` and `values` from sparse line i alone; returns how many."""
        cdef int64_t size
        self.read_run(i, i + 1, &size)
        return size

    cdef int copy_dense(
        self, const floating* values, const double[::1] shift, const double[::1] scale,
        bint transpose, copied* out,
    ) except -1 nogil:
        cdef Py_ssize_t i, k, size, first = 0, count = self.lines.shape[0]
        cdef Py_ssize_t width = self.positions.shape[0]
        cdef const Py_ssize_t* positions = &self.positions[0]
        cdef const floating* lines[GROUP]
        cdef bint by_column = self.by_column, is_run = self.is_run
        while first < count:
            size = min(<Py_ssize_t>GROUP, count - first)
            for i in range(size):
                lines[i] = values + self.lines[first + i] * self.source.width
            for k in range(width if transpose else 0):
                for i in range(size):
                    out[k * count + first + i] = adjusted(
                        lines[i][positions[k]], shift, scale, first + i, k, by_column
                    )
            for i in range(0 if transpose else size):
                for k in range(width):
                    out[(first + i) * width + k] = adjusted(
                        lines[i][positions[0] + k if is_run else positions[k]], shift, scale,
                        first + i, k, by_column,
                    )
            tick(&self.work, 2 * size * width)
            first += size
        return 0

    cdef int fill_dense(
        self, const double[::1] shift, const double[::1] scale, bint transpose, copied* out
    ) except -1 nogil:
        cdef Py_ssize_t i, k, count = self.lines.shape[0], width = self.positions.shape[0]
        cdef Py_ssize_t start, stride = count if transpose else 1
        cdef bint by_column = self.by_column
        if self.source.dense and self.source.single:
            return self.copy_dense(&self.source.values32[0], shift, scale, transpose, out)
        if self.source.dense:
            return self.copy_dense(&self.source.values64[0], shift, scale, transpose, out)
        for i in range(count):
            start = i if transpose else i * width
            for k in range(width):
                out[start + k * stride] = adjusted(0, shift, scale, i, k, by_column)
            for k in range(self.read(i)):
                out[start + self.places[k] * stride] = adjusted(
                    self.values[k], shift, scale, i, self.places[k], by_column
                )
            tick(&self.work, 2 * width)
        return 0

    cdef int require(self, shift, scale) except -1:
        require_length(self.lines.shape[0], (shift if self.by_column else scale,))
        return require_length(self.positions.shape[0], (scale if self.by_column else shift,))

    def counts(self):
        """The entries stored in each line and in each position."""
        require_sparse(self.source)
        result = np.empty(len(self.lines), np.int64), np.zeros(len(self.positions), np.int64)
        cdef int64_t[::1] per_line = result[0], per_position = result[1]
        cdef Py_ssize_t i = 0, k, count = self.lines.shape[0]
        cdef const int32_t* places = self.run.places
        with nogil:
            while i < count:
                i = self.read_run(i, count, &per_line[i])
                for k in range(self.run.size):
                    per_position[places[k]] += 1
        return result

    def dense(
        self, const double[::1] shift not None, const double[::1] scale not None,
        bint transpose, bint single,
    ):
        """The selection as a flat dense array, line by line or else position by position."""
        self.require(shift, scale)
        cdef Py_ssize_t count = self.lines.shape[0], width = self.positions.shape[0]
        result = np.empty(count * width, dtype=np.float32 if single else np.float64)
        if not result.size:
            return result
        cdef float[::1] out32 = result if single else None
        cdef double[::1] out64 = None if single else result
        with nogil:
            if single:
                self.fill_dense(shift, scale, transpose, &out32[0])
            else:
                self.fill_dense(shift, scale, transpose, &out64[0])
        return result

    def sparse(
        self, const double[::1] shift not None, const double[::1] scale not None, bint transpose,
        counts,
    ):
        """The selection as `(values, indices, starts)`. Only stored entries are shifted.

        `counts` are those per position if `transpose`; otherwise only their sum matters.
        """
        self.require(shift, scale)
        require_sparse(self.source)
        if transpose:
            require_length(self.positions.shape[0], (counts,))
        cdef bint single = self.source.single
        cdef bint is_adjusted = np.any(shift) or (np.asarray(scale) != 1).any()
        cdef Py_ssize_t i = 0, written = 0, total = np.sum(counts), count = self.lines.shape[0]
        values = np.empty(total, dtype=np.float32 if single else np.float64)
        indices, sizes = np.empty(total, dtype=np.int32), np.empty(count, dtype=np.int64)
        cdef float[::1] out32 = values if single else None
        cdef double[::1] out64 = None if single else values
        cdef int32_t[::1] out_index = indices
        starts = starts_of(counts) if transpose else None
        cdef int64_t[::1] per_line = sizes, cursors = starts.copy() if transpose else None
        with nogil:
            while i < count:
                i = self.read_run(i, count, &per_line[i])
                if not self.run.size:
                    continue
                if written + self.run.size > total:
                    raise ValueError("The counts do not match the selection.")
                if is_adjusted:
                    adjust(self.run, shift, scale, self.by_column)
                if transpose and single:
                    scatter(self.run, &cursors[0], total, &out32[0], &out_index[0])
                elif transpose:
                    scatter(self.run, &cursors[0], total, &out64[0], &out_index[0])
                elif single:
                    append(self.run, &out32[written], &out_index[written])
                else:
                    append(self.run, &out64[written], &out_index[written])
                written += self.run.size
        return values, indices, starts if transpose else starts_of(sizes)

    def gram(
        self, const double[::1] shift not None, const double[::1] weights not None, Py_ssize_t known
    ):
        """With the lines as the rows of A: rows `known:` of A' diag(weights) A, and A' weights.

        Only stored entries are shifted.
        """
        cdef Py_ssize_t i, a, b, size, column, width = self.positions.shape[0]
        require_sparse(self.source)
        require_length(self.lines.shape[0], (weights,))
        require_length(width, (shift,))
        if not 0 <= known <= width:
            raise ValueError("More known columns than columns.")
        result = np.zeros((width - known, width)), np.zeros(width)
        cdef double[:, ::1] out = result[0]
        cdef double[::1] sums = result[1], values = self.values
        cdef int32_t[::1] places = self.places
        cdef double factor
        cdef bint is_shifted = np.any(shift)
        with nogil:
            for i in range(self.lines.shape[0]):
                size = self.read(i)
                tick(&self.work, size * size)
                for a in range(size if is_shifted else 0):
                    values[a] -= shift[places[a]]
                if not known:
                    add_pairs(out, places, values, size, weights[i])
                for a in range(size):
                    factor, column = weights[i] * values[a], places[a] - known
                    sums[places[a]] += factor
                    for b in range(size if known and column >= 0 else 0):
                        out[column, places[b]] += factor * values[b]
            if not known:
                add_mirror(out, 0)
        return result

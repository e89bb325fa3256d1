# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Sub-matrices and sparse Gram matrices. An entry is `(value - shift[column]) * scale[row]`."""

import numpy as np

from cython cimport floating
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t

from sklearn_coder.kernels.lines cimport (
    Lines, add_mirror, entry, fetch, first_from, index_at, length, require_below, require_length,
    tick,
)
from sklearn_coder.kernels.processor cimport prefetch

ctypedef fused copied:
    float
    double

cdef enum:
    # Dense lines are copied in groups of this many, so that a transposed copy fills cache lines.
    GROUP = 8

# A shorter line is read whole in less time than it takes to find a part of it.
cdef Py_ssize_t SHORTEST_BISECTED = 100


cdef int require_sparse(Lines lines) except -1:
    if lines.dense:
        raise ValueError("This needs a sparse matrix.")
    return 0


cdef inline Py_ssize_t pick(
    Lines source, Py_ssize_t start, Py_ssize_t stop, const int32_t[::1] slots, int32_t[::1] places,
    double[::1] values, bint usual,
) noexcept nogil:
    """Copy the sparse entries that have a slot. `places` and `values` have room for them all."""
    cdef Py_ssize_t k, index, found = 0
    cdef int32_t slot
    # Every entry is written and only the wanted ones are kept, which spares a branch.
    for k in range(start, stop):
        index, values[found] = entry(source, k, start, usual)
        places[found] = slot = slots[index]
        found += slot >= 0
    return found


cdef inline double adjusted(
    double value, const double[::1] shift, const double[::1] scale, Py_ssize_t line,
    Py_ssize_t position, bint by_column,
) noexcept nogil:
    if by_column:
        return (value - shift[line]) * scale[position]
    return (value - shift[position]) * scale[line]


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
    # Each position's place in the selection, or -1; and the line last read, as places and values.
    cdef int32_t[::1] slots, places
    cdef double[::1] values
    cdef Py_ssize_t work
    # Whether the positions are consecutive, so that a dense line is read as vectors.
    cdef bint is_run
    # If they are, and few, as in a fold's test rows: the length from which a line is bisected.
    cdef Py_ssize_t bisected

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
        if not source.dense:
            self.values = np.empty(source.width)
            self.places = np.empty(source.width, dtype=np.int32)
            self.slots = np.full(source.width, -1, dtype=np.int32)
            for i in range(positions.shape[0]):
                self.slots[positions[i]] = i

    cdef Py_ssize_t read(self, Py_ssize_t i) except -1 nogil:
        """Fill `places` and `values` from sparse line i of the selection; returns how many."""
        cdef Py_ssize_t line = self.lines[i]
        cdef Py_ssize_t start = self.source.starts[line], stop = self.source.starts[line + 1]
        if stop - start > self.source.width:
            raise ValueError("A line stores a position twice.")
        if stop - start >= self.bisected:
            start = first_from(self.source, start, stop, self.positions[0])
            stop = first_from(self.source, start, stop, self.positions[0] + self.positions.shape[0])
        elif i + self.source.lead < self.lines.shape[0]:
            fetch(self.source, self.lines[i + self.source.lead])
        tick(&self.work, 4 * (stop - start))
        if self.source.usual:
            return pick(self.source, start, stop, self.slots, self.places, self.values, True)
        return pick(self.source, start, stop, self.slots, self.places, self.values, False)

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
            starts = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
        else:
            starts = np.zeros(self.lines.shape[0] + 1, dtype=np.int64)
        cdef bint single = self.source.single, is_shifted = np.any(shift)
        cdef Py_ssize_t i, k, size, target, written = 0, total = np.sum(counts)
        values = np.empty(total, dtype=np.float32 if single else np.float64)
        indices = np.empty(total, dtype=np.int32)
        cdef float[::1] out32 = values if single else None
        cdef double[::1] out64 = None if single else values
        cdef int32_t[::1] out_index = indices
        cdef int64_t[::1] cursor = starts.copy() if transpose else starts
        cdef const int32_t[::1] places = self.places
        cdef double[::1] line = self.values
        with nogil:
            for i in range(self.lines.shape[0]):
                size = self.read(i)
                if self.by_column or is_shifted or scale[i] != 1:
                    for k in range(size):
                        line[k] = adjusted(line[k], shift, scale, i, places[k], self.by_column)
                if transpose:
                    # Each entry goes to another part of memory, so ask for all those parts at once.
                    for k in range(size):
                        target = cursor[places[k]]
                        if not 0 <= target < total:
                            raise ValueError("The counts do not match the selection.")
                        prefetch(<void*>&out32[target] if single else <void*>&out64[target])
                        prefetch(&out_index[target])
                    for k in range(size):
                        target = min(cursor[places[k]], total - 1)
                        cursor[places[k]], out_index[target] = target + 1, i
                        if single:
                            out32[target] = line[k]
                        else:
                            out64[target] = line[k]
                    continue
                if written + size > total:
                    raise ValueError("The counts do not match the selection.")
                for k in range(size):
                    out_index[written + k] = places[k]
                if single:
                    for k in range(size):
                        out32[written + k] = line[k]
                else:
                    for k in range(size):
                        out64[written + k] = line[k]
                written += size
                cursor[i + 1] = written
        return values, indices, starts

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


def renumbered(Lines source not None, const int32_t[::1] places not None):
    """The indices of sparse lines, each replaced by its entry of `places`."""
    require_length(source.width, (places,))
    require_sparse(source)
    result = np.empty(source.nnz, dtype=np.int32)
    cdef int32_t[::1] out = result
    cdef Py_ssize_t k
    with nogil:
        for k in range(source.nnz):
            out[k] = places[index_at(source, k, 0)]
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

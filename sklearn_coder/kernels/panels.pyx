# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""The weighted Gram matrix of sparse columns, by way of dense panels.

Within a slab of rows, a few columns at a time are spread into a panel. Each entry of a later
column then meets its row of the panel as vectors, and the sums stay in registers.
"""

import numpy as np

from libc.stdint cimport int32_t

from sklearn_coder.kernels.lines cimport (
    Lines, add_mirror, aligned_zeros, entry, fetch_after, first_from, length, require_below,
    require_length, tick,
)
from sklearn_coder.kernels.processor cimport QUAD_OF_ZEROS, Quad, hot_void, quad_axpy, quad_join

cdef enum:
    # Two sets of sums over so many columns fill half the registers.
    PANEL = 16
    QUADS = PANEL // 4


cdef struct Slab:
    # Column j has room from `starts[j]` to the next start, and entries up to `stops[j]`: their
    # values, and where their rows begin in the panel.
    Py_ssize_t* starts
    Py_ssize_t* stops
    double* values
    int32_t* places
    double* panel
    # The weights of its rows, and the columns' shifts and places in the result.
    double* weights
    const double* shift
    const Py_ssize_t* order
    Py_ssize_t width


cdef inline Py_ssize_t take_rows(
    Slab slab, const double[::1] weights, int32_t[::1] places, Py_ssize_t row, Py_ssize_t height
) noexcept nogil:
    """Give `places` to up to `height` rows with a weight, from `row` on. Returns the next row."""
    cdef Py_ssize_t size = 0
    while size < height and row < weights.shape[0]:
        slab.weights[size], places[row] = weights[row], size * PANEL if weights[row] != 0 else -1
        size, row = size + (weights[row] != 0), row + 1
    return row


cdef inline Py_ssize_t take_column(
    Slab slab, Py_ssize_t j, Lines lines, Py_ssize_t k, Py_ssize_t stop, Py_ssize_t end,
    const int32_t[::1] places, bint usual,
) except -1 nogil:
    """Copy column j's entries from k on that lie before row `end`. Returns the next entry."""
    cdef Py_ssize_t row, found = slab.starts[j], full = slab.starts[j + 1]
    cdef double value, shift = slab.shift[j]
    while k < stop:
        row, value = entry(lines, k, 0, usual)
        if row >= end:
            break
        if found == full:
            raise ValueError("The counts do not match the columns.")
        slab.places[found], slab.values[found] = places[row], value - shift
        found, k = found + (places[row] >= 0), k + 1
    slab.stops[j] = found
    return k


cdef inline int take_row(
    Slab slab, Lines lines, Py_ssize_t row, int32_t place, const int32_t[::1] slots, bint usual
) except -1 nogil:
    """Copy a row's entries. Those of other columns all go to one spare column after the last."""
    cdef Py_ssize_t j, k, found
    cdef double value
    for k in range(lines.starts[row], lines.starts[row + 1]):
        j, value = entry(lines, k, 0, usual)
        j = slots[j]
        found = slab.stops[j]
        if found == slab.starts[j + 1]:
            raise ValueError("The counts do not match the columns.")
        slab.places[found], slab.values[found] = place, value - slab.shift[j]
        slab.stops[j] = found + (j < slab.width)
    return 0


cdef inline void add_row(Quad* sums, Slab* slab, Py_ssize_t k) noexcept nogil:
    cdef Py_ssize_t q
    for q in range(QUADS):
        quad_axpy(sums[q], slab.values[k], slab.panel + slab.places[k] + 4 * q)


cdef inline void meet(Slab* slab, Py_ssize_t j, double* products) noexcept nogil:
    """Column j's products with the panel's columns."""
    cdef Py_ssize_t k, q, start = slab.starts[j], stop = slab.stops[j]
    cdef Quad[QUADS] sums, others
    for q in range(QUADS):
        sums[q] = others[q] = QUAD_OF_ZEROS
    for k in range(start, stop - 1, 2):
        add_row(sums, slab, k)
        add_row(others, slab, k + 1)
    if (stop - start) & 1:
        add_row(sums, slab, stop - 1)
    for q in range(QUADS):
        quad_join(sums[q], others[q])
        (<Quad*>products)[q] = sums[q]


cdef hot_void add_panel(
    Slab slab, Py_ssize_t first, Py_ssize_t known, double* gram, double* sums
) noexcept nogil:
    """Add what the panel from column `first` on gives to the sums and to one side of the matrix.

    The entries within a row of the matrix are left in the slab's order.
    """
    cdef Py_ssize_t j, k, last = min(first + PANEL, slab.width)
    cdef double[PANEL] products
    cdef double weighted, total
    cdef double* row
    for j in range(first, last):
        total = 0
        for k in range(slab.starts[j], slab.stops[j]):
            weighted = slab.weights[<size_t>slab.places[k] // PANEL] * slab.values[k]
            slab.panel[slab.places[k] + j - first], total = weighted, total + weighted
        sums[slab.order[j]] += total
    for j in range(max(first, known), slab.width):
        if slab.starts[j] < slab.stops[j]:
            meet(&slab, j, products)
            row = gram + (slab.order[j] - known) * slab.width
            for k in range(first, min(last, j + 1)):
                row[k] += products[k - first]
    for j in range(first, last):
        for k in range(slab.starts[j], slab.stops[j]):
            slab.panel[slab.places[k] + j - first] = 0


cdef void put_in_order(
    double[:, ::1] gram, const Py_ssize_t[::1] order, double[::1] spare
) noexcept nogil:
    cdef Py_ssize_t i, k
    for i in range(gram.shape[0]):
        for k in range(order.shape[0]):
            spare[k] = gram[i, k]
        for k in range(order.shape[0]):
            gram[i, order[k]] = spare[k]


cdef class Reader:
    """Copies one slab after another from some `columns` of a matrix that is stored either way."""

    cdef Lines lines
    cdef bint by_column
    cdef const double[::1] weights
    cdef const Py_ssize_t[::1] columns
    # If it is by column: where each row begins in the panel, or -1, and each column's next entry.
    cdef int32_t[::1] places
    cdef Py_ssize_t[::1] cursors
    # If it is by row: each column's place in the slab.
    cdef int32_t[::1] slots
    cdef Py_ssize_t row, last, work

    def __cinit__(self, Lines lines not None, bint by_column, columns, weights):
        require_below(columns, lines.count if by_column else lines.width)
        require_length(lines.width if by_column else lines.count, (weights,))
        self.lines, self.by_column, self.columns, self.weights = lines, by_column, columns, weights
        # A fold's rows are often a short run.
        self.last = len(weights)
        while self.row < self.last and self.weights[self.row] == 0:
            self.row += 1
        while self.row < self.last and self.weights[self.last - 1] == 0:
            self.last -= 1
        self.places = np.empty(self.last, np.int32)
        self.cursors = np.empty(len(columns), np.intp)
        self.slots = np.full(0 if by_column else lines.width, len(columns), np.int32)
        cdef Py_ssize_t j, line
        for j in range(self.columns.shape[0]):
            line = self.columns[j]
            if by_column:
                self.cursors[j] = first_from(
                    lines, lines.starts[line], lines.starts[line + 1], self.row
                )
            else:
                self.slots[line] = j

    cdef int read(self, Slab slab, Py_ssize_t height) except -1 nogil:
        cdef Py_ssize_t j, k, stop, row, first = self.row
        cdef const double[::1] weights = self.weights
        self.row = take_rows(slab, weights[:self.last], self.places, first, height)
        for j in range(slab.width if self.by_column else 0):
            k, stop = self.cursors[j], self.lines.starts[self.columns[j] + 1]
            if self.lines.usual:
                k = take_column(slab, j, self.lines, k, stop, self.row, self.places, True)
            else:
                k = take_column(slab, j, self.lines, k, stop, self.row, self.places, False)
            tick(&self.work, 2 * (k - self.cursors[j]))
            self.cursors[j] = k
        if self.by_column:
            return 0
        for j in range(slab.width + 1):
            slab.stops[j] = slab.starts[j]
        for row in range(first, self.row):
            if self.places[row] < 0:
                continue
            fetch_after(self.lines, row)
            if self.lines.usual:
                take_row(slab, self.lines, row, self.places[row], self.slots, True)
            else:
                take_row(slab, self.lines, row, self.places[row], self.slots, False)
            tick(&self.work, 4 * length(self.lines, row))
        return 0


def panel_gram(
    Lines lines not None, bint by_column, columns, counts, weights, shift, Py_ssize_t known,
    Py_ssize_t height,
):
    """With A = X[:, columns] - shift: rows `known:` of A' diag(weights) A, and A' weights.

    Only stored entries are shifted, of which the columns have at most `counts`. A slab has
    `height` rows.
    """
    cdef Py_ssize_t j, panel, work = 0, width = len(columns)
    require_length(width, (counts, shift))
    if lines.dense or (by_column and not lines.rises()) or not 0 < height < 2**20:
        raise ValueError("This needs sparse rows or sorted columns, and slabs of at least one row.")
    if not 0 <= known <= width:
        raise ValueError("More known columns than columns.")
    result = np.zeros((width - known, width)), np.zeros(width)
    if not width:
        return result
    # A column meets all those before it, so the longest go first.
    ordered = np.concatenate([np.arange(known), known + np.argsort(-counts[known:], kind="stable")])
    cdef const Py_ssize_t[::1] order = ordered, sizes = np.asarray(counts, np.intp)
    cdef Reader reader = Reader(lines, by_column, columns[ordered], weights)
    height = min(height, reader.last + 1)
    cdef Py_ssize_t[::1] starts = np.zeros(width + 2, np.intp), stops = np.empty(width + 1, np.intp)
    for j in range(width):
        # Every entry is written, even one that is not kept.
        starts[j + 1] = starts[j] + min(max(sizes[order[j]], 0), height) + 1
    starts[width + 1] = starts[width] + 1
    cdef double[::1] values = np.empty(starts[width + 1]), entries = aligned_zeros(height * PANEL)
    cdef double[::1] kept = np.empty(height), shifts = np.append(shift[ordered], 0.0)
    cdef int32_t[::1] places = np.empty(starts[width + 1], np.int32)
    cdef Slab slab = Slab(
        &starts[0], &stops[0], &values[0], &places[0], &entries[0], &kept[0], &shifts[0],
        &order[0], width,
    )
    cdef double[:, ::1] gram = result[0]
    cdef double[::1] sums = result[1]
    with nogil:
        while reader.row < reader.last:
            reader.read(slab, height)
            for panel in range((width + PANEL - 1) // PANEL):
                j = panel * PANEL
                add_panel(slab, j, known, &gram[0, 0] if known < width else NULL, &sums[0])
                tick(&work, 2 * (starts[width] - starts[j]))
        put_in_order(gram, order, shifts)
        add_mirror(gram, known)
    return result

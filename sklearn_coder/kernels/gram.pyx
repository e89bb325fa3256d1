# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""The weighted Gram matrix of some dense columns, summed over slabs of rows that stay in cache."""

import numpy as np

from cython cimport floating
from libc.math cimport sqrt
from scipy.linalg.cython_blas cimport dgemm, dgemv, dsyrk

from sklearn_coder.kernels.lines cimport Lines, aligned_zeros, require_below, require_length, tick
from sklearn_coder.kernels.processor cimport (
    QUAD_OF_ZEROS, Quad, hot_void, quad_add, quad_once, quad_sums, vector_bits,
)

#: Tiles beat BLAS on up to this many new columns. They need 256-bit vectors, and BLAS catches up
#: sooner where it has wider ones.
MOST_TILED = {0: 0, 256: 256, 512: 80}[vector_bits()]
# Multiply-adds on a slab between two entries counted towards a look at Ctrl-C.
cdef Py_ssize_t PRODUCTS_PER_TICK = 16


cdef struct Slab:
    # `width` columns of `size` entries, which is a multiple of 4, and then one of the rows' scales.
    double* values
    int width, size, stride
    # Where each of its rows, and each of its columns, starts in X.
    Py_ssize_t* rows
    const Py_ssize_t* columns
    const double* shift


cdef inline double* column(Slab* slab, Py_ssize_t j) noexcept nogil:
    return slab.values + j * slab.stride


cdef inline Py_ssize_t take_rows(
    Slab* slab, const double[::1] weights, Py_ssize_t row, Py_ssize_t height, Py_ssize_t step
) noexcept nogil:
    """Take up to `height` rows that have a weight, from `row` on. Returns the row after them."""
    cdef double* scales = column(slab, slab.width)
    cdef Py_ssize_t i, size = 0
    cdef double weight = 0, root = 0
    while size < height and row < weights.shape[0]:
        slab.rows[size], scales[size] = row * step, weights[row]
        size, row = size + (weights[row] != 0), row + 1
    for i in range(size):
        if scales[i] != weight:
            weight, root = scales[i], sqrt(scales[i])
        scales[i] = root
    while size & 3:
        slab.rows[size], scales[size] = slab.rows[0], 0
        size += 1
    slab.size = size
    return row


cdef inline void copy_four(
    const floating* values, const Py_ssize_t* rows, double shift, const double* scales, double* out
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double[4] four
    cdef Quad scaled = QUAD_OF_ZEROS
    for k in range(4):
        four[k] = values[rows[k]] - shift
    quad_add(scaled, four, scales)
    (<Quad*>out)[0] = scaled


cdef hot_void fill(Slab slab, const floating* values, bint by_column) noexcept nogil:
    """Copy the slab's entries, shifted and scaled, in the order in which X stores them."""
    cdef const double* scales = column(&slab, slab.width)
    cdef const floating* source
    cdef double* out
    cdef double shift
    cdef Py_ssize_t i, j, k
    cdef Py_ssize_t[4] rows
    cdef bint is_run = scales[slab.size - 1] != 0
    is_run &= slab.rows[slab.size - 1] - slab.rows[0] == slab.size - 1
    if by_column:
        for j in range(slab.width):
            source, shift, out = values + slab.columns[j], slab.shift[j], column(&slab, j)
            if is_run:
                source += slab.rows[0]
                for i in range(slab.size):
                    out[i] = (source[i] - shift) * scales[i]
            else:
                for i in range(0, slab.size, 4):
                    copy_four(source, slab.rows + i, shift, scales + i, out + i)
        return
    for i in range(0, slab.size, 4):
        for k in range(4):
            rows[k] = slab.rows[i + k]
        for j in range(slab.width):
            out = column(&slab, j) + i
            copy_four(values + slab.columns[j], rows, slab.shift[j], scales + i, out)


cdef inline void tile(Slab* slab, Py_ssize_t i, Py_ssize_t j, double* products) noexcept nogil:
    """The products of three columns from i on with four from j on, which fill the registers."""
    cdef Py_ssize_t a, b, at
    cdef const double* left[3]
    cdef const double* right[4]
    cdef Quad[12] sums
    cdef Quad[3] held
    cdef Quad entries
    for a in range(3):
        left[a] = column(slab, min(i + a, slab.width))
    for b in range(4):
        right[b] = column(slab, min(j + b, slab.width))
    for a in range(12):
        sums[a] = QUAD_OF_ZEROS
    for at in range(0, slab.size, 4):
        for a in range(3):
            held[a] = quad_once(left[a] + at)
        for b in range(4):
            entries = quad_once(right[b] + at)
            for a in range(3):
                quad_add(sums[4 * a + b], <double*>&held[a], <double*>&entries)
    for a in range(0, 12, 4):
        quad_sums(products + a, sums[a], sums[a + 1], sums[a + 2], sums[a + 3])


cdef hot_void add_by_tiles(Slab slab, Py_ssize_t known, double* gram, double* sums) noexcept nogil:
    """Add the slab to the sums, and to the Gram matrix's rows up to the diagonal at least."""
    cdef Py_ssize_t i, j, a, b
    cdef double[12] products
    cdef double* row
    for j in range(0, slab.width, 4):
        for i in range(max(j, known), slab.width + 1, 3):
            tile(&slab, i, j, products)
            for a in range(min(3, slab.width + 1 - i)):
                row = sums if i + a == slab.width else gram + (i + a - known) * slab.width
                for b in range(min(4, slab.width - j)):
                    row[j + b] += products[4 * a + b]


cdef void add_by_blas(Slab slab, int known, double* gram, double* sums) noexcept nogil:
    """The same as `add_by_tiles`."""
    cdef int added = slab.width - known, step = 1
    cdef double one = 1
    dgemv(
        "T", &slab.size, &slab.width, &one, slab.values, &slab.stride, column(&slab, slab.width),
        &step, &one, sums, &step,
    )
    if added:
        dsyrk(
            "U", "T", &added, &slab.size, &one, column(&slab, known), &slab.stride, &one,
            gram + known, &slab.width,
        )
    if added and known:
        dgemm(
            "T", "N", &known, &added, &slab.size, &one, slab.values, &slab.stride,
            column(&slab, known), &slab.stride, &one, gram, &slab.width,
        )


def dense_gram(
    Lines lines not None, bint by_column, const Py_ssize_t[::1] columns not None,
    const double[::1] weights not None, const double[::1] shift not None, int known, int height,
    bint by_tiles,
):
    """With A = X[:, columns] - shift: rows `known:` of A' diag(weights) A, and A' weights.

    A slab has `height` rows. BLAS packs it once more, so on few columns it is quicker `by_tiles`.
    """
    require_below(columns, lines.count if by_column else lines.width)
    require_length(lines.width if by_column else lines.count, (weights,))
    require_length(columns.shape[0], (shift,))
    if not lines.dense or not 0 < height < 2**30:
        raise ValueError("This needs a dense matrix, and slabs of at least one row.")
    if not 0 <= known <= columns.shape[0]:
        raise ValueError("More known columns than columns.")
    cdef Py_ssize_t i, k, row = 0, work = 0, width = columns.shape[0]
    result = np.zeros((width - known, width)), np.zeros(width)
    if not width:
        return result
    # An odd number of cache lines keeps the columns out of each other's cache sets.
    cdef Py_ssize_t stride = (min(height, weights.shape[0]) + 7) & ~7 | 8
    cdef double[:, ::1] gram = result[0]
    cdef double* out = &gram[0, 0] if known < width else NULL
    cdef double[::1] sums = result[1], values = aligned_zeros((width + 1) * stride)
    cdef Py_ssize_t[::1] rows = np.empty(stride, np.intp)
    cdef Py_ssize_t[::1] starts = np.multiply(columns, lines.width if by_column else 1)
    cdef Slab slab = Slab(&values[0], width, 0, stride, &rows[0], &starts[0], &shift[0])
    with nogil:
        while True:
            row = take_rows(&slab, weights, row, height, 1 if by_column else lines.width)
            if not slab.size:
                break
            if lines.single:
                fill(slab, &lines.values32[0], by_column)
            else:
                fill(slab, &lines.values64[0], by_column)
            if by_tiles:
                add_by_tiles(slab, known, out, &sums[0])
            else:
                add_by_blas(slab, known, out, &sums[0])
            tick(&work, slab.size * width * (2 + (width - known) // PRODUCTS_PER_TICK))
        for i in range(width - known):
            for k in range(i):
                gram[k, known + i] = gram[i, known + k]
    return result

# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Running sums over the blocks of a sweep in the saddle form."""

cdef enum:
    # The most rows in a block.
    BLOCK_ROWS = 256
    # Features go in shorter blocks, whose `Sums` take less time to clear and add up.
    BLOCK_FEATURES = BLOCK_ROWS // 2


cdef struct Sums:
    # Two sums, kept apart for each place in a block, so that a loop over it is vector arithmetic.
    double[BLOCK_ROWS] squares, others


cdef inline void clear(Sums* sums, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(size):
        sums.squares[k] = sums.others[k] = 0


cdef inline (double, double) totals(const Sums* sums, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t k
    cdef double squares = 0, others = 0
    for k in range(size):
        squares, others = squares + sums.squares[k], others + sums.others[k]
    return squares, others

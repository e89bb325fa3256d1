# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Products of four dense lines with each other and with a residual, for `steps`."""

from cython cimport floating

from sklearn_coder.kernels.processor cimport (
    QUAD_OF_ZEROS, Quad, add_entries, add_entries_times, prefetch, quad_add, quad_once, quad_sums,
    quad_widened,
)

cdef enum:
    # After this many entries of a line, the processor foresees the rest by itself.
    HEAD = 128


cdef struct Ends:
    # A line's last 1 to 4 entries, after its `body`, are read as the four from `last` on, times
    # `mask`. The residual's are kept apart, since a load that spans two fresh stores would stall.
    double[4] mask, residual, frozen
    Py_ssize_t body, last


cdef inline void take_ends(
    Ends* ends, const double[::1] residual, const double[::1] frozen
) noexcept nogil:
    """The vectors must have at least four entries."""
    cdef Py_ssize_t k
    ends.body, ends.last = (residual.shape[0] - 1) & ~3, residual.shape[0] - 4
    for k in range(4):
        ends.mask[k], ends.residual[k] = ends.last + k >= ends.body, residual[ends.last + k]
        ends.frozen[k] = ends.mask[k] * frozen[ends.last + k]


cdef inline void return_ends(Ends* ends, double[::1] residual) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(ends.body, residual.shape[0]):
        residual[k] = ends.residual[k - ends.last]


cdef inline Quad loaded(const floating* at) noexcept nogil:
    if floating is double:
        return quad_once(at)
    else:
        return quad_widened(at)


cdef inline Quad masked(Ends* ends, const floating* at) noexcept nogil:
    cdef Quad result = QUAD_OF_ZEROS
    add_entries_times(&result, at, ends.mask)
    return result


cdef inline void add_products(
    Quad* sums, const floating** lines, Py_ssize_t count, Py_ssize_t at, const double* other
) noexcept nogil:
    cdef Py_ssize_t line
    for line in range(count):
        add_entries_times(sums + line, lines[line] + at, other)


cdef inline void cross(const floating** lines, Ends* ends, double* out) noexcept nogil:
    """The product of lines m and k, for m < k, goes to `out[k * (k - 1) / 2 + m]`, of eight."""
    cdef Py_ssize_t at, k
    cdef Quad[6] sums
    cdef Quad entries
    for k in range(6):
        sums[k] = QUAD_OF_ZEROS
    for k in range(1, 4):
        entries = masked(ends, lines[k] + ends.last)
        add_products(sums + k * (k - 1) // 2, lines, k, ends.last, <double*>&entries)
    for at in range(0, ends.body, 4):
        for k in range(1, 4):
            entries = loaded(lines[k] + at)
            add_products(sums + k * (k - 1) // 2, lines, k, at, <double*>&entries)
    quad_sums(out, sums[0], sums[1], sums[2], sums[3])
    quad_sums(out + 4, sums[4], sums[5], sums[4], sums[5])


cdef inline void add_both(
    Quad* sums, const floating** lines, Py_ssize_t at, const double* live, const double* frozen
) noexcept nogil:
    cdef Py_ssize_t line
    cdef Quad entries, first = (<Quad*>live)[0], second = (<Quad*>frozen)[0]
    for line in range(4):
        entries = loaded(lines[line] + at)
        quad_add(sums[line], <double*>&entries, <double*>&first)
        quad_add(sums[4 + line], <double*>&entries, <double*>&second)


cdef inline void read_four(
    const floating** lines, Ends* ends, const double* residual, const double* frozen,
    double* with_residual, double* with_frozen,
) noexcept nogil:
    cdef Py_ssize_t at
    cdef Quad[8] sums
    cdef Quad end = masked(ends, &ends.residual[0])
    for at in range(8):
        sums[at] = QUAD_OF_ZEROS
    add_both(sums, lines, ends.last, <double*>&end, ends.frozen)
    for at in range(0, ends.body, 4):
        add_both(sums, lines, at, residual + at, frozen + at)
    quad_sums(with_residual, sums[0], sums[1], sums[2], sums[3])
    quad_sums(with_frozen, sums[4], sums[5], sums[6], sums[7])


cdef inline void fetch_four(const floating** lines, Py_ssize_t width) noexcept nogil:
    """Start loading the lines. Each cache line that is asked for brings its neighbour along."""
    cdef Py_ssize_t at, line
    for at in range(0, min(width, HEAD), 16):
        for line in range(4):
            prefetch(lines[line] + at)


cdef inline void add_quads(
    const floating** lines, const double* factors, Py_ssize_t at, double* target
) noexcept nogil:
    cdef Py_ssize_t line
    cdef Quad sums = (<Quad*>target)[0]
    for line in range(4):
        add_entries(&sums, factors[line], lines[line] + at)
    (<Quad*>target)[0] = sums


cdef inline void add_four(
    const floating** lines, Ends* ends, const double* factors, double* residual
) noexcept nogil:
    cdef Py_ssize_t at
    add_quads(lines, factors, ends.last, ends.residual)
    for at in range(0, ends.body, 4):
        add_quads(lines, factors, at, residual + at)

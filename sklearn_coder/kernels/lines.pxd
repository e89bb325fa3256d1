# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
from cython cimport floating
from libc.stdint cimport int32_t, int64_t
from scipy.linalg.cython_blas cimport daxpy, ddot

from sklearn_coder.kernels.processor cimport PAIR_OF_ZEROS, Pair, pair_part, pair_plus, prefetch

ctypedef fused integer:
    int32_t
    int64_t

cdef enum:
    # Entries swept between two looks at Ctrl-C: some tens of milliseconds.
    WORK_PER_CHECKPOINT = 20000000
    # Shorter dense lines are done before a BLAS call would have started.
    SHORTEST_BLAS_LINE = 64
    # A sweep asks for its entry of a long vector this many entries before it needs it.
    AHEAD = 256
    # The processor foresees a line after so many entries. More would only crowd the cache.
    MOST_FETCHED = 256
    # A sweep asks for a line at most this many lines before it needs it.
    LONGEST_LEAD = 32


cdef class Lines:
    cdef readonly Py_ssize_t count, width, nnz
    # `usual` is sparse float64 with 32-bit indices, which gets loops of its own.
    cdef bint dense, single, wide, usual
    # Whether `rises` has been tested, and found to hold.
    cdef bint is_tested, is_sorted
    # How many lines ahead a sweep should `fetch`; 0 if they are in cache.
    cdef Py_ssize_t lead
    # Whether they are so many that even a sweep in order gains from that; and whether, besides,
    # they are `usual` and index a vector that is too long for the cache.
    cdef bint streamed, scattered
    # The addresses of the sparse arrays, and the bytes of an entry in each.
    cdef size_t first_value, first_index, value_size, index_size
    cdef const int64_t[::1] starts
    cdef const float[::1] values32
    cdef const double[::1] values64
    cdef const int32_t[::1] indices32
    cdef const int64_t[::1] indices64


cdef object aligned_zeros(Py_ssize_t size)
cdef int let_interrupt() except -1 nogil
cdef int require_length(Py_ssize_t length, tuple arrays) except -1
cdef int require_below(const Py_ssize_t[::1] indices, Py_ssize_t limit) except -1
# What BLAS lacks: float32 entries with float64 sums.
cdef double mixed_dot(const float* values, Py_ssize_t width, const double* v) noexcept nogil
cdef void mixed_axpy(const float* values, Py_ssize_t width, double factor, double* v) noexcept nogil


cdef inline int require_sparse(Lines lines) except -1:
    if lines.dense:
        raise ValueError("This needs a sparse matrix.")
    return 0


cdef inline int tick(Py_ssize_t* work, Py_ssize_t amount) except -1 nogil:
    work[0] += amount + 4
    if work[0] > WORK_PER_CHECKPOINT:
        work[0] = 0
        let_interrupt()
    return 0


cdef inline double clip(double value, double lower, double upper) noexcept nogil:
    value = value if value > lower else lower
    return value if value < upper else upper


cdef inline double shrink(double value, double step, double l1, double l2) noexcept nogil:
    """The prox of step * (l1 |x| + l2 x^2 / 2)."""
    value -= clip(value, -step * l1, step * l1)
    return value * (1 / (1 + step * l2)) if l2 != 0 else value


cdef inline Py_ssize_t length(Lines a, Py_ssize_t line) noexcept nogil:
    return a.starts[line + 1] - a.starts[line]


cdef inline double value_at(Lines a, Py_ssize_t k) noexcept nogil:
    return a.values32[k] if a.single else a.values64[k]


cdef inline Py_ssize_t index_at(Lines a, Py_ssize_t k, Py_ssize_t start) noexcept nogil:
    if a.dense:
        return k - start
    return a.indices64[k] if a.wide else a.indices32[k]


cdef inline (Py_ssize_t, double) entry(
    Lines a, Py_ssize_t k, Py_ssize_t start, bint usual
) noexcept nogil:
    """Entry k's position and value. With a constant for `usual`, the compiler drops the tests."""
    if usual:
        return a.indices32[k], a.values64[k]
    return index_at(a, k, start), value_at(a, k)


cdef inline Py_ssize_t first_from(
    Lines source, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t position
) noexcept nogil:
    """The first of some sorted entries that is at or after `position`, by bisection."""
    cdef Py_ssize_t middle
    while start < stop:
        middle = (start + stop) // 2
        if index_at(source, middle, 0) < position:
            start = middle + 1
        else:
            stop = middle
    return start


cdef inline void fetch_entries(Lines a, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    """Start loading these sparse entries, and those that follow them up to a multiple of 32.

    The surplus costs less than a mispredicted end of the loop would. It may be past the arrays.
    """
    cdef size_t values = a.first_value + start * a.value_size
    cdef size_t indices = a.first_index + start * a.index_size
    cdef Py_ssize_t part, left = min(stop - start, <Py_ssize_t>MOST_FETCHED)
    while True:
        for part in range(4):
            prefetch(<const void*>(values + 8 * part * a.value_size))
        for part in range(2):
            prefetch(<const void*>(indices + 16 * part * a.index_size))
        if left <= 32:
            break
        values, indices, left = values + 32 * a.value_size, indices + 32 * a.index_size, left - 32


cdef inline void fetch(Lines a, Py_ssize_t line) noexcept nogil:
    """Start loading a sparse line that a sweep will soon reach. It may be past the last."""
    if a.lead and line < a.count:
        fetch_entries(a, a.starts[line], a.starts[line + 1])


cdef inline void fetch_after(Lines a, Py_ssize_t line) noexcept nogil:
    """`fetch` for a sweep over all lines in order, which is now at this one."""
    if a.streamed:
        fetch(a, line + a.lead)


cdef inline void warm(Lines lines, Py_ssize_t k, const double* v, int stride) noexcept nogil:
    """Start loading the part of v that a sweep now at entry k of `scattered` lines will touch."""
    prefetch(v + stride * <Py_ssize_t>lines.indices32[min(k + AHEAD, lines.nnz - 1)])


cdef inline double dense_dot(
    const floating[::1] values, Py_ssize_t start, int width, const double[::1] v
) noexcept nogil:
    cdef int k, one = 1
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    if width >= SHORTEST_BLAS_LINE:
        if floating is double:
            return ddot(&width, <double*>&values[start], &one, <double*>&v[0], &one)
        else:
            return mixed_dot(&values[start], width, &v[0])
    for k in range(0, width - 3, 4):
        s0 += values[start + k] * v[k]
        s1 += values[start + k + 1] * v[k + 1]
        s2 += values[start + k + 2] * v[k + 2]
        s3 += values[start + k + 3] * v[k + 3]
    for k in range(width - width % 4, width):
        s0 += values[start + k] * v[k]
    return (s0 + s2) + (s1 + s3)


cdef inline void dense_axpy(
    const floating[::1] values, Py_ssize_t start, int width, double factor, double[::1] v
) noexcept nogil:
    cdef Py_ssize_t k
    cdef int one = 1
    if width >= SHORTEST_BLAS_LINE:
        if floating is double:
            daxpy(&width, &factor, <double*>&values[start], &one, &v[0], &one)
        else:
            mixed_axpy(&values[start], width, factor, &v[0])
        return
    for k in range(width):
        v[k] += factor * values[start + k]


cdef inline double sparse_dot(
    const floating[::1] values, const integer[::1] indices, Py_ssize_t start, Py_ssize_t stop,
    const double[::1] v,
) noexcept nogil:
    cdef Py_ssize_t k, odd = (stop - start) & 1
    if start == stop:
        return 0
    # Two sums hide an addition's latency. An odd first entry is multiplied in, to spare a branch.
    cdef double first = odd * (values[start] * v[indices[start]]), second = 0
    for k in range(start + odd, stop, 2):
        first += values[k] * v[indices[k]]
        second += values[k + 1] * v[indices[k + 1]]
    return first + second


cdef inline (double, double) sparse_dots(
    const floating[::1] values, const integer[::1] indices, Py_ssize_t start, Py_ssize_t stop,
    const double[::1] v, const double[::1] w,
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double first = 0, second = 0
    for k in range(start, stop):
        first += values[k] * v[indices[k]]
        second += values[k] * w[indices[k]]
    return first, second


cdef inline void sparse_axpy(
    const floating[::1] values, const integer[::1] indices, Py_ssize_t start, Py_ssize_t stop,
    double factor, double[::1] v,
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(start, stop):
        v[indices[k]] += factor * values[k]


cdef inline double dot(Lines a, Py_ssize_t line, const double[::1] v) noexcept nogil:
    """line . v, summed in double precision."""
    cdef Py_ssize_t start = a.starts[line], stop = a.starts[line + 1]
    if a.dense:
        if a.single:
            return dense_dot(a.values32, start, a.width, v)
        return dense_dot(a.values64, start, a.width, v)
    if a.single:
        if a.wide:
            return sparse_dot(a.values32, a.indices64, start, stop, v)
        return sparse_dot(a.values32, a.indices32, start, stop, v)
    if a.wide:
        return sparse_dot(a.values64, a.indices64, start, stop, v)
    return sparse_dot(a.values64, a.indices32, start, stop, v)


cdef inline (double, double) dots(
    Lines a, Py_ssize_t line, const double[::1] v, const double[::1] w
) noexcept nogil:
    """line . v and line . w, in one sweep of a sparse line."""
    cdef Py_ssize_t start = a.starts[line], stop = a.starts[line + 1]
    if a.dense or a.wide:
        return dot(a, line, v), dot(a, line, w)
    if a.single:
        return sparse_dots(a.values32, a.indices32, start, stop, v, w)
    return sparse_dots(a.values64, a.indices32, start, stop, v, w)


cdef inline void axpy(Lines a, Py_ssize_t line, double factor, double[::1] v) noexcept nogil:
    """v += factor * line."""
    cdef Py_ssize_t start = a.starts[line], stop = a.starts[line + 1]
    if a.dense:
        if a.single:
            dense_axpy(a.values32, start, a.width, factor, v)
        else:
            dense_axpy(a.values64, start, a.width, factor, v)
    elif a.single:
        if a.wide:
            sparse_axpy(a.values32, a.indices64, start, stop, factor, v)
        else:
            sparse_axpy(a.values32, a.indices32, start, stop, factor, v)
    elif a.wide:
        sparse_axpy(a.values64, a.indices64, start, stop, factor, v)
    else:
        sparse_axpy(a.values64, a.indices32, start, stop, factor, v)


cdef inline (double, double) sparse_pair_dots(
    const floating[::1] values, const integer[::1] indices, Py_ssize_t start, Py_ssize_t stop,
    const double[::1] pairs,
) noexcept nogil:
    cdef Py_ssize_t k, odd = (stop - start) & 1
    cdef Pair first = PAIR_OF_ZEROS, second = PAIR_OF_ZEROS
    if odd:
        first = pair_plus(first, values[start], &pairs[2 * <Py_ssize_t>indices[start]])
    for k in range(start + odd, stop, 2):
        first = pair_plus(first, values[k], &pairs[2 * <Py_ssize_t>indices[k]])
        second = pair_plus(second, values[k + 1], &pairs[2 * <Py_ssize_t>indices[k + 1]])
    return pair_part(first, 0) + pair_part(second, 0), pair_part(first, 1) + pair_part(second, 1)


cdef inline (double, double) pair_dots(
    Lines a, Py_ssize_t line, const double[::1] pairs
) noexcept nogil:
    """A sparse line's products with two vectors whose entries alternate in `pairs`."""
    cdef Py_ssize_t start = a.starts[line], stop = a.starts[line + 1]
    if a.single:
        if a.wide:
            return sparse_pair_dots(a.values32, a.indices64, start, stop, pairs)
        return sparse_pair_dots(a.values32, a.indices32, start, stop, pairs)
    if a.wide:
        return sparse_pair_dots(a.values64, a.indices64, start, stop, pairs)
    return sparse_pair_dots(a.values64, a.indices32, start, stop, pairs)


cdef inline void pair_axpy(
    Lines a, Py_ssize_t start, Py_ssize_t stop, double factor, double[::1] pairs, bint usual
) noexcept nogil:
    """Add a multiple of some sparse entries to the first of the two vectors in `pairs`."""
    cdef Py_ssize_t k, index, other_index, odd = (stop - start) & 1
    cdef double value, other_value
    if odd:
        index, value = entry(a, start, start, usual)
        pairs[2 * index] += factor * value
    for k in range(start + odd, stop, 2):
        index, value = entry(a, k, start, usual)
        other_index, other_value = entry(a, k + 1, start, usual)
        pairs[2 * index] += factor * value
        pairs[2 * other_index] += factor * other_value


cdef inline double inner(const double[::1] v, const double[::1] w) noexcept nogil:
    return dense_dot(v, 0, v.shape[0], w)


cdef inline void fill(double[::1] v, double value) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(v.shape[0]):
        v[k] = value


cdef inline void copy(const double[::1] source, double[::1] target) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(source.shape[0]):
        target[k] = source[k]


cdef inline void add_mirror(double[:, ::1] out, Py_ssize_t left) noexcept nogil:
    """In the square from column `left` on, add each entry off the diagonal to its mirror image."""
    cdef Py_ssize_t first, a, b, width = out.shape[0]
    # A cache line of rows at a time.
    for first in range(0, width, 8):
        for b in range(min(first + 8, width)):
            for a in range(max(first, b + 1), min(first + 8, width)):
                out[b, left + a] = out[a, left + b] = out[a, left + b] + out[b, left + a]

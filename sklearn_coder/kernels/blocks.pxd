# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Products with several lines at a time."""

from cython cimport floating

from sklearn_coder.kernels.lines cimport Lines, axpy, dot, fetch_after, sparse_axpy, sparse_dot
from sklearn_coder.kernels.processor cimport (
    QUAD_OF_ZEROS, Quad, add_entries, add_entries_times, prefetch, quad_deposit, quad_join,
    quad_sums,
)

cdef enum:
    # With fewer entries in a line, a whole block's sums are best kept in registers.
    NARROW = 16
    # A sweep over dense lines asks for its entries this many beyond the four lines that it is on.
    LEAD = 1024
    # A sweep takes lines in runs of about this many entries, and at most this many lines.
    RUN_ENTRIES = 4096
    LONGEST_RUN = 64


cdef inline Py_ssize_t run_length(Lines lines) noexcept nogil:
    """A multiple of four."""
    cdef Py_ssize_t mean = lines.nnz // max(lines.count, 1)
    return min(<Py_ssize_t>LONGEST_RUN, 4 + (RUN_ENTRIES // (mean + 1) & ~3))


cdef inline void fetch_ahead(const floating* four, Py_ssize_t width, Py_ssize_t k) noexcept nogil:
    """For a sweep now at entry k of `four` dense lines, start loading as much as it reads there.

    The processor foresees one stream in a page of memory, but not four. The address may be past X.
    """
    cdef size_t address = <size_t>four + (4 * (width + k) + LEAD) * sizeof(floating)
    prefetch(<const void*>address)
    if floating is double:
        prefetch(<const void*>(address + 64))


cdef inline void four_dots(
    const floating[::1] values, Py_ssize_t start, Py_ssize_t width, const double[::1] v,
    double* out, bint fetches,
) noexcept nogil:
    """The products of four dense lines in a row with v, which is then read only once."""
    cdef Py_ssize_t k, line
    cdef Quad[4] sums
    for line in range(4):
        sums[line] = QUAD_OF_ZEROS
    for k in range(0, width - 3, 4):
        if fetches:
            fetch_ahead(&values[start], width, k)
        for line in range(4):
            add_entries_times(sums + line, &values[start + line * width + k], &v[k])
    quad_sums(out, sums[0], sums[1], sums[2], sums[3])
    for k in range(width & ~3, width):
        for line in range(4):
            out[line] += values[start + line * width + k] * v[k]


cdef inline void dot_run(
    Lines a, Py_ssize_t first, Py_ssize_t size, const double[::1] v, double* out, bint fetches
) noexcept nogil:
    """The products with v of `size` lines from `first` on. A long sweep `fetches` ahead."""
    cdef Py_ssize_t k, done = size & ~3 if a.dense else 0
    if a.single:
        for k in range(0, done, 4):
            four_dots(a.values32, (first + k) * a.width, a.width, v, out + k, fetches)
    else:
        for k in range(0, done, 4):
            four_dots(a.values64, (first + k) * a.width, a.width, v, out + k, fetches)
    if a.usual and not a.streamed:
        for k in range(size):
            out[k] = sparse_dot(
                a.values64, a.indices32, a.starts[first + k], a.starts[first + k + 1], v
            )
        return
    for k in range(done, size):
        fetch_after(a, first + k)
        out[k] = dot(a, first + k, v)


cdef inline void several_axpys(
    const floating[::1] values, Py_ssize_t width, const Py_ssize_t* lines, const double* factors,
    Py_ssize_t size, double[::1] v, bint fetches,
) noexcept nogil:
    """Add multiples of an even number of dense lines to v, which is then written only once."""
    cdef Py_ssize_t k, line
    cdef double total
    cdef Quad sums, others
    for k in range(0, width - 3, 4):
        if fetches:
            fetch_ahead(&values[lines[0] * width], width, k)
        sums = others = QUAD_OF_ZEROS
        for line in range(0, size, 2):
            add_entries(&sums, factors[line], &values[lines[line] * width + k])
            add_entries(&others, factors[line + 1], &values[lines[line + 1] * width + k])
        quad_join(sums, others)
        quad_deposit(&v[k], sums)
    for k in range(width & ~3, width):
        total = 0
        for line in range(size):
            total += factors[line] * values[lines[line] * width + k]
        v[k] += total


cdef inline void four_axpys(
    const floating[::1] values, Py_ssize_t width, const Py_ssize_t* lines, const double* factors,
    double[::1] v, bint fetches,
) noexcept nogil:
    """`several_axpys` on copies of four, which the compiler can see that no write to v changes."""
    cdef Py_ssize_t line
    cdef Py_ssize_t[4] these
    cdef double[4] copied
    for line in range(4):
        these[line], copied[line] = lines[line], factors[line]
    several_axpys(values, width, these, copied, 4, v, fetches and these[3] - these[0] == 3)


cdef inline void dense_axpys(
    const floating[::1] values, Py_ssize_t width, const Py_ssize_t* lines, const double* factors,
    Py_ssize_t size, double[::1] v, bint fetches,
) noexcept nogil:
    """`several_axpys` for a multiple of four lines, in the way that suits their width."""
    cdef Py_ssize_t i
    if width < NARROW:
        several_axpys(values, width, lines, factors, size, v, False)
    else:
        for i in range(0, size, 4):
            four_axpys(values, width, lines + i, factors + i, v, fetches)


cdef inline void axpy_many(
    Lines a, const Py_ssize_t* lines, Py_ssize_t size, const double* factors, double[::1] v,
    bint fetches,
) noexcept nogil:
    """`axpy` for each of some lines."""
    cdef Py_ssize_t i, line, done = size & ~3 if a.dense else 0
    if done and a.single:
        dense_axpys(a.values32, a.width, lines, factors, done, v, fetches)
    elif done:
        dense_axpys(a.values64, a.width, lines, factors, done, v, fetches)
    if a.usual:
        for i in range(size):
            line = lines[i]
            sparse_axpy(a.values64, a.indices32, a.starts[line], a.starts[line + 1], factors[i], v)
        return
    for i in range(done, size):
        axpy(a, lines[i], factors[i], v)

# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Products with several lines at a time."""

from sklearn_coder.kernels.lines cimport Lines, axpy, dot, fetch_after, sparse_axpy, sparse_dot
from sklearn_coder.kernels.processor cimport (
    QUAD_OF_ZEROS, Quad, quad_add, quad_axpy, quad_deposit, quad_join, quad_sums,
)

cdef enum:
    # With fewer entries in a line, a whole block's sums are best kept in registers.
    NARROW = 16


cdef inline void four_dots(
    const double[::1] values, Py_ssize_t start, Py_ssize_t width, const double[::1] v, double* out
) noexcept nogil:
    """The products of four dense lines in a row with v, which is then read only once."""
    cdef Py_ssize_t k, line
    cdef Quad[4] sums
    for line in range(4):
        sums[line] = QUAD_OF_ZEROS
    for k in range(0, width - 3, 4):
        for line in range(4):
            quad_add(sums[line], &values[start + line * width + k], &v[k])
    quad_sums(out, sums[0], sums[1], sums[2], sums[3])
    for k in range(width & ~3, width):
        for line in range(4):
            out[line] += values[start + line * width + k] * v[k]


cdef inline void dot_run(
    Lines a, Py_ssize_t first, Py_ssize_t size, const double[::1] v, double* out
) noexcept nogil:
    """The products with v of `size` lines from `first` on."""
    cdef Py_ssize_t k, done = size & ~3 if a.dense and not a.single else 0
    for k in range(0, done, 4):
        four_dots(a.values64, (first + k) * a.width, a.width, v, out + k)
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
    const double[::1] values, Py_ssize_t width, const Py_ssize_t* lines, const double* factors,
    Py_ssize_t size, double[::1] v,
) noexcept nogil:
    """Add multiples of an even number of dense lines to v, which is then written only once."""
    cdef Py_ssize_t k, line
    cdef double total
    cdef Quad sums, others
    for k in range(0, width - 3, 4):
        sums = others = QUAD_OF_ZEROS
        for line in range(0, size, 2):
            quad_axpy(sums, factors[line], &values[lines[line] * width + k])
            quad_axpy(others, factors[line + 1], &values[lines[line + 1] * width + k])
        quad_join(sums, others)
        quad_deposit(&v[k], sums)
    for k in range(width & ~3, width):
        total = 0
        for line in range(size):
            total += factors[line] * values[lines[line] * width + k]
        v[k] += total


cdef inline void four_axpys(
    const double[::1] values, Py_ssize_t width, const Py_ssize_t* lines, const double* factors,
    double[::1] v,
) noexcept nogil:
    """`several_axpys` on copies of four, which the compiler can see that no write to v changes."""
    cdef Py_ssize_t line
    cdef Py_ssize_t[4] these
    cdef double[4] copied
    for line in range(4):
        these[line], copied[line] = lines[line], factors[line]
    several_axpys(values, width, these, copied, 4, v)


cdef inline void axpy_many(
    Lines a, const Py_ssize_t* lines, Py_ssize_t size, const double* factors, double[::1] v
) noexcept nogil:
    """`axpy` for each of some lines."""
    cdef Py_ssize_t i, line, done = size & ~3 if a.dense and not a.single else 0
    if done and a.width < NARROW:
        several_axpys(a.values64, a.width, lines, factors, done, v)
    else:
        for i in range(0, done, 4):
            four_axpys(a.values64, a.width, lines + i, factors + i, v)
    if a.usual:
        for i in range(size):
            line = lines[i]
            sparse_axpy(a.values64, a.indices32, a.starts[line], a.starts[line + 1], factors[i], v)
        return
    for i in range(done, size):
        axpy(a, lines[i], factors[i], v)

# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""The image of a move v under a model in residual form: B v, and then one entry for offsets . v."""

from cython cimport floating

from sklearn_coder.kernels.fours cimport add_products, add_quads
from sklearn_coder.kernels.lines cimport aligned_zeros, axpy, dense_axpy, dense_dot, dot, length
from sklearn_coder.kernels.processor cimport QUAD_OF_ZEROS, Quad, quad_sums
from sklearn_coder.kernels.quadratic cimport ResidualQuadratic, spend


cdef inline object new_image(ResidualQuadratic model):
    return aligned_zeros(model.lines.width + 1)


cdef inline double image_offset(const double[::1] image) noexcept nogil:
    return image[image.shape[0] - 1]


cdef inline double image_curvature(ResidualQuadratic model, const double[::1] image) noexcept nogil:
    """v' Q v."""
    cdef double offset = image_offset(image)
    return dense_dot(image, 0, model.lines.width, image) + model.coupling * offset * offset


cdef inline double pull(
    ResidualQuadratic model, Py_ssize_t j, const double[::1] image
) noexcept nogil:
    """The product of coordinate j's line with B v."""
    cdef Py_ssize_t line = model.members[j]
    if length(model.lines, line) == model.full:
        return dense_dot(model.lines.values64, model.lines.starts[line], model.full, image)
    return dot(model.lines, line, image)


cdef inline int push(
    ResidualQuadratic model, Py_ssize_t j, double move, double[::1] image
) except -1 nogil:
    """Add a move of coordinate j to the image."""
    cdef Py_ssize_t line = model.members[j]
    if length(model.lines, line) == model.full:
        dense_axpy(model.lines.values64, model.lines.starts[line], model.full, move, image)
    else:
        axpy(model.lines, line, move, image)
    image[model.lines.width] += model.offsets[j] * move
    return spend(model, length(model.lines, line))


cdef inline void pull_and_push(
    ResidualQuadratic model, const floating[::1] values, const Py_ssize_t* pulled,
    const double* image, double* products, const Py_ssize_t* pushed, const double* moves,
    double* other,
) noexcept nogil:
    """For dense lines: `pull` four coordinates, and `push` four into an `other` image.

    If the second four are in the cache, they are done in the time spent waiting for the first.
    """
    cdef Py_ssize_t at, k, width = model.lines.width
    cdef const floating* lines[8]
    cdef double[4] copied
    cdef Quad[4] sums
    for k in range(4):
        lines[k] = &values[0] + model.members[pulled[k]] * width
        lines[4 + k] = &values[0] + model.members[pushed[k]] * width
        sums[k], copied[k] = QUAD_OF_ZEROS, moves[k]
        other[width] += model.offsets[pushed[k]] * moves[k]
    for at in range(0, width - 3, 4):
        add_products(sums, &lines[0], 4, at, image + at)
        add_quads(&lines[4], copied, at, other + at)
    quad_sums(products, sums[0], sums[1], sums[2], sums[3])
    for at in range(width & ~3, width):
        for k in range(4):
            products[k] += lines[k][at] * image[at]
            other[at] += copied[k] * lines[4 + k][at]

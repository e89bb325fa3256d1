# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

from sklearn_coder.kernels.lines cimport Lines, axpy, dense_axpy, dot, length, tick


cdef class Quadratic:
    cdef readonly Py_ssize_t size
    cdef public double work
    cdef Py_ssize_t pending
    cdef double[::1] x
    cdef const double[::1] curvature, l1, l2, lower, upper

    cdef int attach(self, x, curvature, l1, l2, lower, upper) except -1


cdef class GramQuadratic(Quadratic):
    cdef const double[::1] gram
    cdef Py_ssize_t stride
    cdef double[::1] gradient, frozen


cdef class ResidualQuadratic(Quadratic):
    cdef Lines lines
    cdef const Py_ssize_t[::1] members
    cdef const double[::1] origin_gradient, offsets
    cdef double coupling, offset
    cdef double[::1] residual, frozen


ctypedef fused Model:
    GramQuadratic
    ResidualQuadratic


cdef class Coder:
    cdef Quadratic model
    # The first `active` of `order` are swept. `cycle` is the order that was given.
    cdef const Py_ssize_t[::1] cycle
    cdef Py_ssize_t[::1] order
    cdef Py_ssize_t active
    cdef double[::1] partials, moves, average, inverse, metric
    cdef double last_step, step_sum, last_distance, whole_violation, work_since_whole, whole_work
    cdef bint adaptive, in_gram_form
    cdef public uint64_t shuffle
    cdef public double lipschitz
    cdef public bint cautious, prunes, by_gap
    cdef readonly double first_error, error, violation, gain

    cdef void begin(self) noexcept nogil
    cdef void forget(self) noexcept nogil
    cdef void widen(self) noexcept nogil
    cdef int advance(self, Py_ssize_t passes, double reduction, double slowest) except -1 nogil


cdef inline int spend(Quadratic model, Py_ssize_t entries) except -1 nogil:
    model.work += entries
    return tick(&model.pending, entries)


cdef inline bint is_free(Quadratic model, Py_ssize_t j) noexcept nogil:
    """Whether the objective is smooth in x_j around the current point."""
    return model.lower[j] < model.x[j] < model.upper[j] and (model.x[j] != 0 or model.l1[j] == 0)


cdef inline (double, double) subgradients(
    Quadratic model, Py_ssize_t j, double gradient
) noexcept nogil:
    """The least and the largest subgradient in x_j."""
    cdef double x = model.x[j], l1 = model.l1[j]
    cdef double least = l1 * (2 * (x > 0) - 1), largest = l1 * (1 - 2 * (x < 0))
    gradient += model.l2[j] * x
    least = least + gradient if x > model.lower[j] else -INFINITY
    largest = largest + gradient if x < model.upper[j] else INFINITY
    return least, largest


cdef inline double slope(Quadratic model, Py_ssize_t j, double gradient) noexcept nogil:
    """The subgradient of least size in x_j, which is zero at the optimum."""
    cdef double least, largest
    least, largest = subgradients(model, j, gradient)
    return max(least, min(largest, 0.0))


cdef inline (double, double) face(Quadratic model, Py_ssize_t j) noexcept nogil:
    """The interval around a free x_j on which the objective stays smooth."""
    if model.l1[j] == 0:
        return model.lower[j], model.upper[j]
    if model.x[j] > 0:
        return max(model.lower[j], 0.0), model.upper[j]
    return model.lower[j], min(model.upper[j], 0.0)


cdef inline double gradient_at(ResidualQuadratic model, Py_ssize_t j) noexcept nogil:
    return (
        dot(model.lines, model.members[j], model.residual)
        + model.origin_gradient[j] + model.offsets[j] * model.offset
    )


cdef inline Py_ssize_t move(Model model, Py_ssize_t j, double value) noexcept nogil:
    """Set x_j. Returns the entries read."""
    cdef double change = value - model.x[j]
    model.x[j] = value
    if Model is GramQuadratic:
        dense_axpy(model.gram, j * model.stride, model.size, change, model.gradient)
        return model.size
    else:
        axpy(model.lines, model.members[j], change, model.residual)
        model.offset += model.coupling * model.offsets[j] * change
        return length(model.lines, model.members[j])

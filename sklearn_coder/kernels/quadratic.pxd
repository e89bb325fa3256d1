# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
from libc.math cimport INFINITY, copysign

from sklearn_coder.kernels.lines cimport Lines, dense_axpy, dot, pair_dots, tick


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
    # B (x - x0), and its copy from the start of the pass. For sparse lines the two alternate in
    # `residual`, so that an entry finds both in one cache line.
    cdef double[::1] residual, frozen
    cdef Py_ssize_t stride
    # A sparse float64 line of this length has an entry in each row in turn, so it is read without
    # its indices. -1 if there is none.
    cdef Py_ssize_t full
    # As in `hold_sum`; the `offset` after the multiplier's last step, and the sum of those steps.
    cdef double weight, leak, imbalance, price, marked
    cdef readonly double stepped


cdef inline int spend(Quadratic model, Py_ssize_t entries) except -1 nogil:
    model.work += entries
    return tick(&model.pending, entries)


cdef inline bint is_free(Quadratic model, Py_ssize_t j) noexcept nogil:
    """Whether the objective is smooth in x_j around the current point."""
    return model.lower[j] < model.x[j] < model.upper[j] and (model.x[j] != 0 or model.l1[j] == 0)


cdef inline (double, double) subgradients(
    double x, double gradient, double l1, double l2
) noexcept nogil:
    """The least and the largest subgradient in one coordinate without bounds."""
    gradient += l2 * x
    # At either zero both sums are +0, which makes the two ends of the interval without a branch.
    return gradient - copysign(l1, 0.0 - x), gradient + copysign(l1, 0.0 + x)


cdef inline (double, double) in_box(
    double least, double largest, double x, double lower, double upper
) noexcept nogil:
    """Those `subgradients` once the coordinate has bounds."""
    return least if x > lower else -INFINITY, largest if x < upper else INFINITY


cdef inline double slope(Quadratic model, Py_ssize_t j, double gradient) noexcept nogil:
    """The subgradient of least size in x_j, which is zero at the optimum."""
    cdef double least, largest
    least, largest = subgradients(model.x[j], gradient, model.l1[j], model.l2[j])
    least, largest = in_box(least, largest, model.x[j], model.lower[j], model.upper[j])
    return max(least, min(largest, 0.0))


cdef inline (double, double) face(Quadratic model, Py_ssize_t j) noexcept nogil:
    """The interval around a free x_j on which the objective stays smooth."""
    if model.l1[j] == 0:
        return model.lower[j], model.upper[j]
    if model.x[j] > 0:
        return max(model.lower[j], 0.0), model.upper[j]
    return model.lower[j], min(model.upper[j], 0.0)


cdef inline double gradient_at(ResidualQuadratic model, Py_ssize_t j) noexcept nogil:
    cdef double product, _
    if model.lines.dense:
        product = dot(model.lines, model.members[j], model.residual)
    else:
        product, _ = pair_dots(model.lines, model.members[j], model.residual)
    return product + model.origin_gradient[j] + model.offsets[j] * model.offset


cdef inline double step_multiplier(ResidualQuadratic model) noexcept nogil:
    """A step of the method of multipliers. Returns the gap that the imbalance made before it."""
    cdef double kept = 1 - model.weight * model.leak
    cdef double imbalance = model.imbalance + kept * (model.offset - model.marked) / model.coupling
    model.imbalance = kept * imbalance
    model.stepped += model.weight * imbalance
    model.marked = model.offset = model.offset + model.weight * imbalance
    return 0.5 * model.price * imbalance * imbalance


cdef inline Py_ssize_t move(GramQuadratic model, Py_ssize_t j, double value) noexcept nogil:
    """Set x_j. Returns the entries read."""
    dense_axpy(model.gram, j * model.stride, model.size, value - model.x[j], model.gradient)
    model.x[j] = value
    return model.size

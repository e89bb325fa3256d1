# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""CODER on a penalised quadratic, in Gram form or in residual form.

    minimise  g'(x - x0) + (x - x0)' Q (x - x0) / 2 + sum_j l1_j |x_j| + l2_j x_j^2 / 2
    over      lower <= x <= upper

This is least squares, a Newton model of a smooth loss, and the dual of an L2 SVM. It is stated
around the start x0, so rounding in Q only ever touches a correction.
"""

import numpy as np

from libc.math cimport fabs, sqrt

from sklearn_coder.kernels.lines cimport (
    axpy, clip, copy, dense_axpy, dot, dots, length, require_below, require_length, shrink, tick,
)

# The estimate of L_hat forgets this much of itself per pass, so one hard pass is not paid for ever.
cdef double LIPSCHITZ_DECAY = 0.9
# With unit curvature, a lone coordinate oscillates without end at L_hat = 3/4.
cdef double LOWEST_LIPSCHITZ = 0.9


cdef class Quadratic:
    """The point, the penalty and the live gradient. `x` is changed in place."""

    cdef int attach(self, x, curvature, l1, l2, lower, upper) except -1:
        require_length(len(x), (curvature, l1, l2, lower, upper))
        self.x, self.curvature, self.l1, self.l2 = x, curvature, l1, l2
        self.lower, self.upper = lower, upper
        self.size = len(x)
        return 0

    cdef int spend(self, Py_ssize_t entries) except -1 nogil:
        self.work += entries
        return tick(&self.pending, entries)

    cdef void freeze(self) noexcept nogil:
        """Remember the gradient at the current point."""

    cdef Py_ssize_t gradients(self, Py_ssize_t j, double* live, double* frozen) noexcept nogil:
        """Coordinate j of the live and the remembered gradient. Returns the entries read."""
        return 0

    cdef Py_ssize_t move(self, Py_ssize_t j, double value) noexcept nogil:
        """Set x_j. Returns the entries read."""
        return 0

    cdef bint is_free(self, Py_ssize_t j) noexcept nogil:
        """Whether the objective is smooth in x_j around the current point."""
        return self.lower[j] < self.x[j] < self.upper[j] and (self.x[j] != 0 or self.l1[j] == 0)

    cdef double slope(self, Py_ssize_t j, double gradient) noexcept nogil:
        """The subgradient of least size in x_j, which is zero at the optimum."""
        cdef double x = self.x[j], l1 = self.l1[j]
        gradient += self.l2[j] * x
        gradient += l1 if x > 0 else -l1 if x < 0 else clip(-gradient, -l1, l1)
        if (x <= self.lower[j] and gradient > 0) or (x >= self.upper[j] and gradient < 0):
            return 0
        return gradient

    cdef (double, double) face(self, Py_ssize_t j) noexcept nogil:
        """The interval around a free x_j on which the objective stays smooth."""
        if self.l1[j] == 0:
            return self.lower[j], self.upper[j]
        if self.x[j] > 0:
            return max(self.lower[j], 0.0), self.upper[j]
        return self.lower[j], min(self.upper[j], 0.0)


cdef class GramQuadratic(Quadratic):
    """Q is the leading square of `gram`, which may have room to spare."""

    def __cinit__(self, gram, gradient, x, curvature, l1, l2, lower, upper):
        self.attach(x, curvature, l1, l2, lower, upper)
        require_length(self.size, (gradient,))
        if min(gram.shape) < self.size:
            raise ValueError("The Gram matrix is smaller than the problem.")
        self.gram, self.stride = gram.reshape(-1), gram.shape[1]
        self.gradient, self.frozen = np.array(gradient), np.empty(self.size)

    cdef void freeze(self) noexcept nogil:
        copy(self.gradient, self.frozen)

    cdef Py_ssize_t gradients(self, Py_ssize_t j, double* live, double* frozen) noexcept nogil:
        live[0], frozen[0] = self.gradient[j], self.frozen[j]
        return 1

    cdef Py_ssize_t move(self, Py_ssize_t j, double value) noexcept nogil:
        dense_axpy(self.gram, j * self.stride, self.size, value - self.x[j], self.gradient)
        self.x[j] = value
        return self.size


cdef class ResidualQuadratic(Quadratic):
    """Q = B'B + coupling * offsets offsets', where column j of B is line `members[j]`.

    The rank-one term centres sparse columns, or holds an equality, at the cost of one scalar.
    """

    def __cinit__(
        self, Lines lines not None, members, offsets, coupling, gradient, x, curvature, l1, l2,
        lower, upper,
    ):
        self.attach(x, curvature, l1, l2, lower, upper)
        require_length(self.size, (members, offsets, gradient))
        self.lines, self.members, self.offsets, self.coupling = lines, members, offsets, coupling
        require_below(self.members, lines.count)
        self.origin_gradient = gradient
        self.residual, self.frozen = np.zeros(lines.width), np.empty(lines.width)

    cdef void freeze(self) noexcept nogil:
        copy(self.residual, self.frozen)
        self.frozen_offset = self.offset

    cdef Py_ssize_t gradients(self, Py_ssize_t j, double* live, double* frozen) noexcept nogil:
        live[0], frozen[0] = dots(self.lines, self.members[j], self.residual, self.frozen)
        live[0] += self.origin_gradient[j] + self.offsets[j] * self.offset
        frozen[0] += self.origin_gradient[j] + self.offsets[j] * self.frozen_offset
        return length(self.lines, self.members[j])

    cdef double gradient_at(self, Py_ssize_t j) noexcept nogil:
        return (
            dot(self.lines, self.members[j], self.residual)
            + self.origin_gradient[j] + self.offsets[j] * self.offset
        )

    cdef Py_ssize_t move(self, Py_ssize_t j, double value) noexcept nogil:
        cdef double change = value - self.x[j]
        axpy(self.lines, self.members[j], change, self.residual)
        self.offset += self.coupling * self.offsets[j] * change
        self.x[j] = value
        return length(self.lines, self.members[j])


cdef class Coder:
    """Algorithm 1 with one coordinate per block, in the metric of the model's `curvature`.

    `adaptive` adds the two changes that the paper does not have: the dual average restarts from
    the current point at every pass, and L_hat follows the ratio that Algorithm 3 tests.
    """

    cdef Quadratic model
    cdef const Py_ssize_t[::1] order
    cdef double[::1] partials, average, inverse
    cdef unsigned char[::1] moved
    cdef double last_step, step_sum, last_distance
    cdef bint adaptive
    cdef public double lipschitz
    cdef public bint cautious
    cdef readonly double first_violation

    def __cinit__(self, Quadratic model not None, order, double lipschitz, bint adaptive):
        self.model, self.order, self.lipschitz, self.adaptive = model, order, lipschitz, adaptive
        require_below(self.order, model.size)
        self.partials, self.average = np.zeros(model.size), np.array(model.x)
        self.inverse = 1 / np.asarray(model.curvature)
        self.moved = np.zeros(model.size, dtype=np.uint8)
        self.first_violation = -1

    def restart(self):
        """Forget the past passes, after something else has moved the point."""
        self.last_step = self.step_sum = self.last_distance = 0
        copy(self.model.x, self.average)

    def run(self, Py_ssize_t passes, double reduction):
        """Run up to `passes` passes. True once the violation is `reduction` of the first seen."""
        cdef Py_ssize_t _
        cdef double violation
        cdef bint reached = False
        with nogil:
            for _ in range(passes):
                violation = self.sweep()
                if self.first_violation < 0:
                    self.first_violation = violation
                if violation <= reduction * self.first_violation:
                    reached = True
                    break
        return reached

    cdef double sweep(self) except -1 nogil:
        """One pass. Returns the largest scaled slope at the point it started from."""
        cdef double step = 0.5 / self.lipschitz
        cdef double live, frozen, lag, inverse, old, new, ratio
        cdef double violation = 0, distance = 0, error = 0
        cdef Py_ssize_t position, j, entries
        self.step_sum = step if self.adaptive else self.step_sum + step
        self.model.freeze()
        for position in range(self.order.shape[0]):
            j = self.order[position]
            entries = self.model.gradients(j, &live, &frozen)
            inverse, old = self.inverse[j], self.model.x[j]
            lag = self.model.slope(j, frozen)
            violation = max(violation, lag * lag * inverse)

            lag = frozen - self.partials[j]
            self.partials[j] = live
            new = old if self.adaptive else self.average[j]
            new -= (step * live + self.last_step * lag) * inverse
            self.average[j] = new
            new = shrink(new, self.step_sum * inverse, self.model.l1[j], self.model.l2[j])
            new = clip(new, self.model.lower[j], self.model.upper[j])

            # The proof needs the test only where the point moves.
            if new != old or self.moved[j]:
                error += lag * lag * inverse
            self.moved[j] = new != old
            if new != old:
                distance += (new - old) * (new - old) * self.model.curvature[j]
                entries = max(entries, self.model.move(j, new))
            self.model.spend(entries)
        if self.adaptive and self.last_distance > 0:
            # No ratio can pass the size, the norm of a triangle of ones, except by rounding.
            ratio = min(sqrt(error / self.last_distance), <double>self.model.size)
            self.lipschitz *= 1 if self.cautious else LIPSCHITZ_DECAY
            self.lipschitz = max(self.lipschitz, ratio, LOWEST_LIPSCHITZ)
        self.last_step, self.last_distance = step, distance
        return sqrt(fabs(violation))

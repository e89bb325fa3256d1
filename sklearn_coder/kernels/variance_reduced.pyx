# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""One epoch of VR-CODER (Algorithm 2) on a sum of smooth losses of the margins A x.

A and x are as in `saddle.pyx`. The operator is F(x) = -A'u(A x) plus a constant, where u_i is the
negative derivative of loss i, and a term F_t is a mini-batch of rows times their `importance`.
"""

import numpy as np

cimport cython
from libc.math cimport exp

from sklearn_coder.kernels.lines cimport (
    Lines, axpy, clip, copy, dot, dots, fetch, inner, length, require_below, require_length, shrink,
    tick,
)
from sklearn_coder.kernels.processor cimport (
    QUAD_OF_ZEROS, Quad, hot_void, prefetch, quad_axpy, quad_sum,
)

cdef enum:
    # Coordinates are updated in runs of this many, through arrays that the compiler knows to be
    # apart from all others, so that it can use vectors.
    RUN = 64


cdef struct Cycle:
    # The inner step, the sum of those so far, beta, and the sum of the batch's factors.
    double step, step_sum, beta, total
    const double* snapshot
    const double* gradient
    double* mean


cdef inline double summed(const double* values, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t k
    cdef Quad sums = QUAD_OF_ZEROS
    cdef double rest = 0
    for k in range(0, size - 3, 4):
        quad_axpy(sums, 1.0, values + k)
    for k in range(size & ~3, size):
        rest += values[k]
    return quad_sum(sums) + rest


@cython.final
cdef class Derivative:
    """u_i(z). It is `clip(intercepts - slopes * z, lower, upper)`, or, when `logistic`,
    `intercepts / (1 + exp(slopes * z))`."""

    cdef const double[:, ::1] terms
    cdef bint logistic

    def __cinit__(self, intercepts, slopes, lower, upper, bint logistic):
        # One row per sample, since samples are visited at random.
        self.terms = np.ascontiguousarray(np.column_stack([intercepts, slopes, lower, upper]))
        self.logistic = logistic

    cdef inline double at(self, Py_ssize_t i, double margin) noexcept nogil:
        if self.logistic:
            return self.terms[i, 0] / (1 + exp(self.terms[i, 1] * margin))
        margin = self.terms[i, 0] - self.terms[i, 1] * margin
        return clip(margin, self.terms[i, 2], self.terms[i, 3])


@cython.final
cdef class VarianceReducedCoder:
    """The state that Algorithm 2 carries from epoch to epoch. `x` is changed in place.

    Block j is `x[edges[j]:edges[j + 1]]`. Coordinate j's step is scaled by `steps[j]`.
    """

    cdef Lines rows
    cdef const double[::1] offsets, l1, l2, steps, importance
    cdef const Py_ssize_t[::1] edges
    # `trail` is the point y at which the previous cycle evaluated the current block.
    cdef double[::1] x, start, trail, average, estimate
    cdef double last_weight, weight_sum, shift, start_shift, trail_shift
    cdef Py_ssize_t pending

    def __cinit__(self, Lines rows not None, offsets, l1, l2, steps, importance, edges, x):
        require_length(rows.width + 1, (offsets, l1, l2, steps, x))
        require_length(rows.count, (importance,))
        self.rows, self.offsets, self.l1, self.l2, self.steps = rows, offsets, l1, l2, steps
        self.importance, self.edges, self.x = importance, edges, x
        require_below(self.edges, len(x) + 1)
        self.start, self.trail, self.average, self.estimate = np.zeros((4, len(x)))
        self.restart()

    def restart(self):
        """Start the dual average anew from the current point."""
        copy(self.x, self.average)
        copy(self.x, self.trail)
        self.last_weight = self.weight_sum = 0

    cdef inline void look_ahead(
        self, Derivative derivative, const double[::1] snapshot_duals, const Py_ssize_t[::1] drawn,
        Py_ssize_t position,
    ) noexcept nogil:
        """Start loading the rows that come next, and before that where they are."""
        cdef Py_ssize_t i, lead = self.rows.lead
        if lead and position + 2 * lead < drawn.shape[0]:
            fetch(self.rows, drawn[position + lead])
            i = drawn[position + 2 * lead]
            prefetch(&self.rows.starts[i])
            prefetch(&derivative.terms[i, 0])
            prefetch(&snapshot_duals[i])
            prefetch(&self.importance[i])

    cdef int sample(
        self, Derivative derivative, const double[::1] snapshot_duals, Py_ssize_t i, bint first,
        double ratio, double* total,
    ) except -1 nogil:
        """Add row i's part of line 10, without the snapshot's gradient, to `estimate`."""
        cdef double at_start, at_trail, live, factor
        at_start, at_trail = dots(self.rows, i, self.start, self.trail)
        at_start = derivative.at(i, at_start - self.start_shift)
        at_trail = derivative.at(i, at_trail - self.trail_shift)
        live = at_start if first else derivative.at(i, dot(self.rows, i, self.x) - self.shift)
        factor = self.importance[i] * (snapshot_duals[i] - live + ratio * (at_trail - at_start))
        if factor != 0:
            axpy(self.rows, i, factor, self.estimate)
            total[0] += factor
        return tick(&self.pending, 4 * length(self.rows, i))

    cdef inline void update_run(self, Cycle now, Py_ssize_t first, Py_ssize_t size) noexcept nogil:
        cdef Py_ssize_t k, j
        cdef double[RUN] average, new, moved, trailed
        cdef double gradient
        for k in range(size):
            j = first + k
            gradient = self.estimate[j] - now.total * self.offsets[j] + now.gradient[j]
            average[k] = self.average[j] - now.step * (
                self.steps[j] * gradient + now.beta * (self.start[j] - now.snapshot[j])
            )
            new[k] = shrink(average[k], now.step_sum * self.steps[j], self.l1[j], self.l2[j])
            moved[k] = self.offsets[j] * (new[k] - self.start[j])
            trailed[k] = self.offsets[j] * (self.start[j] - self.trail[j])
        for k in range(size):
            self.average[first + k] = average[k]
        for k in range(size):
            self.x[first + k] = new[k]
        for k in range(size):
            self.trail[first + k] = self.start[first + k]
        for k in range(size):
            now.mean[first + k] += self.start[first + k]
        self.shift += summed(moved, size)
        self.trail_shift += summed(trailed, size)

    def epoch(
        self, Derivative derivative not None, const double[::1] snapshot not None,
        const double[::1] snapshot_duals not None, const double[::1] snapshot_gradient not None,
        samples, double weight, double beta,
    ):
        """Run an epoch with a_s = `weight`; `samples[k, j]` is the batch of cycle k and block j.

        Returns the mean of the points that the cycles started from, the next snapshot.
        """
        cdef const Py_ssize_t[:, :, ::1] batches = samples
        require_length(self.x.shape[0], (snapshot, snapshot_gradient))
        require_length(self.rows.count, (snapshot_duals, derivative.terms))
        require_length(batches.shape[1] + 1, (self.edges,))
        cdef const Py_ssize_t[::1] drawn = samples.reshape(-1)
        require_below(drawn, self.rows.count)
        result = np.zeros(self.x.shape[0])
        cdef double[::1] mean = result
        cdef Py_ssize_t k, block, b, j, position = 0, cycles = batches.shape[0]
        cdef double ratio
        cdef Cycle now = Cycle(
            weight / cycles, 0, beta, 0, &snapshot[0], &snapshot_gradient[0], &mean[0]
        )
        with nogil:
            self.shift = inner(self.offsets, self.x)
            self.trail_shift = inner(self.offsets, self.trail)
            for k in range(cycles):
                copy(self.x, self.start)
                self.start_shift = self.shift
                ratio, self.last_weight = self.last_weight / weight, weight
                self.weight_sum += now.step
                now.step_sum = self.weight_sum
                for block in range(batches.shape[1]):
                    for j in range(self.edges[block], self.edges[block + 1]):
                        self.estimate[j] = 0
                    now.total = 0
                    for b in range(batches.shape[2]):
                        self.look_ahead(derivative, snapshot_duals, drawn, position)
                        position += 1
                        self.sample(
                            derivative, snapshot_duals, batches[k, block, b], block == 0, ratio,
                            &now.total,
                        )
                    update(self, now, self.edges[block], self.edges[block + 1])
                tick(&self.pending, 4 * self.x.shape[0])
        return result / cycles


cdef hot_void update(
    VarianceReducedCoder coder, Cycle now, Py_ssize_t first, Py_ssize_t stop
) noexcept nogil:
    """Add the estimate to the dual average of a block, and take the prox."""
    while first < stop:
        coder.update_run(now, first, min(stop - first, <Py_ssize_t>RUN))
        first += RUN

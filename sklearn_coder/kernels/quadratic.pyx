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
from libc.stdint cimport uint64_t

from sklearn_coder.kernels.lines cimport (
    clip, copy, dots, fetch, length, require_below, require_length, shrink,
)

# The estimate of L_hat forgets this much of itself per pass, so one hard pass is not paid for ever.
cdef double LIPSCHITZ_DECAY = 0.5
# With unit curvature in the operator, a lone coordinate oscillates without end at L_hat = 3/4.
cdef double LOWEST_CAUTIOUS = 0.9
# With the curvature in the prox, steps this many times the paper's take the fewest passes.
cdef double BOLDNESS = 4, LOWEST_LIPSCHITZ = 0.25
# Pruned coordinates return once the violation has fallen by this factor, or the passes since have
# cost this many whole ones.
cdef double RETURN_AFTER = 10
# The pace of the passes is judged over this many.
cdef Py_ssize_t PACE_PASSES = 3


cdef class Quadratic:
    """The point, the penalty and the live gradient. `x` is changed in place."""

    cdef int attach(self, x, curvature, l1, l2, lower, upper) except -1:
        require_length(len(x), (curvature, l1, l2, lower, upper))
        self.x, self.curvature, self.l1, self.l2 = x, curvature, l1, l2
        self.lower, self.upper = lower, upper
        self.size = len(x)
        return 0


cdef class GramQuadratic(Quadratic):
    """Q is the leading square of `gram`, which may have room to spare."""

    def __cinit__(self, gram, gradient, x, curvature, l1, l2, lower, upper):
        self.attach(x, curvature, l1, l2, lower, upper)
        require_length(self.size, (gradient,))
        if min(gram.shape) < self.size:
            raise ValueError("The Gram matrix is smaller than the problem.")
        self.gram, self.stride = gram.reshape(-1), gram.shape[1]
        self.gradient, self.frozen = np.array(gradient), np.empty(self.size)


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


cdef class Coder:
    """Algorithm 1 with one coordinate per block, in the metric of the model's `curvature`.

    `adaptive` adds what the paper does not have. The dual average restarts from the current point
    at every pass, and L_hat follows the ratio that Algorithm 3 tests. Unless `cautious`, each
    coordinate's own curvature counts as part of its penalty: that is then strongly convex, which
    shrinks the extrapolation as the paper's gamma does, and L_hat measures the coupling alone.

    A `shuffle` other than 0 seeds a new order for each pass. If it `prunes`, the passes leave out
    for a while the coordinates that are firmly at zero or at a bound. The `error` of a pass is
    the `violation`, the largest scaled slope at the point it started from, or, `by_gap`, the root
    of the duality gap there, which needs a ridge term or finite bounds, and no L1 term.
    """

    def __cinit__(self, Quadratic model not None, order, double lipschitz, bint adaptive):
        if not isinstance(model, (GramQuadratic, ResidualQuadratic)):
            raise TypeError("The model must be in Gram form or in residual form.")
        self.model, self.cycle, self.lipschitz, self.adaptive = model, order, lipschitz, adaptive
        self.in_gram_form = isinstance(model, GramQuadratic)
        require_below(self.cycle, model.size)
        self.order = np.array(order)
        cdef double[:, ::1] vectors = np.zeros((5, model.size))
        self.partials, self.moves, self.average = vectors[0], vectors[1], vectors[2]
        self.inverse, self.metric = vectors[3], vectors[4]
        self.begin()

    cdef void begin(self) noexcept nogil:
        """Start on the model's present penalty."""
        cdef Py_ssize_t j
        for j in range(self.model.size):
            self.inverse[j] = 1 / self.model.curvature[j]
            self.metric[j] = 1 / (self.model.curvature[j] + self.model.l2[j])
        self.first_error, self.violation = -1, INFINITY
        self.widen()

    def restart(self):
        """Forget the past passes, after something else has moved the point."""
        self.forget()

    cdef void forget(self) noexcept nogil:
        self.last_step = self.step_sum = self.last_distance = 0
        if not self.adaptive:
            copy(self.model.x, self.average)

    cdef void widen(self) noexcept nogil:
        """Bring back the pruned coordinates."""
        cdef Py_ssize_t position
        self.active = self.cycle.shape[0]
        for position in range(self.active):
            self.order[position] = self.cycle[position]
        self.forget()

    def run(self, Py_ssize_t passes, double reduction, double slowest=INFINITY):
        """Run up to `passes` passes. True once the error is `reduction` of the first seen.

        It stops early once a few passes in a row leave more than `slowest` of the error.
        `gain` is then what the last pass took off the objective, per entry that it read.
        """
        cdef bint reached
        with nogil:
            reached = self.advance(passes, reduction, slowest)
        return reached

    cdef int advance(self, Py_ssize_t passes, double reduction, double slowest) except -1 nogil:
        cdef Py_ssize_t done
        cdef double work, marked = INFINITY
        cdef bint is_whole, reached
        for done in range(passes):
            is_whole, work = self.active == self.cycle.shape[0], self.model.work
            if self.in_gram_form:
                sweep(self, <GramQuadratic>self.model)
            else:
                sweep(self, <ResidualQuadratic>self.model)
            work = self.model.work - work
            self.gain /= work + 1
            if self.first_error < 0:
                self.first_error = self.error
            reached = self.error <= reduction * self.first_error
            if is_whole:
                if reached:
                    return True
                self.whole_violation, self.whole_work = self.violation, work
                self.work_since_whole = 0
            else:
                self.work_since_whole += work
                if (
                    reached
                    or RETURN_AFTER * self.violation <= self.whole_violation
                    or self.work_since_whole >= RETURN_AFTER * self.whole_work
                ):
                    self.widen()
            if done % PACE_PASSES == 0:
                if self.error > slowest * marked:
                    break
                marked = self.error
        return False


cdef void permute(Coder coder) noexcept nogil:
    """Fisher and Yates's shuffle, on Marsaglia's xorshift generator."""
    cdef Py_ssize_t position, other
    cdef uint64_t state = coder.shuffle
    for position in range(coder.active - 1, 0, -1):
        state ^= state << 13
        state ^= state >> 7
        state ^= state << 17
        other = ((state >> 32) * <uint64_t>(position + 1)) >> 32
        coder.order[position], coder.order[other] = coder.order[other], coder.order[position]
    coder.shuffle = state


cdef inline double coordinate_gap(Quadratic model, Py_ssize_t j, double gradient) noexcept nogil:
    """What x_j could gain if the gradient stayed as it is."""
    cdef double x = model.x[j], l2 = model.l2[j], best
    if l2 > 0:
        best = clip(-gradient / l2, model.lower[j], model.upper[j])
    else:
        best = model.lower[j] if gradient > 0 else model.upper[j]
    return (x - best) * (gradient + 0.5 * l2 * (x + best))


cdef int sweep(Coder coder, Model model) except -1 nogil:
    """One pass over the active coordinates."""
    cdef double own = coder.adaptive and not coder.cautious
    cdef double step = 0.5 / coder.lipschitz, extrapolation = coder.last_step
    if own:
        step = 1 / (1 + 1 / (BOLDNESS * step))
        extrapolation = step * (1 - step) if coder.last_step else 0
    coder.step_sum = step if coder.adaptive else coder.step_sum + step
    cdef double firm = coder.violation * coder.violation if coder.prunes else INFINITY
    cdef double live, frozen, lag, old, new, change, least, largest, excess, offset, frozen_offset
    cdef double violation = 0, gap = 0, distance = 0, error = 0, gain = 0, step_sum = coder.step_sum
    cdef Py_ssize_t position, j, entries, kept = 0, active = coder.active
    if coder.shuffle:
        permute(coder)
    if Model is GramQuadratic:
        copy(model.gradient, model.frozen)
    else:
        copy(model.residual, model.frozen)
        frozen_offset = model.offset
    for position in range(active):
        j = coder.order[position]
        if Model is GramQuadratic:
            live, frozen, entries = model.gradient[j], model.frozen[j], 1
        else:
            if model.lines.lead and position + model.lines.lead < active:
                fetch(model.lines, model.members[coder.order[position + model.lines.lead]])
            live, frozen = dots(model.lines, model.members[j], model.residual, model.frozen)
            offset, entries = model.offsets[j], length(model.lines, model.members[j])
            live += model.origin_gradient[j] + offset * model.offset
            frozen += model.origin_gradient[j] + offset * frozen_offset
        lag = frozen - coder.partials[j] - own * model.curvature[j] * coder.moves[j]
        old = model.x[j]
        new = old if coder.adaptive else coder.average[j]
        new -= (step * live + extrapolation * lag) * coder.inverse[j]
        if not coder.adaptive:
            coder.average[j] = new
        new = shrink(new, step_sum * coder.inverse[j], model.l1[j], model.l2[j])
        new = clip(new, model.lower[j], model.upper[j])
        change = new - old

        least, largest = subgradients(model, j, frozen)
        excess = max(least, -largest)
        excess *= fabs(excess) * coder.metric[j]
        violation = max(violation, excess)
        if coder.by_gap:
            gap += coordinate_gap(model, j, frozen)
        # The proof needs the test only where the point moves.
        error += lag * lag * coder.metric[j] * ((change != 0) | (coder.moves[j] != 0))
        coder.partials[j], coder.moves[j], coder.order[kept] = live, change, j
        kept += (change != 0) | (not excess < -firm)
        if change != 0:
            distance += change * change * (model.curvature[j] + model.l2[j])
            gain -= change * (live + 0.5 * (model.curvature[j] * change + model.l2[j] * (new + old)))
            gain -= model.l1[j] * (fabs(new) - fabs(old))
            entries = move(model, j, new)
        spend(model, entries)
    if coder.adaptive and coder.last_distance > 0:
        # No ratio can pass the size, the norm of a triangle of ones, except by rounding.
        coder.lipschitz = max(
            min(sqrt(error / coder.last_distance), <double>model.size),
            LIPSCHITZ_DECAY * coder.lipschitz if own else coder.lipschitz,
            LOWEST_LIPSCHITZ if own else LOWEST_CAUTIOUS,
        )
    # A bold pass that did harm is followed by one without extrapolation, which cannot.
    coder.last_step = 0 if own and gain < 0 else step
    coder.active, coder.last_distance, coder.gain = kept, distance, gain
    coder.violation = sqrt(violation)
    coder.error = sqrt(max(gap, 0.0)) if coder.by_gap else coder.violation
    return 0

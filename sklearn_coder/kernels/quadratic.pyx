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
    axpy, clip, copy, dots, fetch, length, pair_axpy, pair_dots, prefetch, require_below,
    require_length, shrink, tick,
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
# A pass over few coordinates still counts as this share of a whole one.
cdef double LEAST_PASS = 0.1
# A move is left out if it changes the coordinate's slope by under this share of the one wanted.
cdef double NEGLIGIBLE = 0.02

# The columns of `Coder.table`. PARTIAL is the paper's p, and MOVE the last change of x.
cdef enum:
    PARTIAL, MOVE, AVERAGE, CURVATURE, INVERSE, METRIC, L1, L2, LOWER, UPPER, ORIGIN, OFFSET, LINE
    COLUMNS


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
        self.stride = 1 if lines.dense else 2
        self.residual = np.zeros(self.stride * lines.width)
        self.frozen = np.empty(lines.width if lines.dense else 0)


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
        self.table = np.empty((model.size, COLUMNS))
        self.begin()
        if self.in_gram_form:
            return
        cdef ResidualQuadratic residual = model
        cdef Py_ssize_t j
        for j in range(model.size):
            self.table[j, ORIGIN] = residual.origin_gradient[j]
            self.table[j, OFFSET], self.table[j, LINE] = residual.offsets[j], residual.members[j]

    cdef void begin(self) noexcept nogil:
        """Start on the model's present penalty."""
        cdef Py_ssize_t j
        cdef double curvature
        for j in range(self.model.size):
            self.table[j, PARTIAL] = self.table[j, MOVE] = 0
            self.table[j, CURVATURE] = curvature = self.model.curvature[j]
            self.table[j, INVERSE] = 1 / curvature
            self.table[j, METRIC] = 1 / (curvature + self.model.l2[j])
            self.table[j, L1], self.table[j, L2] = self.model.l1[j], self.model.l2[j]
            self.table[j, LOWER], self.table[j, UPPER] = self.model.lower[j], self.model.upper[j]
        self.first_error, self.violation, self.negligible = -1, INFINITY, 0
        self.widen()

    def restart(self):
        """Forget the past passes, after something else has moved the point."""
        self.forget()

    cdef void forget(self) noexcept nogil:
        cdef Py_ssize_t j
        self.last_step = self.step_sum = self.last_distance = 0
        for j in range(0 if self.adaptive else self.model.size):
            self.table[j, AVERAGE] = self.model.x[j]

    cdef void widen(self) noexcept nogil:
        """Bring back the pruned coordinates."""
        cdef Py_ssize_t position
        self.active = self.cycle.shape[0]
        for position in range(self.active):
            self.order[position] = self.cycle[position]
        self.forget()

    def run(self, double passes, double reduction, double slowest=INFINITY):
        """Run up to `passes` passes. True once the error is `reduction` of the first seen.

        A pass over a share of the coordinates counts as that share of a pass.
        It stops early once a few passes in a row leave more than `slowest` of the error.
        """
        cdef bint reached
        with nogil:
            reached = self.advance(passes, reduction, slowest)
        return reached

    cdef int advance(self, double passes, double reduction, double slowest) except -1 nogil:
        cdef Py_ssize_t done = 0
        cdef double work, marked = INFINITY
        cdef bint is_whole, reached
        while passes > 0:
            is_whole, work = self.active == self.cycle.shape[0], self.model.work
            passes -= 1 if is_whole else max(<double>self.active / self.cycle.shape[0], LEAST_PASS)
            if self.adaptive and not self.by_gap and self.first_error > 0:
                self.negligible = NEGLIGIBLE * reduction * self.first_error
            if self.in_gram_form:
                sweep(self, <GramQuadratic>self.model)
            else:
                sweep(self, <ResidualQuadratic>self.model)
            work = self.model.work - work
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
            done += 1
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


cdef inline double coordinate_gap(
    double x, double gradient, double l2, double lower, double upper
) noexcept nogil:
    """What one coordinate could gain if its gradient stayed as it is."""
    cdef double best = lower if gradient > 0 else upper
    if l2:
        best = clip(-gradient / l2, lower, upper)
    return (x - best) * (gradient + 0.5 * l2 * (x + best))


cdef inline void look_ahead(
    Coder coder, ResidualQuadratic model, Py_ssize_t position, Py_ssize_t active
) noexcept nogil:
    """Start loading what the coming coordinates need, each part after the one that locates it."""
    cdef Py_ssize_t j, lead = model.lines.lead
    if position + 3 * lead < active:
        j = coder.order[position + 3 * lead]
        prefetch(&coder.table[j, 0])
        prefetch(&coder.table[j, COLUMNS // 2])
        prefetch(&coder.table[j, COLUMNS - 1])
        prefetch(&model.x[j])
        j = coder.order[position + 2 * lead]
        prefetch(&model.lines.starts[<Py_ssize_t>coder.table[j, LINE]])
        fetch(model.lines, <Py_ssize_t>coder.table[coder.order[position + lead], LINE])


cdef int sweep(Coder coder, Model model) except -1 nogil:
    """One pass over the active coordinates."""
    cdef double own = coder.adaptive and not coder.cautious
    cdef double step = 0.5 / coder.lipschitz, extrapolation = coder.last_step
    if own:
        step = 1 / (1 + 1 / (BOLDNESS * step))
        extrapolation = step * (1 - step) if coder.last_step else 0
    coder.step_sum = step if coder.adaptive else coder.step_sum + step
    cdef double firm = coder.violation * coder.violation if coder.prunes else INFINITY
    cdef double live, frozen, lag, old, new, change, least, largest, excess, frozen_offset
    cdef double curvature, inverse, l1, l2, lower, upper
    cdef double violation = 0, gap = 0, distance = 0, error = 0, gain = 0, step_sum = coder.step_sum
    cdef double negligible = coder.negligible * coder.negligible
    cdef Py_ssize_t position, j, line, entries, kept = 0, active = coder.active
    if coder.shuffle:
        permute(coder)
    if Model is GramQuadratic:
        copy(model.gradient, model.frozen)
    else:
        frozen_offset = model.offset
        if model.lines.dense:
            copy(model.residual, model.frozen)
        else:
            for j in range(model.lines.width):
                model.residual[2 * j + 1] = model.residual[2 * j]
        tick(&model.pending, model.lines.width)
    for position in range(active):
        j = coder.order[position]
        if Model is GramQuadratic:
            live, frozen, entries = model.gradient[j], model.frozen[j], 1
        else:
            if model.lines.lead:
                look_ahead(coder, model, position, active)
            line = <Py_ssize_t>coder.table[j, LINE]
            if model.lines.dense:
                live, frozen = dots(model.lines, line, model.residual, model.frozen)
            else:
                live, frozen = pair_dots(model.lines, line, model.residual)
            entries = length(model.lines, line)
            live += coder.table[j, ORIGIN] + coder.table[j, OFFSET] * model.offset
            frozen += coder.table[j, ORIGIN] + coder.table[j, OFFSET] * frozen_offset
        curvature, inverse = coder.table[j, CURVATURE], coder.table[j, INVERSE]
        l1, l2 = coder.table[j, L1], coder.table[j, L2]
        lower, upper = coder.table[j, LOWER], coder.table[j, UPPER]
        lag = frozen - coder.table[j, PARTIAL] - own * curvature * coder.table[j, MOVE]
        old = model.x[j]
        new = old if coder.adaptive else coder.table[j, AVERAGE]
        new -= (step * live + extrapolation * lag) * inverse
        coder.table[j, AVERAGE] = new
        new = clip(shrink(new, step_sum * inverse, l1, l2), lower, upper)
        change = new - old
        if Model is GramQuadratic:
            # After a polish step most moves are mere rounding, yet each costs a row.
            if change * change * (curvature + l2) < negligible * step * step and new != 0:
                new, change = old, 0

        least, largest = subgradients(old, frozen, l1, l2, lower, upper)
        excess = max(least, -largest)
        excess *= fabs(excess) * coder.table[j, METRIC]
        violation = max(violation, excess)
        if coder.by_gap:
            gap += coordinate_gap(old, frozen, l2, lower, upper)
        # The proof needs the test only where the point moves.
        error += lag * lag * coder.table[j, METRIC] * ((change != 0) | (coder.table[j, MOVE] != 0))
        coder.table[j, PARTIAL], coder.table[j, MOVE], coder.order[kept] = live, change, j
        kept += (change != 0) | (not excess < -firm)
        if change != 0:
            distance += change * change * (curvature + l2)
            gain -= change * (live + 0.5 * (curvature * change + l2 * (new + old)))
            gain -= l1 * (fabs(new) - fabs(old))
            if Model is GramQuadratic:
                entries = move(model, j, new)
            else:
                if model.lines.dense:
                    axpy(model.lines, line, change, model.residual)
                else:
                    pair_axpy(model.lines, line, change, model.residual)
                model.offset += model.coupling * coder.table[j, OFFSET] * change
                model.x[j] = new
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
    coder.active, coder.last_distance = kept, distance
    coder.violation = sqrt(violation)
    coder.error = sqrt(max(gap, 0.0)) if coder.by_gap else coder.violation
    return 0

# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""CODER's passes over the coordinates of a penalised quadratic."""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport uint64_t

from sklearn_coder.kernels.lines cimport (
    WORK_PER_CHECKPOINT, aligned_zeros, copy, index_at, require_below, tick,
)
from sklearn_coder.kernels.processor cimport hot_void
from sklearn_coder.kernels.quadratic cimport (
    GramQuadratic, Quadratic, ResidualQuadratic, spend, step_multiplier,
)
from sklearn_coder.kernels.steps cimport (
    BLOCK, COLUMNS, CURVATURE, INVERSE, L1, L2, MOVE, OFFSET, ORIGIN, PARTIAL, Block, Pass,
    review, step_in_fours, step_on_gram, step_on_lines,
)

ctypedef fused Model:
    GramQuadratic
    ResidualQuadratic

# The estimate of L_hat forgets this much of itself per pass, so one hard pass is not paid for ever.
cdef double LIPSCHITZ_DECAY = 0.5
# With unit curvature in the operator, a lone coordinate oscillates without end at L_hat = 3/4.
cdef double LOWEST_CAUTIOUS = 0.9
# With the curvature in the prox, steps this many times the paper's take the fewest passes.
cdef double BOLDNESS = 4, LOWEST_LIPSCHITZ = 0.25
# Pruned coordinates return once the violation has fallen by this factor, or the passes since have
# cost this many whole ones.
cdef double RETURN_AFTER = 10
# Whether the passes have slowed is judged over this many.
cdef Py_ssize_t PACE_PASSES = 3
# No pass is trusted to leave less than this share of the error.
cdef double QUICKEST_PACE = 0.25
# The pace holds over a run that has to leave this share of the error. In longer ones it slows.
cdef double SHORT_RUN = 0.1
# A pass over few coordinates still counts as this share of a whole one.
cdef double LEAST_PASS = 0.1
# A move is left out if it changes the coordinate's slope by under this share of the one wanted.
cdef double NEGLIGIBLE = 0.02
# Entries of the residual that can be copied in order in the time it takes to look one up.
cdef double SCATTER_COST = 3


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
    `pace` is then the share of the error that a pass leaves, so that a short run can end on the
    pass that gets there, and not on the next, which would only confirm it.
    """

    def __cinit__(self, Quadratic model not None, order, double lipschitz, bint adaptive):
        if not isinstance(model, (GramQuadratic, ResidualQuadratic)):
            raise TypeError("The model must be in Gram form or in residual form.")
        self.model, self.cycle, self.lipschitz, self.adaptive = model, order, lipschitz, adaptive
        self.in_gram_form, self.pace = isinstance(model, GramQuadratic), 1
        require_below(self.cycle, model.size)
        self.order = np.array(order)
        self.table = aligned_zeros(model.size * COLUMNS).reshape(model.size, COLUMNS)
        self.average = np.empty(0 if adaptive else model.size)
        self.begin()
        if self.in_gram_form:
            return
        cdef ResidualQuadratic residual = model
        cdef Py_ssize_t j
        for j in range(model.size):
            self.table[j, ORIGIN] = residual.origin_gradient[j]
            self.table[j, OFFSET] = residual.offsets[j]
        if residual.lines.dense and residual.lines.width >= 4:
            self.in_fours, self.crossed = True, np.empty(2 * len(self.cycle))

    cdef void begin(self) noexcept nogil:
        """Start on the model's present penalty."""
        cdef Py_ssize_t j
        cdef double curvature
        self.has_bounds = False
        for j in range(self.model.size):
            self.has_bounds |= self.model.lower[j] > -INFINITY or self.model.upper[j] < INFINITY
            self.table[j, PARTIAL] = self.table[j, MOVE] = 0
            self.table[j, CURVATURE] = curvature = self.model.curvature[j]
            self.table[j, INVERSE] = 1 / curvature
            self.table[j, L1], self.table[j, L2] = self.model.l1[j], self.model.l2[j]
        self.first_error, self.violation, self.negligible = -1, INFINITY, 0
        self.widen()

    def restart(self):
        """Forget the past passes, after something else has moved the point."""
        self.forget()

    cdef void forget(self) noexcept nogil:
        cdef Py_ssize_t j
        self.last_step = self.step_sum = self.last_distance = 0
        self.moved_entries = INFINITY
        for j in range(self.average.shape[0]):
            self.average[j] = self.model.x[j]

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
        cdef double work, before, pace, marked = INFINITY
        cdef bint is_whole
        while passes > 0:
            is_whole, work = self.active == self.cycle.shape[0], self.model.work
            passes -= 1 if is_whole else max(<double>self.active / self.cycle.shape[0], LEAST_PASS)
            if self.adaptive and not self.by_gap and self.first_error > 0:
                self.negligible = NEGLIGIBLE * reduction * self.first_error
            before = self.error
            if self.in_gram_form:
                sweep(self, <GramQuadratic>self.model)
            else:
                sweep(self, <ResidualQuadratic>self.model)
            work = self.model.work - work
            if self.first_error < 0:
                self.first_error = self.error
            if self.by_gap and done and before > 0:
                self.pace = min(max(self.error / before, QUICKEST_PACE), 1.0)
            pace = self.pace if reduction >= SHORT_RUN else 1
            if is_whole:
                if pace * self.error <= reduction * self.first_error:
                    return True
                self.whole_violation, self.whole_work = self.violation, work
                self.work_since_whole = 0
            else:
                self.work_since_whole += work
                if (
                    pace * pace * self.error <= reduction * self.first_error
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


cdef int freeze(Coder coder, ResidualQuadratic model) except -1 nogil:
    """Copy the residual for the start of a pass; only what the last one moved, if that is less."""
    cdef Py_ssize_t position, j, line, k, at
    if model.lines.dense:
        copy(model.residual, model.frozen)
    elif SCATTER_COST * coder.moved_entries < model.lines.width:
        for position in range(coder.active):
            j = coder.order[position]
            if coder.table[j, MOVE] != 0:
                line = model.members[j]
                for k in range(model.lines.starts[line], model.lines.starts[line + 1]):
                    at = 2 * index_at(model.lines, k, 0)
                    model.residual[at + 1] = model.residual[at]
    else:
        for j in range(model.lines.width):
            model.residual[2 * j + 1] = model.residual[2 * j]
    return tick(&model.pending, model.lines.width)


cdef inline Py_ssize_t prune(Coder coder, Pass* now, Block* block, Py_ssize_t kept) noexcept nogil:
    """Add to the `kept` the block's coordinates, but those held more firmly than any is pulled."""
    cdef double firm = coder.violation * coder.violation
    cdef Py_ssize_t i
    for i in range(block.size):
        coder.order[kept] = now.order[i]
        kept += (block.change[i] != 0) | (not block.excess[i] < -firm)
    return kept


cdef inline void update(
    Coder coder, Model model, Pass* now, Block* block, bint boxed
) noexcept nogil:
    cdef bint looks_ahead, known = coder.crossed_for == coder.active
    cdef double* crossed
    if Model is GramQuadratic:
        step_on_gram(now[0], block, model, coder.negligible * now.step, boxed)
    elif coder.in_fours and not block.size & 3:
        crossed = &coder.crossed[2 * (coder.active - now.left)]
        if model.lines.single:
            step_in_fours(now[0], block, model, &model.lines.values32[0], crossed, known, boxed)
        else:
            step_in_fours(now[0], block, model, &model.lines.values64[0], crossed, known, boxed)
    else:
        # The processor foresees a pass in order by itself.
        looks_ahead = model.lines.lead and (coder.shuffle or coder.active < model.size)
        if model.full > 0:
            step_on_lines(now[0], block, model, looks_ahead, True, True, boxed)
        elif model.lines.usual:
            step_on_lines(now[0], block, model, looks_ahead, True, False, boxed)
        else:
            step_on_lines(now[0], block, model, looks_ahead, False, False, boxed)
    review(block, boxed)


cdef hot_void visit(Coder coder, Model model, Pass* now, Block* block) noexcept nogil:
    if coder.has_bounds or coder.by_gap:
        update(coder, model, now, block, True)
    else:
        update(coder, model, now, block, False)


cdef int sweep(Coder coder, Model model) except -1 nogil:
    """One pass over the active coordinates."""
    cdef bint own = coder.adaptive and not coder.cautious
    cdef double step = 0.5 / coder.lipschitz, extrapolation = coder.last_step, gap = 0
    if own:
        step = 1 / (1 + 1 / (BOLDNESS * step))
        extrapolation = step * (1 - step) if coder.last_step else 0
    coder.step_sum = step if coder.adaptive else coder.step_sum + step
    cdef Block block
    cdef Py_ssize_t i, kept = 0, size = min(<Py_ssize_t>BLOCK, coder.active)
    cdef Pass now = Pass(
        step=step, step_sum=coder.step_sum, extrapolation=extrapolation, own=own, offset=0,
        frozen_offset=0, table=NULL, average=NULL, x=NULL, order=NULL, left=coder.active,
    )
    if now.left:
        now.table, now.x = &coder.table[0, 0], &model.x[0]
        now.average = NULL if coder.adaptive else &coder.average[0]
    if Model is GramQuadratic:
        copy(model.gradient, model.frozen)
    else:
        freeze(coder, model)
        # The extrapolation must not see the multiplier's step, or the two swing each other up.
        now.frozen_offset = model.offset
        gap = step_multiplier(model) if model.weight else 0
        size = min(size, 4 + (WORK_PER_CHECKPOINT // (1 + model.lines.width) & ~3))
    for i in range(size):
        block.violation[i] = block.gap[i] = block.distance[i] = block.error[i] = block.gain[i] = 0
    coder.moved_entries = 0
    if coder.shuffle:
        permute(coder)
        coder.crossed_for = 0
    while now.left:
        now.order = &coder.order[coder.active - now.left]
        block.size, block.swept, block.moved = min(size, now.left), 0, 0
        if coder.in_fours and block.size > 4:
            block.size &= ~3
        visit(coder, model, &now, &block)
        kept = prune(coder, &now, &block, kept) if coder.prunes else kept + block.size
        now.left, coder.moved_entries = now.left - block.size, coder.moved_entries + block.moved
        spend(model, block.swept)
    coder.crossed_for = 0 if coder.shuffle else coder.active
    cdef double violation = 0, distance = 0, error = 0, gain = 0
    for i in range(size):
        violation, gap = max(violation, block.violation[i]), gap + block.gap[i]
        distance, error = distance + block.distance[i], error + block.error[i]
        gain += block.gain[i]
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

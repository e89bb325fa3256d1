# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""CODER's passes over the coordinates of a penalised quadratic."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport uint64_t

from sklearn_coder.kernels.blocks cimport couple_axpys, couple_dots
from sklearn_coder.kernels.lines cimport (
    WORK_PER_CHECKPOINT, aligned_zeros, axpy, clip, copy, dots, entry, fetch, index_at, pair_dots,
    require_below, shrink, sparse_pair_dots, tick,
)
from sklearn_coder.kernels.processor cimport hot_void, prefetch
from sklearn_coder.kernels.quadratic cimport (
    GramQuadratic, Quadratic, ResidualQuadratic, in_box, move, spend, subgradients,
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
# The pace of the passes is judged over this many.
cdef Py_ssize_t PACE_PASSES = 3
# A pass over few coordinates still counts as this share of a whole one.
cdef double LEAST_PASS = 0.1
# A move is left out if it changes the coordinate's slope by under this share of the one wanted.
cdef double NEGLIGIBLE = 0.02
# Entries of the residual that can be copied in order in the time it takes to look one up.
cdef double SCATTER_COST = 3

# The columns of `Coder.table`, which fill a cache line. PARTIAL is the paper's p, and MOVE the last
# change of x.
cdef enum:
    PARTIAL, MOVE, CURVATURE, INVERSE, L1, L2, ORIGIN, OFFSET
    COLUMNS

cdef enum:
    # Coordinates moved, one after another, before their statistics are taken as vectors.
    BLOCK = 64

# The storages that get loops of their own. Dense float64 lines are read two at a time: the second
# learns of the first's move through their product, and need not wait for the residual.
cdef enum:
    USUAL, DENSE, OTHER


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
    cdef double bound = lower if gradient > 0 else upper, free = clip(-gradient / l2, lower, upper)
    cdef double best = free if l2 != 0 else bound
    return (x - best) * (gradient + 0.5 * l2 * (x + best))


cdef inline void look_ahead(
    Coder coder, ResidualQuadratic model, Py_ssize_t position, Py_ssize_t active
) noexcept nogil:
    """Start loading what the coming coordinates need, each part after the one that locates it."""
    cdef Py_ssize_t j, lead = model.lines.lead
    if position + 3 * lead < active:
        j = coder.order[position + 3 * lead]
        prefetch(&coder.table[j, 0])
        prefetch(&model.x[j])
        prefetch(&model.members[j])
        if coder.has_bounds:
            prefetch(&model.lower[j])
            prefetch(&model.upper[j])
        prefetch(&model.lines.starts[model.members[coder.order[position + 2 * lead]]])
        fetch(model.lines, model.members[coder.order[position + lead]])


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


cdef struct Block:
    # Each coordinate as the pass found it, what the pass read for it, and its move.
    double[BLOCK] old, curvature, l1, l2, lower, upper, frozen, live, lag, change, last_change
    # Its scaled slope, squared, with a minus if it is held at zero or at a bound.
    double[BLOCK] excess
    # The largest of those so far, and sums, for each place in a block.
    double[BLOCK] violation, gap, distance, error, gain
    # The step, the extrapolation's weight, and the model's `offset` before the pass.
    double step, extrapolation, frozen_offset
    # The positions of the block in `order`, the entries it read, and how many stay active so far.
    Py_ssize_t first, size, swept, kept


cdef inline void update(
    Coder coder, Model model, Block* block, int storage, bint boxed
) noexcept nogil:
    """Move the block's coordinates. With constant arguments, the compiler drops their tests."""
    cdef double step = block.step, extrapolation = block.extrapolation
    cdef bint adaptive = coder.adaptive, looks_ahead = False, usual = storage == USUAL
    cdef double own = adaptive and not coder.cautious, step_sum = coder.step_sum
    cdef double negligible = coder.negligible * step, offset = 0, coupling = 0
    cdef double live, frozen, lag, old, new, change, inverse, value
    cdef double waiting = 0, cross = 0
    cdef double[4] products
    cdef double* row
    cdef const double* first = NULL
    cdef const double* second = NULL
    cdef Py_ssize_t i, j, k, index, line, start = 0, stop = 0, swept = 0, moved = 0, width = 0
    if Model is ResidualQuadratic:
        offset, coupling, width = model.offset, model.coupling, model.lines.width
        # The processor foresees a pass in order by itself.
        looks_ahead = model.lines.lead and (coder.shuffle or coder.active < model.size)
    for i in range(block.size):
        j = coder.order[block.first + i]
        row = &coder.table[j, 0]
        if Model is GramQuadratic:
            live, frozen = model.gradient[j], model.frozen[j]
        else:
            if looks_ahead:
                look_ahead(coder, model, block.first + i, coder.active)
            line = model.members[j]
            start, stop = model.lines.starts[line], model.lines.starts[line + 1]
            if usual:
                live, frozen = sparse_pair_dots(
                    model.lines.values64, model.lines.indices32, start, stop, model.residual
                )
            elif storage == DENSE and i & 1:
                live, frozen = products[2] + waiting * cross, products[3]
            elif storage == DENSE:
                k = model.members[coder.order[block.first + min(i + 1, block.size - 1)]]
                first, second = &model.lines.values64[start], &model.lines.values64[k * width]
                cross = couple_dots(
                    first, second, width, &model.residual[0], &model.frozen[0], products
                )
                live, frozen = products[0], products[1]
            elif model.lines.dense:
                live, frozen = dots(model.lines, line, model.residual, model.frozen)
            else:
                live, frozen = pair_dots(model.lines, line, model.residual)
            swept += stop - start
            frozen += row[ORIGIN] + row[OFFSET] * block.frozen_offset
        old, inverse = model.x[j], row[INVERSE]
        lag = frozen - (row[PARTIAL] + own * row[CURVATURE] * row[MOVE])
        new = (old if adaptive else coder.average[j]) - extrapolation * inverse * lag
        if Model is ResidualQuadratic:
            live += row[ORIGIN]
        new -= step * inverse * live
        if Model is ResidualQuadratic:
            # Last, since it has to wait for the coordinate before.
            new -= (step * inverse * row[OFFSET]) * offset
            live += row[OFFSET] * offset
        if not adaptive:
            coder.average[j] = new
        new = shrink(new, step_sum * inverse, row[L1], row[L2])
        if boxed:
            block.lower[i], block.upper[i] = model.lower[j], model.upper[j]
            new = clip(new, block.lower[i], block.upper[i])
        change = new - old
        if Model is GramQuadratic:
            # After a polish step most moves are mere rounding, yet each costs a row.
            if change * change * (row[CURVATURE] + row[L2]) < negligible * negligible and new != 0:
                change = 0
            swept += move(model, j, new) if change != 0 else 1
        elif change != 0:
            offset += coupling * row[OFFSET] * change
            model.x[j], moved = new, moved + stop - start
            if storage == OTHER and model.lines.dense:
                axpy(model.lines, line, change, model.residual)
            elif storage != DENSE:
                for k in range(start, stop):
                    index, value = entry(model.lines, k, start, usual)
                    model.residual[2 * index] += change * value
        if Model is ResidualQuadratic:
            if storage == DENSE and not i & 1:
                waiting = change
            elif storage == DENSE and (waiting != 0 or change != 0):
                couple_axpys(first, second, width, waiting, change, &model.residual[0])
        block.old[i], block.frozen[i], block.live[i], block.lag[i] = old, frozen, live, lag
        block.curvature[i], block.l1[i], block.l2[i] = row[CURVATURE], row[L1], row[L2]
        block.change[i], block.last_change[i] = change, row[MOVE]
        row[PARTIAL], row[MOVE] = live, change
    if Model is ResidualQuadratic:
        model.offset = offset
        if storage == DENSE and block.size & 1:
            couple_axpys(first, second, width, waiting, 0, &model.residual[0])
    coder.moved_entries += moved
    block.swept = swept


cdef inline void review(Block* block, bint boxed) noexcept nogil:
    """Add what `update` did to the block's sums."""
    cdef double old, change, curvature, metric, l1, l2, least, largest, excess, lag
    cdef Py_ssize_t i
    for i in range(block.size):
        old, change, l1, l2 = block.old[i], block.change[i], block.l1[i], block.l2[i]
        curvature = block.curvature[i] + l2
        metric = 1 / curvature
        least, largest = subgradients(old, block.frozen[i], l1, l2)
        if boxed:
            least, largest = in_box(least, largest, old, block.lower[i], block.upper[i])
            block.gap[i] += coordinate_gap(old, block.frozen[i], l2, block.lower[i], block.upper[i])
        excess = max(least, -largest)
        block.excess[i] = excess = excess * fabs(excess) * metric
        block.violation[i] = max(block.violation[i], excess)
        # The proof needs its test only where the point moves.
        lag = block.lag[i]
        lag = lag if fabs(change) + fabs(block.last_change[i]) > 0 else 0
        block.error[i] += lag * lag * metric
        block.distance[i] += change * change * curvature
        block.gain[i] -= change * (block.live[i] + l2 * old + 0.5 * change * curvature)
        block.gain[i] -= l1 * (fabs(old + change) - fabs(old))


cdef inline void prune(Coder coder, Block* block) noexcept nogil:
    """Drop from the order the block's coordinates that are held more firmly than any is pulled."""
    cdef double firm = coder.violation * coder.violation
    cdef Py_ssize_t i, kept = block.kept
    for i in range(block.size):
        coder.order[kept] = coder.order[block.first + i]
        kept += (block.change[i] != 0) | (not block.excess[i] < -firm)
    block.kept = kept


cdef hot_void visit(Coder coder, Model model, Block* block) noexcept nogil:
    cdef bint boxed = coder.has_bounds or coder.by_gap
    cdef int storage = OTHER
    if Model is ResidualQuadratic:
        if model.lines.usual:
            storage = USUAL
        elif model.lines.dense and not model.lines.single:
            storage = DENSE
    if storage == USUAL and not boxed:
        update(coder, model, block, USUAL, False)
    elif storage == USUAL:
        update(coder, model, block, USUAL, True)
    elif storage == DENSE:
        update(coder, model, block, DENSE, boxed)
    else:
        update(coder, model, block, OTHER, boxed)
    if boxed:
        review(block, True)
    else:
        review(block, False)
    if coder.prunes:
        prune(coder, block)


cdef int sweep(Coder coder, Model model) except -1 nogil:
    """One pass over the active coordinates."""
    cdef bint own = coder.adaptive and not coder.cautious
    cdef double step = 0.5 / coder.lipschitz, extrapolation = coder.last_step
    if own:
        step = 1 / (1 + 1 / (BOLDNESS * step))
        extrapolation = step * (1 - step) if coder.last_step else 0
    coder.step_sum = step if coder.adaptive else coder.step_sum + step
    cdef Block block
    cdef Py_ssize_t i, size = min(<Py_ssize_t>BLOCK, coder.active)
    block.step, block.extrapolation, block.first, block.kept = step, extrapolation, 0, 0
    if Model is GramQuadratic:
        copy(model.gradient, model.frozen)
    else:
        freeze(coder, model)
        block.frozen_offset = model.offset
        size = min(size, 1 + WORK_PER_CHECKPOINT // (1 + model.lines.width))
    for i in range(size):
        block.violation[i] = block.gap[i] = block.distance[i] = block.error[i] = block.gain[i] = 0
    coder.moved_entries = 0
    if coder.shuffle:
        permute(coder)
    while block.first < coder.active:
        block.size = min(size, coder.active - block.first)
        visit(coder, model, &block)
        block.first += block.size
        spend(model, block.swept)
    cdef double violation = 0, gap = 0, distance = 0, error = 0, gain = 0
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
    coder.active, coder.last_distance = block.kept if coder.prunes else coder.active, distance
    coder.violation = sqrt(violation)
    coder.error = sqrt(max(gap, 0.0)) if coder.by_gap else coder.violation
    return 0

# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""CODER's steps on a block of coordinates, one after another, and then their statistics as vectors.

With a constant for `boxed`, `usual` or `has_full`, the compiler drops its tests.
"""

from cython cimport floating
from libc.math cimport fabs

from sklearn_coder.kernels.fours cimport (
    Ends, add_four, cross, fetch_four, read_four, return_ends, take_ends,
)
from sklearn_coder.kernels.lines cimport (
    LONGEST_LEAD, axpy, clip, dots, entry, fetch_entries, pair_axpy, pair_dots, shrink,
    sparse_pair_dots,
)
from sklearn_coder.kernels.processor cimport (
    PAIR_OF_ZEROS, Pair, pair_part, pair_plus, prefetch, seldom,
)
from sklearn_coder.kernels.quadratic cimport (
    GramQuadratic, Quadratic, ResidualQuadratic, in_box, move, subgradients,
)

# A coordinate's row of the table, which fills a cache line. PARTIAL is the paper's p, and MOVE the
# last change of x.
cdef enum:
    PARTIAL, MOVE, CURVATURE, INVERSE, L1, L2, ORIGIN, OFFSET
    COLUMNS

cdef enum:
    # Whole fours, and no power of two, at which the arrays of a block would share cache sets.
    BLOCK = 72


cdef struct Pass:
    # `own` is 1 if a coordinate's curvature counts as part of its penalty.
    double step, step_sum, extrapolation, own
    # The residual form's `offset`, now and before the pass.
    double offset, frozen_offset
    # The dual `average` is NULL if it restarts at every pass.
    double* table
    double* average
    double* x
    # The coordinates from the block's first on, and how many those are.
    const Py_ssize_t* order
    Py_ssize_t left


cdef struct Block:
    # Each coordinate as the pass found it, what the pass read for it, and its move.
    double[BLOCK] old, curvature, l1, l2, lower, upper, frozen, live, lag, change, last_change
    # Its scaled slope, squared, with a minus if it is held at zero or at a bound.
    double[BLOCK] excess
    # The largest of those so far, and sums, for each place in a block.
    double[BLOCK] violation, gap, distance, error, gain
    # Its coordinates, the entries that it read, and those of the sparse lines that moved.
    Py_ssize_t size, swept, moved
    # Where the entries of its lines are, and those of the lines that come next.
    Py_ssize_t[BLOCK + LONGEST_LEAD] start, stop


cdef inline double stepped(
    Pass* now, Block* block, Quadratic model, Py_ssize_t i, Py_ssize_t j, double live,
    double frozen, double factor, double late, bint boxed,
) noexcept nogil:
    """The new value of coordinate j, from its gradient now and at the start of the pass.

    The first is `live + factor * late`. Only `late` has to wait for the coordinate before, so the
    less is done with it, the sooner the next can go on.
    """
    cdef double* row = now.table + COLUMNS * j
    cdef double old = now.x[j], inverse = row[INVERSE], l1 = row[L1], l2 = row[L2]
    cdef double curvature = row[CURVATURE], last_change = row[MOVE]
    cdef double lag = frozen - (row[PARTIAL] + now.own * curvature * last_change)
    cdef double rate = now.step * inverse
    cdef double new = old - now.extrapolation * inverse * lag - rate * live
    new -= rate * factor * late
    live += factor * late
    if seldom(now.average != NULL):
        now.average[j] = new = new + (now.average[j] - old)
    new = shrink(new, now.step_sum * inverse, l1, l2)
    if boxed:
        block.lower[i], block.upper[i] = model.lower[j], model.upper[j]
        new = clip(new, block.lower[i], block.upper[i])
    block.old[i], block.frozen[i], block.live[i], block.lag[i] = old, frozen, live, lag
    block.curvature[i], block.l1[i], block.l2[i] = curvature, l1, l2
    block.last_change[i], row[PARTIAL] = last_change, live
    return new


cdef inline void step_on_gram(
    Pass now, Block* block, GramQuadratic model, double negligible, bint boxed
) noexcept nogil:
    """After a polish step most moves are `negligible` rounding, yet each would cost a row."""
    cdef Py_ssize_t i, j
    cdef double new, change
    for i in range(block.size):
        j = now.order[i]
        new = stepped(&now, block, model, i, j, model.gradient[j], model.frozen[j], 0, 0, boxed)
        change = new - block.old[i]
        if change * change * (block.curvature[i] + block.l2[i]) < negligible**2 and new != 0:
            change = 0
        block.change[i] = now.table[COLUMNS * j + MOVE] = change
        block.swept += move(model, j, new) if change != 0 else 1


cdef inline double take_step(
    Pass* now, Block* block, ResidualQuadratic model, Py_ssize_t i, double live, double frozen,
    double factor, double late, bint boxed,
) noexcept nogil:
    """Move a coordinate, given its line's products. Adding the move to the residual is left."""
    cdef Py_ssize_t j = now.order[i]
    cdef double* row = now.table + COLUMNS * j
    cdef double old = now.x[j]
    live, frozen = live + row[ORIGIN], frozen + (row[ORIGIN] + row[OFFSET] * now.frozen_offset)
    cdef double new = stepped(now, block, model, i, j, live, frozen, factor, late, boxed)
    cdef double change = new - old
    now.x[j], row[MOVE], block.change[i] = new, change, change
    return change


cdef inline void locate(
    Pass* now, Block* block, ResidualQuadratic model, Py_ssize_t lead
) noexcept nogil:
    """Find the block's lines and `lead` more. In a loop of their own, the waits overlap."""
    cdef Py_ssize_t i, line
    for i in range(block.size + lead):
        line = model.members[now.order[min(i, now.left - 1)]]
        block.start[i], block.stop[i] = model.lines.starts[line], model.lines.starts[line + 1]


cdef inline void look_ahead(
    Pass* now, Block* block, ResidualQuadratic model, Py_ssize_t i, bint boxed
) noexcept nogil:
    """Start loading what is needed at place i of the block, or of the next."""
    cdef Py_ssize_t j = now.order[min(i, now.left - 1)]
    prefetch(now.table + COLUMNS * j)
    prefetch(now.x + j)
    if boxed:
        prefetch(&model.lower[j])
        prefetch(&model.upper[j])
    fetch_entries(model.lines, block.start[i], block.stop[i])


cdef inline void full_pair_dots(
    const double* values, Py_ssize_t width, const double* pairs, double* out
) noexcept nogil:
    """`pair_dots` for a line that has an entry in each row in turn."""
    cdef Py_ssize_t k, part
    cdef Pair[4] sums
    for part in range(4):
        sums[part] = PAIR_OF_ZEROS
    for k in range(0, width - 3, 4):
        for part in range(4):
            sums[part] = pair_plus(sums[part], values[k + part], pairs + 2 * (k + part))
    for k in range(width & ~3, width):
        sums[0] = pair_plus(sums[0], values[k], pairs + 2 * k)
    out[0] = out[1] = 0
    for part in range(4):
        out[0], out[1] = out[0] + pair_part(sums[part], 0), out[1] + pair_part(sums[part], 1)


cdef inline void full_pair_axpy(
    const double* values, Py_ssize_t width, double factor, double* pairs
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(width):
        pairs[2 * k] += factor * values[k]


cdef inline void step_on_lines(
    Pass now, Block* block, ResidualQuadratic model, bint looks_ahead, bint usual, bint has_full,
    bint boxed,
) noexcept nogil:
    cdef Py_ssize_t i, j, index, start, stop, swept = 0, moved = 0, full = model.full
    cdef double[2] products
    cdef double live, frozen, change, value, offset, coupling = model.coupling
    cdef Py_ssize_t lead = looks_ahead * (1 + model.lines.lead // 2)
    now.offset = model.offset
    locate(&now, block, model, lead)
    for i in range(block.size):
        if looks_ahead:
            look_ahead(&now, block, model, i + lead, boxed)
        j, start, stop = now.order[i], block.start[i], block.stop[i]
        offset = now.table[COLUMNS * j + OFFSET]
        if usual and stop - start == 1:
            # Most words of a text are in one document, and the loops would cost more than the step.
            index, value = entry(model.lines, start, start, usual)
            live, frozen = value * model.residual[2 * index], value * model.residual[2 * index + 1]
            change = take_step(&now, block, model, i, live, frozen, offset, now.offset, boxed)
            now.offset += coupling * offset * change
            model.residual[2 * index] += change * value
            swept, moved = swept + 1, moved + (change != 0)
            continue
        if has_full and stop - start == full:
            full_pair_dots(&model.lines.values64[start], full, &model.residual[0], products)
            live, frozen = products[0], products[1]
        elif usual:
            live, frozen = sparse_pair_dots(
                model.lines.values64, model.lines.indices32, start, stop, model.residual
            )
        elif model.lines.dense:
            live, frozen = dots(model.lines, model.members[j], model.residual, model.frozen)
        else:
            live, frozen = pair_dots(model.lines, model.members[j], model.residual)
        change = take_step(&now, block, model, i, live, frozen, offset, now.offset, boxed)
        swept += stop - start
        if change == 0:
            continue
        now.offset += coupling * offset * change
        moved += stop - start
        if has_full and stop - start == full:
            full_pair_axpy(&model.lines.values64[start], full, change, &model.residual[0])
        elif not usual and model.lines.dense:
            axpy(model.lines, model.members[j], change, model.residual)
        else:
            pair_axpy(model.lines, start, stop, change, model.residual, usual)
    model.offset, block.swept, block.moved = now.offset, swept, moved


cdef inline void couple(const double* offsets, double coupling, double* crossed) noexcept nogil:
    """Turn the products that `cross` found for four lines into their entries of Q."""
    cdef Py_ssize_t k, m
    for k in range(1, 4):
        for m in range(k):
            crossed[0] += coupling * offsets[m] * offsets[k]
            crossed += 1


cdef inline void step_in_fours(
    Pass now, Block* block, ResidualQuadratic model, const floating* values, double* crossed,
    bint is_crossed, bint boxed,
) noexcept nogil:
    """`step_on_lines` for a multiple of four dense lines, whose entries are `values`.

    A line learns of the moves just before its own through Q, so the residual is read and written
    once for all four. Those entries of Q go to `crossed`, eight places for four lines, unless it
    `is_crossed` already.
    """
    cdef Py_ssize_t i, k, width = model.lines.width
    cdef double coupling = model.coupling
    cdef double[4] live, frozen, moves, offsets
    cdef const floating* lines[4]
    cdef const floating* coming[4]
    cdef Ends ends
    now.offset = model.offset
    take_ends(&ends, model.residual, model.frozen)
    for k in range(4):
        coming[k] = values + model.members[now.order[k]] * width
    for i in range(0, block.size, 4):
        for k in range(4):
            lines[k], offsets[k] = coming[k], now.table[COLUMNS * now.order[i + k] + OFFSET]
        if i + 8 <= now.left:
            for k in range(4):
                coming[k] = values + model.members[now.order[i + 4 + k]] * width
        if not is_crossed:
            cross(&lines[0], &ends, crossed)
            couple(offsets, coupling, crossed)
        read_four(&lines[0], &ends, &model.residual[0], &model.frozen[0], live, frozen)
        moves[0] = take_step(
            &now, block, model, i, offsets[0] * now.offset, frozen[0], 1, live[0], boxed
        )
        for k in range(1, 4):
            live[k] += offsets[k] * now.offset
        fetch_four(&coming[0], width)
        moves[1] = take_step(
            &now, block, model, i + 1, live[1], frozen[1], crossed[0], moves[0], boxed
        )
        live[2] += crossed[1] * moves[0]
        moves[2] = take_step(
            &now, block, model, i + 2, live[2], frozen[2], crossed[2], moves[1], boxed
        )
        live[3] = live[3] + crossed[3] * moves[0] + crossed[4] * moves[1]
        moves[3] = take_step(
            &now, block, model, i + 3, live[3], frozen[3], crossed[5], moves[2], boxed
        )
        now.offset += coupling * (
            offsets[0] * moves[0] + offsets[1] * moves[1] + offsets[2] * moves[2]
            + offsets[3] * moves[3]
        )
        if moves[0] != 0 or moves[1] != 0 or moves[2] != 0 or moves[3] != 0:
            add_four(&lines[0], &ends, moves, &model.residual[0])
        crossed += 8
    return_ends(&ends, model.residual)
    model.offset, block.swept = now.offset, block.size * width


cdef inline double coordinate_gap(
    double x, double gradient, double l2, double lower, double upper
) noexcept nogil:
    """What one coordinate could gain if its gradient stayed as it is."""
    cdef double bound = lower if gradient > 0 else upper, free = clip(-gradient / l2, lower, upper)
    cdef double best = free if l2 != 0 else bound
    return (x - best) * (gradient + 0.5 * l2 * (x + best))


cdef inline void review(Block* block, bint boxed) noexcept nogil:
    """Add what the steps did to the block's sums."""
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

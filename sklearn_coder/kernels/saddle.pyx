# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Two-block CODER on the saddle problem of a piecewise linear loss or a squared hinge.

    min_x  max_{lower <= u <= upper}  u'(targets - A x) - linear'x + sum_j l1_j |x_j| + l2_j x_j^2/2
                                       - sum_i softness_i u_i^2/2

A is the rows minus `offsets` in every row. x has one entry more than a row, the intercept, whose
offset is -1. With the features first, the extrapolation of Algorithm 1 acts on A'u alone, and one
sweep over the rows gives both products.
"""

import numpy as np

from libc.float cimport DBL_MIN
from libc.math cimport fabs

from sklearn_coder.kernels.block_metric cimport BlockMetric
from sklearn_coder.kernels.blocks cimport axpy_many, dot_run
from sklearn_coder.kernels.drag cimport Prox, search_drag
from sklearn_coder.kernels.lines cimport (
    Lines, clip, copy, fill, inner, require_below, require_length, shrink, tick,
)
from sklearn_coder.kernels.processor cimport hot_void
from sklearn_coder.kernels.restarts cimport Restarts, Verdict
from sklearn_coder.kernels.sums cimport BLOCK_FEATURES, BLOCK_ROWS, Sums, clear, totals


cdef enum:
    # The margins of a block of rows are found before any moves, so that no row waits for the last.
    # They come in fours, with about this many entries, which stay in cache for both products.
    BLOCK_ENTRIES = 4096


cdef inline double scaled_square(double value, double step) noexcept nogil:
    """A step of zero belongs to a coordinate that cannot move."""
    return value * value / max(step, DBL_MIN)


cdef double squared_distance(
    const double[::1] v, const double[::1] w, const double[::1] steps
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double total = 0
    for k in range(v.shape[0]):
        total += scaled_square(v[k] - w[k], steps[k]) if steps[k] != 0 else 0
    return total


cdef double squared_shift(
    const double[::1] v, const double[::1] w, const double[::1] steps, const double[::1] means
) noexcept nogil:
    """What `means`, which may be empty, add to the `squared_distance`."""
    cdef Py_ssize_t k
    cdef double shift = 0
    for k in range(means.shape[0]):
        shift += means[k] * (v[k] - w[k])
    return scaled_square(shift, steps[steps.shape[0] - 1])


cdef inline double reflected(double point, double image, double anchor, double pull) noexcept nogil:
    """Halpern's step: mirror the point in its image, and pull that towards the anchor."""
    cdef double mirrored = 2 * image - point
    return mirrored + pull * (anchor - mirrored)


cdef class SaddleCoder:
    """The iteration. `x` and `u` receive each pass's result; `pulls` is A'u + linear at the start.

    The steps are `primal_steps / (lipschitz * balance)` and `dual_steps * balance / lipschitz`.
    `adaptive` adds what the paper does not have: the dual average restarts at every pass, with
    Halpern's step and its restarts around that, and `lipschitz` and `balance` adapt. It also
    allows `softness`, and the metric with the `means` of `kernels.drag`, and with a
    `block`, whose coordinates have 0 in `primal_steps`.
    """

    cdef Lines rows
    cdef const double[::1] offsets, targets, lower, upper, l1, l2, primal_steps, dual_steps, means
    # `x_read` is the x that the samples see. `change` is that of A'u, and zero between passes.
    cdef double[::1] x, u, x_read, change
    cdef double[::1] x_from, u_from, pulls_from, x_anchor, u_anchor, pulls_anchor
    cdef double primal_squared, dual_squared, cross, total, drag
    cdef bint adaptive
    cdef Py_ssize_t pending
    cdef readonly Py_ssize_t passes
    cdef readonly Restarts restarts
    cdef const double[::1] softness
    cdef BlockMetric block

    def __cinit__(
        self, Lines rows not None, offsets, targets, lower, upper, l1, l2, x, u, pulls,
        primal_steps, dual_steps, double lipschitz, double balance, bint adaptive, means=None,
        softness=None, BlockMetric block=None,
    ):
        require_length(rows.width + 1, (offsets, l1, l2, x, pulls, primal_steps))
        require_length(rows.count, (targets, lower, upper, u, dual_steps))
        if means is not None:
            require_length(rows.width + 1, (means,))
        if softness is not None:
            require_length(rows.count, (softness,))
        if block is not None:
            require_below(block.coordinates, rows.width + 1)
        if not (adaptive or (means is None and softness is None and block is None)):
            raise ValueError("The paper's dual average has no softness, means or block.")
        self.block = block
        self.softness = np.empty(0) if softness is None else softness
        self.means = np.empty(0) if means is None else means
        self.rows, self.offsets, self.targets = rows, offsets, targets
        self.lower, self.upper, self.l1, self.l2 = lower, upper, l1, l2
        self.x, self.u, self.pulls_from, self.change = x, u, np.array(pulls), np.zeros(len(x))
        self.primal_steps, self.dual_steps = primal_steps, dual_steps
        self.restarts, self.adaptive = Restarts(lipschitz, balance), adaptive
        self.x_from, self.x_anchor, self.pulls_anchor = np.empty((3, len(x)))
        self.u_from, self.u_anchor = np.empty((2, len(u)))
        self.x_read = self.x_from if adaptive else self.x
        self.restart()
        if not adaptive:
            move_features(self, False)

    cdef void restart(self) noexcept nogil:
        cdef Py_ssize_t j
        copy(self.x, self.x_from)
        copy(self.x, self.x_anchor)
        copy(self.u, self.u_from)
        copy(self.u, self.u_anchor)
        for j in range(self.change.shape[0]):
            self.pulls_from[j] = self.pulls_anchor[j] = self.pulls_from[j] + self.change[j]
            self.change[j] = 0

    cdef inline double primal_scale(self) noexcept nogil:
        return 1 / (self.restarts.balance * self.restarts.lipschitz)

    cdef void take_back(self) noexcept nogil:
        """Undo the first pass of a run."""
        copy(self.x_from, self.x)
        copy(self.u_from, self.u)
        fill(self.change, 0)

    cdef int move_samples(self) except -1 nogil:
        """Step in u. The change of A'u goes to `change`, but for the offsets times its `total`."""
        cdef Py_ssize_t first = 0, last, count = self.rows.count
        cdef Py_ssize_t block = BLOCK_ENTRIES * count // (self.rows.nnz + 1) + 1
        cdef double shift = inner(self.offsets, self.x_read)
        cdef Sums sums
        block = min(block + (-block & 3), <Py_ssize_t>BLOCK_ROWS, count)
        clear(&sums, block)
        while first < count:
            last = min(first + block, count)
            move_block(self, first, last - first, shift, &sums)
            tick(&self.pending, self.rows.starts[last] - self.rows.starts[first] + last - first)
            first = last
        self.dual_squared, self.total = totals(&sums, block)
        return 0

    cdef int prepare_features(self) except -1 nogil:
        """Pose the coming step in x for the block, and find the drag on it. x is scratch."""
        cdef Py_ssize_t a, j
        cdef Prox prox = Prox(
            &self.x_from[0], &self.x[0], NULL, &self.primal_steps[0], &self.l1[0], &self.l2[0],
            self.primal_scale(), self.x.shape[0],
        )
        if self.block is not None:
            for a in range(self.block.model.size):
                j = self.block.coordinates[a]
                self.x[j] = extrapolated(self, j, self.total)
            self.block.begin(self.x_from, self.x, self.l1, self.l2, prox.scale)
        if self.means.shape[0]:
            prox.means = &self.means[0]
            move_before_prox(self, prox.scale)
            self.drag = search_drag(&prox, self.block, self.drag)
        return 0

    cdef int move_in_block(self) except -1 nogil:
        """The part of the step in x that `move_features` leaves out."""
        cdef Py_ssize_t a, j
        self.block.solve(self.drag)
        for a in range(self.block.model.size):
            j = self.block.coordinates[a]
            self.x[j] = self.block.model.x[a]
            self.cross += (self.x[j] - self.x_from[j]) * self.change[j]
        self.primal_squared += self.block.squared_distance(self.x, self.x_from)
        return 0

    cdef void steer(self) noexcept nogil:
        """Choose where the next pass starts."""
        cdef double primal
        cdef Verdict verdict = self.restarts.judge(
            self.primal_squared, self.dual_squared, self.cross
        )
        if verdict == Verdict.GO_ON:
            reflect(self, 1.0 / (self.restarts.run_length + 1))
            return
        if verdict == Verdict.TAKE_BACK:
            self.take_back()
        elif verdict == Verdict.REBALANCE:
            primal = squared_distance(self.x, self.x_anchor, self.primal_steps)
            primal += squared_shift(self.x, self.x_anchor, self.primal_steps, self.means)
            if self.block is not None:
                primal += self.block.squared_distance(self.x, self.x_anchor)
            self.restarts.end_run(primal, squared_distance(self.u, self.u_anchor, self.dual_steps))
        self.restart()

    def run(self, Py_ssize_t passes):
        """Run `passes` passes. Without `adaptive`, x is then already that of the next pass."""
        cdef Py_ssize_t _
        with nogil:
            for _ in range(passes):
                self.move_samples()
                self.passes += 1
                self.prepare_features()
                move_features(self, self.adaptive)
                if self.block is not None:
                    self.move_in_block()
                self.primal_squared += squared_shift(
                    self.x, self.x_from, self.primal_steps, self.means
                )
                if self.adaptive:
                    self.steer()


cdef inline void step_samples(
    SaddleCoder coder, Py_ssize_t first, Py_ssize_t size, double shift, double* values, Sums* sums,
    bint adaptive, bint is_soft,
) noexcept nogil:
    """Given the margins of these samples, leave the moves of their duals in `values`."""
    cdef Py_ssize_t i, k
    cdef double scale = coder.restarts.balance / coder.restarts.lipschitz, old, new, step
    for k in range(size):
        i = first + k
        old, step = coder.u_from[i], coder.dual_steps[i]
        new = old + scale * step * (coder.targets[i] + shift - values[k])
        if is_soft:
            new /= 1 + scale * step * coder.softness[i]
        if not adaptive:
            old, coder.u_from[i] = coder.u[i], new
        coder.u[i] = new = clip(new, coder.lower[i], coder.upper[i])
        values[k] = new - old
        sums.squares[k] += scaled_square(new - old, step)
        sums.others[k] += new - old


cdef hot_void move_block(
    SaddleCoder coder, Py_ssize_t first, Py_ssize_t size, double shift, Sums* sums
) noexcept nogil:
    cdef Py_ssize_t k, moved = 0
    cdef Py_ssize_t[BLOCK_ROWS] movers
    cdef double[BLOCK_ROWS] values, moves
    dot_run(coder.rows, first, size, coder.x_read, values, False)
    if coder.softness.shape[0]:
        step_samples(coder, first, size, shift, values, sums, True, True)
    elif coder.adaptive:
        step_samples(coder, first, size, shift, values, sums, True, False)
    else:
        step_samples(coder, first, size, shift, values, sums, False, False)
    for k in range(size):
        movers[moved], moves[moved] = first + k, values[k]
        moved += fabs(values[k]) > 0
    axpy_many(coder.rows, movers, moved, moves, coder.change, False)


cdef inline double extrapolated(SaddleCoder coder, Py_ssize_t j, double total) noexcept nogil:
    """The pull on x_j, before `move_features` has taken the offsets out of `change`."""
    return coder.pulls_from[j] + 2 * (coder.change[j] - total * coder.offsets[j])


cdef hot_void move_before_prox(SaddleCoder coder, double scale) noexcept nogil:
    cdef Py_ssize_t j
    cdef double total = coder.total
    for j in range(coder.x.shape[0]):
        coder.x[j] = coder.x_from[j] + scale * coder.primal_steps[j] * extrapolated(coder, j, total)


cdef hot_void move_features(SaddleCoder coder, bint adaptive) noexcept nogil:
    """Step in x along the extrapolated A'u."""
    cdef Py_ssize_t j, k, first = 0, count = coder.x.shape[0]
    cdef Py_ssize_t block = min(count, <Py_ssize_t>BLOCK_FEATURES)
    cdef double scale = coder.primal_scale(), total = coder.total
    cdef double steps_taken = 1 if adaptive else coder.passes + 1, step, old, new, change, unit
    cdef double drag = coder.drag
    # Without means the drag stays 0, so any vector will do.
    cdef const double* means = &coder.means[0] if coder.means.shape[0] else &coder.offsets[0]
    cdef Sums sums
    clear(&sums, block)
    while first < count:
        for k in range(min(block, count - first)):
            j = first + k
            old, unit = coder.x_from[j], coder.primal_steps[j]
            change, step = coder.change[j] - total * coder.offsets[j], scale * unit
            new = old + step * (extrapolated(coder, j, total) - drag * means[j])
            new = shrink(new, steps_taken * step, coder.l1[j], coder.l2[j])
            coder.x[j], coder.change[j] = new, change
            sums.squares[k] += scaled_square(new - old, unit)
            sums.others[k] += (new - old) * change
        first += block
    coder.primal_squared, coder.cross = totals(&sums, block)
    for j in range(0 if adaptive else coder.x.shape[0]):
        coder.x_from[j] += scale * coder.primal_steps[j] * extrapolated(coder, j, 0)
        coder.pulls_from[j], coder.change[j] = coder.pulls_from[j] + coder.change[j], 0


cdef hot_void reflect(SaddleCoder coder, double pull) noexcept nogil:
    cdef Py_ssize_t k
    cdef double pulls
    for k in range(coder.u.shape[0]):
        coder.u_from[k] = reflected(coder.u_from[k], coder.u[k], coder.u_anchor[k], pull)
    for k in range(coder.x.shape[0]):
        coder.x_from[k] = reflected(coder.x_from[k], coder.x[k], coder.x_anchor[k], pull)
    for k in range(coder.x.shape[0]):
        pulls = coder.pulls_from[k]
        coder.pulls_from[k] = reflected(pulls, pulls + coder.change[k], coder.pulls_anchor[k], pull)
        coder.change[k] = 0

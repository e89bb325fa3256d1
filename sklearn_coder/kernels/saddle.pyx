# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Two-block CODER on the saddle problem of a piecewise linear loss.

    min_x  max_{lower <= u <= upper}  u'(targets - A x) - linear'x + sum_j l1_j |x_j| + l2_j x_j^2/2

A is the rows minus `offsets` in every row. x has one entry more than a row, the intercept, whose
offset is -1. With the features first, the extrapolation of Algorithm 1 acts on A'u alone, and one
sweep over the rows gives both products. The violation is the fixed-point residual of a pass.
"""

import numpy as np

from libc.math cimport sqrt

from sklearn_coder.kernels.lines cimport (
    Lines, axpy, clip, copy, dot, fetch, fill, inner, require_length, shrink, tick,
)

# Restart when the violation has fallen to ENOUGH of its value at the last restart, or is under
# SOME of it and rising, or the run is LONGEST_RUN of all passes: the rules of PDLP.
cdef double ENOUGH = 0.2, SOME = 0.8, LONGEST_RUN = 0.36
# A pass whose coupling ratio is over SAFE_RATIO of L is redone with L at HEADROOM times the ratio.
cdef double SAFE_RATIO = 0.9, HEADROOM = 1.25
# One restart moves the balance of the two steps by this factor at most, and it stays in this range.
cdef double BALANCE_JUMP = 4, BALANCE_RANGE = 1e10

cdef enum:
    # Rows whose margins are found before any of them moves, so that no row waits for the last.
    # They have at most BLOCK_ENTRIES entries, which stay in cache for the second product.
    BLOCK_ROWS = 64
    BLOCK_ENTRIES = 4096


cpdef double rebalanced(double balance, double primal_squared, double dual_squared) noexcept nogil:
    """Move the balance halfway, in log space, to dual distance over primal distance."""
    if primal_squared == 0 and dual_squared == 0:
        return balance
    cdef double factor = sqrt(sqrt(dual_squared / primal_squared) / balance)
    balance *= clip(factor, 1 / BALANCE_JUMP, BALANCE_JUMP)
    return clip(balance, 1 / BALANCE_RANGE, BALANCE_RANGE)


cdef double squared_distance(
    const double[::1] v, const double[::1] w, const double[::1] steps
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double total = 0
    for k in range(v.shape[0]):
        if v[k] != w[k]:
            total += (v[k] - w[k]) * (v[k] - w[k]) / steps[k]
    return total


cdef void reflect(
    double[::1] point, const double[::1] image, const double[::1] anchor, double pull
) noexcept nogil:
    """Halpern's step: mirror the point in its image, and pull that towards the anchor."""
    cdef Py_ssize_t k
    cdef double mirrored
    for k in range(point.shape[0]):
        mirrored = 2 * image[k] - point[k]
        point[k] = mirrored + pull * (anchor[k] - mirrored)


cdef class SaddleCoder:
    """The iteration. `x` and `u` receive each pass's result; `pulls` is A'u + linear at the start.

    The steps are `primal_steps / (lipschitz * balance)` and `dual_steps * balance / lipschitz`.
    `adaptive` adds what the paper does not have: the dual average restarts at every pass, with
    Halpern's step and its restarts around that, and `lipschitz` and `balance` adapt.
    """

    cdef Lines rows
    cdef const double[::1] offsets, targets, lower, upper, l1, l2, primal_steps, dual_steps
    cdef double[::1] x, u, pulls, change
    cdef double[::1] x_from, u_from, pulls_from, x_anchor, u_anchor, pulls_anchor
    cdef double primal_squared, dual_squared, cross, restart_violation, last_violation
    cdef bint adaptive
    cdef Py_ssize_t run_length, pending
    cdef readonly Py_ssize_t passes
    cdef readonly double lipschitz, balance

    def __cinit__(
        self, Lines rows not None, offsets, targets, lower, upper, l1, l2, x, u, pulls,
        primal_steps, dual_steps, double lipschitz, double balance, bint adaptive,
    ):
        require_length(rows.width + 1, (offsets, l1, l2, x, pulls, primal_steps))
        require_length(rows.count, (targets, lower, upper, u, dual_steps))
        self.rows, self.offsets, self.targets = rows, offsets, targets
        self.lower, self.upper, self.l1, self.l2 = lower, upper, l1, l2
        self.x, self.u, self.pulls, self.change = x, u, np.array(pulls), np.zeros(len(x))
        self.primal_steps, self.dual_steps = primal_steps, dual_steps
        self.lipschitz, self.balance, self.adaptive = lipschitz, balance, adaptive
        self.x_from, self.x_anchor, self.pulls_from, self.pulls_anchor = np.empty((4, len(x)))
        self.u_from, self.u_anchor = np.empty((2, len(u)))
        self.restart()
        if not adaptive:
            self.move_features()

    cdef void restart(self) noexcept nogil:
        copy(self.x, self.x_from)
        copy(self.x, self.x_anchor)
        copy(self.u, self.u_from)
        copy(self.u, self.u_anchor)
        copy(self.pulls, self.pulls_from)
        copy(self.pulls, self.pulls_anchor)
        self.run_length = 0

    cdef int move_samples(self) except -1 nogil:
        """Step in u, and leave the change of A'u in `change`."""
        cdef Py_ssize_t i, j, k, first = 0, last, moved, count = self.rows.count
        cdef Py_ssize_t block = BLOCK_ENTRIES * count // (self.rows.nnz + 1) + 1
        cdef Py_ssize_t[BLOCK_ROWS] movers
        cdef double[BLOCK_ROWS] margins, moves
        cdef double size = self.balance / self.lipschitz, total = 0, squared = 0, old, new
        cdef double shift = inner(self.offsets, self.x_from if self.adaptive else self.x)
        fill(self.change, 0)
        while first < count:
            last, moved = min(first + min(block, BLOCK_ROWS), count), 0
            for i in range(first, last):
                fetch(self.rows, i + self.rows.lead)
                if self.adaptive:
                    margins[i - first] = dot(self.rows, i, self.x_from)
                else:
                    margins[i - first] = dot(self.rows, i, self.x)
            for i in range(first, last):
                new = size * self.dual_steps[i] * (self.targets[i] + shift - margins[i - first])
                old, new = self.u_from[i], self.u_from[i] + new
                if not self.adaptive:
                    old, self.u_from[i] = self.u[i], new
                self.u[i] = new = clip(new, self.lower[i], self.upper[i])
                movers[moved], moves[moved] = i, new - old
                moved += new != old
            for k in range(moved):
                axpy(self.rows, movers[k], moves[k], self.change)
                total += moves[k]
                squared += moves[k] * moves[k] / self.dual_steps[movers[k]]
            tick(&self.pending, self.rows.starts[last] - self.rows.starts[first] + last - first)
            first = last
        for j in range(self.change.shape[0]):
            self.change[j] -= total * self.offsets[j]
        self.dual_squared = squared
        return 0

    cdef void move_features(self) noexcept nogil:
        """Step in x along the extrapolated A'u."""
        cdef Py_ssize_t j
        cdef double size = 1 / (self.balance * self.lipschitz), step, moved
        cdef double steps_taken = 1 if self.adaptive else self.passes + 1
        self.primal_squared = self.cross = 0
        for j in range(self.x.shape[0]):
            step = size * self.primal_steps[j]
            self.pulls[j] = self.pulls_from[j] + self.change[j]
            moved = self.x_from[j] + step * (self.pulls[j] + self.change[j])
            self.x[j] = shrink(moved, steps_taken * step, self.l1[j], self.l2[j])
            if not self.adaptive:
                self.x_from[j], self.pulls_from[j] = moved, self.pulls[j]
            elif self.x[j] != self.x_from[j]:
                moved = self.x[j] - self.x_from[j]
                self.primal_squared += moved * moved / self.primal_steps[j]
                self.cross += moved * self.change[j]

    cdef void steer(self) noexcept nogil:
        """Choose where the next pass starts."""
        cdef double violation, pull, reach = sqrt(self.primal_squared * self.dual_squared)
        if reach > 0 and abs(self.cross) > SAFE_RATIO * self.lipschitz * reach:
            self.lipschitz = HEADROOM * abs(self.cross) / reach
            self.restart()
            return
        violation = self.balance * self.primal_squared + self.dual_squared / self.balance
        violation = sqrt(max(violation - 2 * self.cross / self.lipschitz, 0.0))
        if self.run_length == 0:
            self.restart_violation = violation
        elif (
            violation <= ENOUGH * self.restart_violation
            or self.last_violation < violation <= SOME * self.restart_violation
            or self.run_length >= max(LONGEST_RUN * self.passes, 16.0)
        ):
            self.balance = rebalanced(
                self.balance,
                squared_distance(self.x, self.x_anchor, self.primal_steps),
                squared_distance(self.u, self.u_anchor, self.dual_steps),
            )
            self.restart()
            return
        self.last_violation = violation
        self.run_length += 1
        pull = 1.0 / (self.run_length + 1)
        reflect(self.x_from, self.x, self.x_anchor, pull)
        reflect(self.u_from, self.u, self.u_anchor, pull)
        reflect(self.pulls_from, self.pulls, self.pulls_anchor, pull)

    def run(self, Py_ssize_t passes):
        """Run `passes` passes. Without `adaptive`, x is then already that of the next pass."""
        cdef Py_ssize_t _
        with nogil:
            for _ in range(passes):
                self.move_samples()
                self.passes += 1
                self.move_features()
                if self.adaptive:
                    self.steer()

# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""The arithmetic on each row of an interior-point step, for `solvers.interior_step`.

A row has a dual between `lower` and `upper`. Side 0 of `slack` and `price` is its distance from the
lower bound and that bound's multiplier, and side 1 is the same for the upper bound. Its `softness`
is the dual objective's curvature, and its residual is net of that times the dual.

A row whose entry of `weights` has been set to zero is left out of the normal equations: its dual
ignores the change of its margin, and the price of its nearer bound takes all of it.
"""

import numpy as np

from sklearn_coder.kernels.lines cimport clip, copy, require_length

# Products of slack and price within this factor of the aim need no recentring.
cdef double CENTRED = 10


cdef class Barrier:
    """`residual`, `slack` and `price` change in place. The public arrays hold the last results."""

    cdef const double[::1] lower, upper, softness
    cdef double[::1] residual, dual_view, weights_view, drive_view, d_dual, full
    cdef double[:, ::1] slack, price, inverse, aims, last_aims, d_price
    cdef Py_ssize_t count
    cdef double centre
    cdef readonly object dual, weights, drive

    def __cinit__(self, lower, upper, softness, residual, slack, price):
        self.lower, self.upper, self.softness, self.residual = lower, upper, softness, residual
        self.slack, self.price, self.count = slack, price, len(lower)
        require_length(self.count, (upper, softness, residual, slack.T, price.T))
        require_length(2, (slack, price))
        self.dual, self.weights, self.drive, self.d_dual, self.full = np.zeros((5, self.count))
        self.dual_view, self.weights_view, self.drive_view = self.dual, self.weights, self.drive
        self.inverse, self.aims, self.last_aims, self.d_price = np.zeros((4, 2, self.count))

    cdef inline void aim(self, Py_ssize_t i, double below, double above) noexcept nogil:
        """Set the products that a row's two sides should reach, each over its slack."""
        self.aims[0, i], self.aims[1, i] = below, above
        self.drive_view[i] = self.full[i] * (self.residual[i] + below - above)

    cdef inline double product(
        self, Py_ssize_t side, Py_ssize_t i, double slack_step, double price_step
    ) noexcept nogil:
        """Slack times price after these steps."""
        cdef double slack = self.slack[side, i] + (1 - 2 * side) * slack_step * self.d_dual[i]
        return slack * (self.price[side, i] + price_step * self.d_price[side, i])

    def linearise(self):
        """Set `dual`, the `weights` of the normal equations, and the predictor's `drive`.

        Returns the misfit of the dual to the residual, and the complementarity.
        """
        cdef Py_ssize_t i
        cdef double below, above, residual, misfit = 0, complementarity = 0
        with nogil:
            for i in range(self.count):
                below, above, residual = self.slack[0, i], self.slack[1, i], self.residual[i]
                self.dual_view[i] = (
                    self.lower[i] + below if below < above else self.upper[i] - above
                )
                misfit += max(-residual * below, residual * above)
                complementarity += below * self.price[0, i] + above * self.price[1, i]
                self.inverse[0, i] = below = 1 / below
                self.inverse[1, i] = above = 1 / above
                self.weights_view[i] = self.full[i] = 1 / (
                    self.price[0, i] * below + self.price[1, i] * above + self.softness[i]
                )
                self.aim(i, 0, 0)
        return misfit, complementarity

    def direct(self, const double[::1] change not None):
        """Set the direction that goes with this `change` of the margins.

        Returns the longest steps, up to 1, that keep the slacks and the prices from going negative.
        """
        require_length(self.count, (change,))
        cdef Py_ssize_t i
        cdef double move, below, above, slack_fall = 1, price_fall = 1
        with nogil:
            for i in range(self.count):
                self.d_dual[i] = move = self.drive_view[i] - self.weights_view[i] * change[i]
                below, above = move * self.inverse[0, i], -move * self.inverse[1, i]
                slack_fall = max(slack_fall, max(-below, -above))
                below = self.aims[0, i] - self.price[0, i] * (1 + below)
                above = self.aims[1, i] - self.price[1, i] * (1 + above)
                if self.weights_view[i] == 0:
                    if self.slack[0, i] < self.slack[1, i]:
                        below += change[i]
                    else:
                        above -= change[i]
                self.d_price[0, i], self.d_price[1, i] = below, above
                if -below > price_fall * self.price[0, i]:
                    price_fall = -below / self.price[0, i]
                if -above > price_fall * self.price[1, i]:
                    price_fall = -above / self.price[1, i]
        return 1 / slack_fall, 1 / price_fall

    def correct(self, double slack_step, double price_step, double complementarity):
        """Set Mehrotra's corrected `drive`, from what these steps of the predictor would reach."""
        cdef Py_ssize_t i
        cdef double reached = 0
        with nogil:
            for i in range(self.count):
                reached += self.product(0, i, slack_step, price_step)
                reached += self.product(1, i, slack_step, price_step)
            reached /= complementarity
            self.centre = reached * reached * reached * complementarity / (2 * self.count)
            for i in range(self.count):
                self.aim(
                    i,
                    (self.centre - self.d_dual[i] * self.d_price[0, i]) * self.inverse[0, i],
                    (self.centre + self.d_dual[i] * self.d_price[1, i]) * self.inverse[1, i],
                )

    cdef inline double pull(
        self, Py_ssize_t side, Py_ssize_t i, double slack_step, double price_step
    ) noexcept nogil:
        cdef double reached = self.product(side, i, slack_step, price_step)
        cdef double most = CENTRED * self.centre
        cdef double missing = max(clip(reached, self.centre / CENTRED, most) - reached, -most)
        return self.aims[side, i] + missing * self.inverse[side, i]

    def recentre(self, double slack_step, double price_step):
        """Correct `drive` again, after Gondzio, for the products that these steps would spoil."""
        cdef Py_ssize_t i
        with nogil:
            for i in range(2):
                copy(self.aims[i], self.last_aims[i])
            for i in range(self.count):
                self.aim(
                    i,
                    self.pull(0, i, slack_step, price_step),
                    self.pull(1, i, slack_step, price_step),
                )

    def revert(self):
        """Undo the last `recentre`. The direction has to be set again."""
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.count):
                self.aim(i, self.last_aims[0, i], self.last_aims[1, i])

    def advance(self, double slack_step, double price_step, const double[::1] change not None):
        """Take these steps along the direction."""
        require_length(self.count, (change,))
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.count):
                self.slack[0, i] += slack_step * self.d_dual[i]
                self.slack[1, i] -= slack_step * self.d_dual[i]
                self.price[0, i] += price_step * self.d_price[0, i]
                self.price[1, i] += price_step * self.d_price[1, i]
                self.residual[i] -= price_step * (change[i] + self.softness[i] * self.d_dual[i])

# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""A penalised quadratic, in Gram form or in residual form.

    minimise  g'(x - x0) + (x - x0)' Q (x - x0) / 2 + sum_j l1_j |x_j| + l2_j x_j^2 / 2
    over      lower <= x <= upper

This is least squares, a Newton model of a smooth loss, and the dual of an L2 SVM. It is stated
around the start x0, so rounding in Q only ever touches a correction.
"""

import numpy as np

from sklearn_coder.kernels.lines cimport (
    SHORTEST_BLAS_LINE, aligned_zeros, length, require_below, require_length,
)


cdef bint has_full_line(Lines lines, const Py_ssize_t[::1] members) noexcept nogil:
    cdef Py_ssize_t j
    if lines.usual and lines.width >= SHORTEST_BLAS_LINE:
        for j in range(members.shape[0]):
            if length(lines, members[j]) == lines.width:
                return True
    return False


cdef class Quadratic:
    """The point, the penalty and the live gradient. `x` is changed in place."""

    cdef int attach(self, x, curvature, l1, l2, lower, upper) except -1:
        require_length(len(x), (curvature, l1, l2, lower, upper))
        self.x, self.curvature, self.l1, self.l2 = x, curvature, l1, l2
        self.lower, self.upper = lower, upper
        self.size = len(x)
        return 0

    def count_free(self):
        """How many coordinates are off every kink and bound."""
        cdef Py_ssize_t j, count = 0
        for j in range(self.size):
            count += is_free(self, j)
        return count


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
        self.residual = aligned_zeros(self.stride * lines.width)
        self.frozen = aligned_zeros(lines.width if lines.dense else 0)
        self.full = lines.width if has_full_line(lines, self.members) and lines.rises() else -1

    @property
    def is_sparse(self):
        return not self.lines.dense

    @property
    def is_sorted(self):
        return self.lines.rises()

    @property
    def height(self):
        return self.lines.width

    def lengths(self):
        """How many entries each column of B stores."""
        cdef Py_ssize_t j
        cdef Py_ssize_t[::1] counts = np.empty(self.size, np.intp)
        for j in range(self.size):
            counts[j] = length(self.lines, self.members[j])
        return counts.base

    def hold_sum(self, double weight, double leak, double imbalance, double price):
        """Begin each pass with a step of a multiplier b that draws `sum(x)` to `leak * b`.

        All `offsets` must be 1, and Q must have this `weight` on that sum, with a `coupling` other
        than 0. The two start this `imbalance` apart. Half its square, times `price`, is in the gap.
        """
        self.weight, self.leak, self.imbalance, self.price = weight, leak, imbalance, price

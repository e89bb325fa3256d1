# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""The polish of the residual form: conjugate gradients on the support, then a projected search."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt

from sklearn_coder.kernels.heavy cimport HeavyRows
from sklearn_coder.kernels.lines cimport (
    axpy, clip, dense_axpy, dense_dot, dot, fetch, fill, inner, length,
)
from sklearn_coder.kernels.long_columns cimport LongColumns
from sklearn_coder.kernels.quadratic cimport (
    ResidualQuadratic, face, gradient_at, is_free, slope, spend,
)

# The search shrinks its step by this factor, at most this many times.
cdef double BACKTRACK = 0.4
cdef int MOST_BACKTRACKS = 12
# A step that is cut to under this share has jammed. A model with an L1 term then gets further
# steps, up to this many in all. On an SVM's dual they cost far more than they save.
cdef double JAMMED = 0.05
cdef int MOST_SHED = 100
# A step to an edge is longer by this factor, so that rounding cannot leave it short.
cdef double PAST_EDGE = 1 + 1e-12


cdef class SupportConjugateGradient:
    """Truncated Newton steps on the free coordinates of one model.

    They are preconditioned by the diagonal, until they are given something better to use.
    `iterations` counts all so far.
    """

    cdef readonly Py_ssize_t iterations
    cdef HeavyRows heavy
    cdef LongColumns long_columns
    cdef ResidualQuadratic model
    # All coordinates and the free ones, with those of the long columns first.
    cdef Py_ssize_t[::1] order, free
    cdef Py_ssize_t count, sheds_left
    # How many of the free ones the long columns precondition, and whether heavy rows do the rest.
    cdef Py_ssize_t in_block
    cdef bint is_heavy
    cdef double[::1] slopes, remainder, search, curved, direction, image, inverse
    cdef double image_offset

    def __cinit__(self, ResidualQuadratic model not None):
        self.model = model
        self.order, self.free = np.arange(model.size), np.empty(model.size, dtype=np.intp)
        (
            self.slopes, self.remainder, self.search, self.curved, self.direction, self.inverse
        ) = np.empty((6, model.size))
        self.image = np.empty(model.lines.width)
        self.sheds_left = MOST_SHED if np.asarray(model.l1).any() else 0

    def use_heavy_rows(self, HeavyRows heavy not None):
        self.require_same(heavy.model)
        self.heavy = heavy

    def use_long_columns(self, LongColumns long_columns not None):
        self.require_same(long_columns.model)
        first = np.asarray(long_columns.coordinates)
        self.order = np.append(first, np.delete(np.arange(self.model.size), first))
        self.long_columns = long_columns

    cdef int require_same(self, ResidualQuadratic model) except -1:
        if model is not self.model:
            raise ValueError("The preconditioner is for another model.")
        return 0

    cdef inline void look_ahead(self, Py_ssize_t i) noexcept nogil:
        i += self.model.lines.lead
        if self.model.lines.lead and i < self.count:
            fetch(self.model.lines, self.model.members[self.free[i]])

    cdef int push(self, const double[::1] v) except -1 nogil:
        """Set `image` to B v and `image_offset` to offsets . v, for v on the free coordinates."""
        cdef Py_ssize_t i, line
        fill(self.image, 0)
        self.image_offset = 0
        for i in range(self.count):
            self.look_ahead(i)
            line = self.model.members[self.free[i]]
            if length(self.model.lines, line) == self.model.full:
                dense_axpy(
                    self.model.lines.values64, self.model.lines.starts[line], self.model.full,
                    v[i], self.image,
                )
            else:
                axpy(self.model.lines, line, v[i], self.image)
            self.image_offset += self.model.offsets[self.free[i]] * v[i]
            spend(self.model, length(self.model.lines, line))
        return 0

    cdef inline double pull(self, Py_ssize_t line) noexcept nogil:
        if length(self.model.lines, line) == self.model.full:
            return dense_dot(
                self.model.lines.values64, self.model.lines.starts[line], self.model.full,
                self.image,
            )
        return dot(self.model.lines, line, self.image)

    cdef int prepare(self) except -1 nogil:
        """Fit the preconditioner to the free coordinates."""
        self.in_block = 0
        if self.long_columns is not None and self.long_columns.prepare():
            self.in_block = self.long_columns.count
        self.is_heavy = self.heavy is not None and self.heavy.prepare(
            self.free[self.in_block:self.count]
        )
        return 0

    cdef double precondition(self, double[::1] out) except? -1 nogil:
        """Write the preconditioned `remainder`. Returns its product with that."""
        cdef Py_ssize_t i, first = self.in_block
        if first:
            self.long_columns.solve(self.remainder, out)
        if self.is_heavy:
            self.heavy.solve(self.free[first:self.count], self.remainder[first:], out[first:])
        else:
            for i in range(first, self.count):
                out[i] = self.remainder[i] * self.inverse[i]
        return dense_dot(self.remainder, 0, self.count, out)

    cdef int solve(self, Py_ssize_t steps, double target, double stray) except -1 nogil:
        """Put the Newton step in `direction`. Returns 1 if `steps` ran out before `target`."""
        cdef Py_ssize_t _, i, j
        cdef double energy, last_energy, curvature, size, worst
        self.prepare()
        for i in range(self.count):
            self.remainder[i], self.direction[i] = -self.slopes[i], 0
        energy = self.precondition(self.search)
        for _ in range(steps):
            self.iterations += 1
            self.push(self.search)
            curvature = 0
            for i in range(self.count):
                self.look_ahead(i)
                j = self.free[i]
                self.curved[i] = (
                    self.pull(self.model.members[j])
                    + self.model.coupling * self.model.offsets[j] * self.image_offset
                    + self.model.l2[j] * self.search[i]
                )
                curvature += self.curved[i] * self.search[i]
            if not (curvature > 0 and energy > 0):
                return 0
            size, worst = energy / curvature, 0
            for i in range(self.count):
                self.direction[i] += size * self.search[i]
                self.remainder[i] -= size * self.curved[i]
                worst = max(worst, self.remainder[i] * self.remainder[i] * self.inverse[i])
            if sqrt(worst) <= target or self.strays(stray):
                return 0
            last_energy, energy = energy, self.precondition(self.curved)
            size = energy / last_energy
            for i in range(self.count):
                self.search[i] = self.curved[i] + size * self.search[i]
        return 1

    cdef bint strays(self, double share) noexcept nogil:
        """Whether more than `share` of the direction's length is off the face."""
        cdef Py_ssize_t i, j
        cdef double lower, upper, point, outside = 0, whole = 0
        for i in range(self.count):
            j = self.free[i]
            lower, upper = face(self.model, j)
            point = self.model.x[j] + self.direction[i]
            point -= clip(point, lower, upper)
            outside += point * point * self.model.curvature[j]
            whole += self.direction[i] * self.direction[i] * self.model.curvature[j]
        return outside > share * share * whole

    cdef int try_step(self, double size) except -1 nogil:
        """Take `size` of the direction, kept on the face, if that lowers the objective."""
        cdef Py_ssize_t i, j
        cdef double lower, upper, change = 0
        for i in range(self.count):
            j = self.free[i]
            lower, upper = face(self.model, j)
            self.curved[i] = clip(self.model.x[j] + size * self.direction[i], lower, upper)
            self.search[i] = self.curved[i] - self.model.x[j]
            change += self.search[i] * (self.slopes[i] + 0.5 * self.model.l2[j] * self.search[i])
        if not change < 0:
            return 0
        self.push(self.search)
        change += 0.5 * inner(self.image, self.image)
        change += 0.5 * self.model.coupling * self.image_offset * self.image_offset
        if not change < 0:
            return 0
        for i in range(self.count):
            self.model.x[self.free[i]] = self.curved[i]
        for i in range(self.image.shape[0]):
            self.model.residual[self.model.stride * i] += self.image[i]
        self.model.offset += self.model.coupling * self.image_offset
        return 1

    cdef double backtrack(self, double least) except -1 nogil:
        """Try ever smaller shares of the direction, then `least`. Returns the one taken, or 0."""
        cdef double size = 1
        cdef int _
        for _ in range(MOST_BACKTRACKS):
            if size <= least:
                break
            if self.try_step(size):
                return size
            size *= BACKTRACK
        return least if least > 0 and self.try_step(least) else 0

    cdef double first_edge(self) noexcept nogil:
        """The share of the direction, up to 1, at which a coordinate leaves the face."""
        cdef Py_ssize_t i
        cdef double lower, upper, x, size = 1
        for i in range(self.count):
            lower, upper = face(self.model, self.free[i])
            x = self.model.x[self.free[i]]
            if not lower <= x + size * self.direction[i] <= upper:
                size = ((lower if self.direction[i] < 0 else upper) - x) / self.direction[i]
        return min(PAST_EDGE * size, 1.0)

    cdef double find_face(self) noexcept nogil:
        """List the free coordinates and their slopes. Returns the largest violation among them."""
        cdef Py_ssize_t i, j
        cdef double worst = 0
        self.count = 0
        for i in range(self.model.size):
            j = self.order[i]
            if is_free(self.model, j):
                self.free[self.count] = j
                self.slopes[self.count] = slope(self.model, j, gradient_at(self.model, j))
                self.inverse[self.count] = 1 / (self.model.curvature[j] + self.model.l2[j])
                worst = max(worst, fabs(self.slopes[self.count]) * sqrt(self.inverse[self.count]))
                self.count += 1
        return worst

    cdef int shed(
        self, Py_ssize_t steps, double target, double stray, double budget
    ) except -1 nogil:
        """Take steps that each drop a coordinate, until one stays on its face.

        On a singular support the direction is all but endless, and its projection is no descent.
        The support has to shrink first, without passes in between, which would fill it again.
        """
        cdef double edge
        while self.sheds_left and self.model.work <= budget and self.find_face() > target:
            self.sheds_left -= 1
            self.solve(steps, target, stray)
            edge = self.first_edge()
            if not (self.backtrack(edge) and edge < 1):
                break
        return 0

    def step(self, Py_ssize_t steps, double target, double stray, double budget=INFINITY):
        """One step, whose CG ends once the share `stray` of it would be cut off by the face.

        True if it was taken whole and more CG `steps` would have made it better. If it jams, others
        follow while the model's work is within the `budget`.
        """
        cdef double size = 1
        cdef bint cut_short = False
        with nogil:
            if self.find_face() > target:
                cut_short = self.solve(steps, target, stray)
                size = self.backtrack(0)
            if size < JAMMED:
                self.shed(steps, target, stray, budget)
        return cut_short and size == 1

# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""The polish of the residual form: conjugate gradients on the support, then a projected search."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt

from sklearn_coder.kernels.heavy cimport HeavyRows
from sklearn_coder.kernels.images cimport (
    image_curvature, image_offset, new_image, pull, pull_and_push, push,
)
from sklearn_coder.kernels.lines cimport clip, dense_axpy, dense_dot, fetch, fill
from sklearn_coder.kernels.long_columns cimport LongColumns
from sklearn_coder.kernels.processor cimport hot_void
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
    # `scaled` is the preconditioned `remainder`.
    cdef double[::1] slopes, inverse, remainder, scaled, search, direction
    # The images of `scaled`, `search` and `direction`.
    cdef double[::1] fresh, image, travel

    def __cinit__(self, ResidualQuadratic model not None):
        self.model = model
        self.order, self.free = np.arange(model.size), np.empty(model.size, dtype=np.intp)
        (
            self.slopes, self.inverse, self.remainder, self.scaled, self.search, self.direction
        ) = np.empty((6, model.size))
        self.fresh, self.image, self.travel = new_image(model), new_image(model), new_image(model)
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
        if self.model.lines.streamed and i < self.count:
            fetch(self.model.lines, self.model.members[self.free[i]])

    cdef int push_all(
        self, const double[::1] v, Py_ssize_t count, double[::1] image
    ) except -1 nogil:
        """Add to an image the moves v of the first `count` free coordinates."""
        cdef Py_ssize_t i
        for i in range(count):
            if v[i] != 0:
                self.look_ahead(i)
                push(self.model, self.free[i], v[i], image)
        return 0

    cdef int prepare(self) except -1 nogil:
        """Fit the preconditioner to the free coordinates."""
        self.in_block = 0
        if self.long_columns is not None and self.long_columns.prepare():
            self.in_block = self.long_columns.count
        self.is_heavy = self.heavy is not None and self.heavy.prepare(
            self.free[self.in_block:self.count]
        )
        return 0

    cdef inline Py_ssize_t waiting(self) noexcept nogil:
        """How many of the free coordinates can be preconditioned only together."""
        return self.count if self.is_heavy else self.in_block

    cdef int precondition(self) except -1 nogil:
        """Write the entries of `scaled` that are `waiting`."""
        cdef Py_ssize_t first = self.in_block
        if first:
            self.long_columns.solve(self.remainder, self.scaled)
        if self.is_heavy:
            self.heavy.solve(
                self.free[first:self.count], self.remainder[first:], self.scaled[first:]
            )
        return 0

    cdef inline double follow(self, Py_ssize_t i, double size, double product) noexcept nogil:
        """Take `size` of the search, whose image has this `product` with coordinate i's line."""
        cdef Py_ssize_t j = self.free[i]
        product += self.model.coupling * self.model.offsets[j] * image_offset(self.image)
        self.remainder[i] -= size * (product + self.model.l2[j] * self.search[i])
        self.direction[i] += size * self.search[i]
        self.scaled[i] = self.remainder[i] * self.inverse[i]
        return self.scaled[i]

    cdef int advance(self, double size) except -1 nogil:
        """Let all coordinates `follow`. Those not `waiting` go into `fresh` while in the cache."""
        cdef Py_ssize_t i, waiting = self.waiting()
        cdef double move
        for i in range(self.count):
            self.look_ahead(i)
            move = self.follow(i, size, pull(self.model, self.free[i], self.image))
            if i >= waiting:
                push(self.model, self.free[i], move, self.fresh)
        return 0

    cdef int advance_in_fours(self, double size) except -1 nogil:
        """`advance` for dense lines. Each four are pushed while the next are pulled."""
        cdef Py_ssize_t first, k
        cdef Py_ssize_t[4] pulled, pushed
        cdef double[4] products, moves
        for k in range(4):
            pushed[k], moves[k] = self.free[0], 0
        for first in range(0, self.count + 4, 4):
            for k in range(4):
                pulled[k] = self.free[min(first + k, self.count - 1)]
            exchange(self, pulled, products, pushed, moves)
            for k in range(4):
                pushed[k], moves[k] = pulled[k], 0
                if first + k < self.count:
                    moves[k] = self.follow(first + k, size, products[k])
                    spend(self.model, self.model.lines.width)
        return 0

    cdef double turn(self, double kept) noexcept nogil:
        """Search along `scaled` and this share of the last search. Returns the curvature."""
        cdef Py_ssize_t i
        cdef double ridge = 0
        for i in range(self.count):
            self.search[i] = self.scaled[i] + kept * self.search[i]
            ridge += self.model.l2[self.free[i]] * self.search[i] * self.search[i]
        for i in range(self.image.shape[0]):
            self.image[i], self.fresh[i] = self.fresh[i] + kept * self.image[i], 0
        return image_curvature(self.model, self.image) + ridge

    cdef int solve(self, Py_ssize_t steps, double target, double stray) except -1 nogil:
        """Put the Newton step in `direction`. Returns 1 if `steps` ran out before `target`."""
        cdef Py_ssize_t step, i
        cdef double energy = INFINITY, last_energy, curvature, worst
        self.prepare()
        for i in range(self.count):
            self.remainder[i], self.search[i], self.direction[i] = -self.slopes[i], 0, 0
            self.scaled[i] = self.remainder[i] * self.inverse[i]
        for i in range(self.image.shape[0]):
            self.fresh[i] = self.image[i] = self.travel[i] = 0
        for step in range(steps):
            self.iterations += 1
            self.precondition()
            self.push_all(self.scaled, self.waiting() if step else self.count, self.fresh)
            last_energy, energy = energy, dense_dot(self.remainder, 0, self.count, self.scaled)
            curvature = self.turn(energy / last_energy)
            if not (curvature > 0 and energy > 0):
                return 0
            dense_axpy(self.image, 0, self.image.shape[0], energy / curvature, self.travel)
            if self.model.lines.dense:
                self.advance_in_fours(energy / curvature)
            else:
                self.advance(energy / curvature)
            worst = 0
            for i in range(self.count):
                worst = max(worst, self.remainder[i] * self.scaled[i])
            if sqrt(worst) <= target or self.strays(stray):
                return 0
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
        cdef double lower, upper, point, change = 0, cut = 0, kept = 0
        cdef double* points = &self.remainder[0]
        for i in range(self.count):
            j = self.free[i]
            lower, upper = face(self.model, j)
            point = self.model.x[j] + size * self.direction[i]
            points[i] = clip(point, lower, upper)
            self.search[i], self.scaled[i] = points[i] - self.model.x[j], points[i] - point
            change += self.search[i] * (self.slopes[i] + 0.5 * self.model.l2[j] * self.search[i])
            cut += self.scaled[i] * self.scaled[i] * self.model.curvature[j]
            kept += self.search[i] * self.search[i] * self.model.curvature[j]
        if not change < 0:
            return 0
        fill(self.image, 0)
        # Only the lines that were cut need reading, unless the direction's image would cancel.
        if cut <= kept:
            dense_axpy(self.travel, 0, self.travel.shape[0], size, self.image)
            self.push_all(self.scaled, self.count, self.image)
        else:
            self.push_all(self.search, self.count, self.image)
        if not change + 0.5 * image_curvature(self.model, self.image) < 0:
            return 0
        for i in range(self.count):
            self.model.x[self.free[i]] = points[i]
        for i in range(self.model.lines.width):
            self.model.residual[self.model.stride * i] += self.image[i]
        self.model.offset += self.model.coupling * image_offset(self.image)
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


cdef hot_void exchange(
    SupportConjugateGradient solver, const Py_ssize_t* pulled, double* products,
    const Py_ssize_t* pushed, const double* moves,
) noexcept nogil:
    cdef const double* image = &solver.image[0]
    cdef double* fresh = &solver.fresh[0]
    if solver.model.lines.single:
        pull_and_push(
            solver.model, solver.model.lines.values32, pulled, image, products, pushed, moves, fresh
        )
    else:
        pull_and_push(
            solver.model, solver.model.lines.values64, pulled, image, products, pushed, moves, fresh
        )

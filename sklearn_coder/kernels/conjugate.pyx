# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""The polish of the residual form: conjugate gradients on the support, then a projected search."""

import numpy as np

from libc.math cimport fabs, sqrt

from sklearn_coder.kernels.lines cimport axpy, clip, dot, fetch, fill, inner, length
from sklearn_coder.kernels.quadratic cimport (
    ResidualQuadratic, face, gradient_at, is_free, slope, spend,
)

# The search shrinks its step by this factor, at most this many times.
cdef double BACKTRACK = 0.4
cdef int MOST_BACKTRACKS = 12


cdef class SupportConjugateGradient:
    """Truncated Newton steps on the free coordinates of one model."""

    cdef ResidualQuadratic model
    cdef Py_ssize_t[::1] free
    cdef Py_ssize_t count
    cdef double[::1] slopes, remainder, search, curved, direction, image, inverse
    cdef double image_offset

    def __cinit__(self, ResidualQuadratic model not None):
        self.model = model
        self.free = np.empty(model.size, dtype=np.intp)
        (
            self.slopes, self.remainder, self.search, self.curved, self.direction, self.inverse
        ) = np.empty((6, model.size))
        self.image = np.empty(model.lines.width)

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
            axpy(self.model.lines, line, v[i], self.image)
            self.image_offset += self.model.offsets[self.free[i]] * v[i]
            spend(self.model, length(self.model.lines, line))
        return 0

    cdef int solve(self, Py_ssize_t steps, double target, double stray) except -1 nogil:
        """Put the Newton step in `direction`. Returns 1 if `steps` ran out before `target`."""
        cdef Py_ssize_t _, i, j
        cdef double energy = 0, last_energy, curvature, size, worst
        for i in range(self.count):
            self.remainder[i], self.direction[i] = -self.slopes[i], 0
            self.search[i] = self.remainder[i] * self.inverse[i]
            energy += self.remainder[i] * self.search[i]
        for _ in range(steps):
            self.push(self.search)
            curvature = 0
            for i in range(self.count):
                self.look_ahead(i)
                j = self.free[i]
                self.curved[i] = (
                    dot(self.model.lines, self.model.members[j], self.image)
                    + self.model.coupling * self.model.offsets[j] * self.image_offset
                    + self.model.l2[j] * self.search[i]
                )
                curvature += self.curved[i] * self.search[i]
            if not (curvature > 0 and energy > 0):
                return 0
            size, last_energy, energy, worst = energy / curvature, energy, 0, 0
            for i in range(self.count):
                self.direction[i] += size * self.search[i]
                self.remainder[i] -= size * self.curved[i]
                curvature = self.remainder[i] * self.remainder[i] * self.inverse[i]
                energy += curvature
                worst = max(worst, curvature)
            if sqrt(worst) <= target or self.strays(stray):
                return 0
            size = energy / last_energy
            for i in range(self.count):
                self.search[i] = self.remainder[i] * self.inverse[i] + size * self.search[i]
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

    def step(self, Py_ssize_t steps, double target, double stray):
        """One step, whose CG ends once the share `stray` of it would be cut off by the face.

        True if it was taken whole and more CG `steps` would have made it better.
        """
        cdef Py_ssize_t j
        cdef int attempt = 0
        cdef double size = 1, worst = 0
        cdef bint cut_short = False
        with nogil:
            self.count = 0
            for j in range(self.model.size):
                if is_free(self.model, j):
                    self.free[self.count] = j
                    self.slopes[self.count] = slope(self.model, j, gradient_at(self.model, j))
                    self.inverse[self.count] = 1 / (self.model.curvature[j] + self.model.l2[j])
                    worst = max(
                        worst, fabs(self.slopes[self.count]) * sqrt(self.inverse[self.count])
                    )
                    self.count += 1
            if worst > target:
                cut_short = self.solve(steps, target, stray)
                while attempt < MOST_BACKTRACKS and not self.try_step(size):
                    attempt += 1
                    size *= BACKTRACK
        return cut_short and attempt == 0

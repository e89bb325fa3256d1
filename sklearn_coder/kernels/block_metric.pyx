# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""A metric that is a full matrix on one block of coordinates, and the penalty's prox in it.

That prox is a small elastic net. Its support is mostly the last step's, whose factor is kept.
"""

import numpy as np

from libc.math cimport fabs

from sklearn_coder.kernels.cholesky cimport substitute
from sklearn_coder.kernels.lines cimport dense_dot, require_length, shrink
from sklearn_coder.kernels.quadratic cimport move

# A prox admits coordinates and solves again at most this often. The next goes on from there.
cdef int MOST_SOLVES = 10


cdef class BlockMetric:
    """`matrix` is positive definite, and stands for the inverse steps of the `coordinates`.

    Their `means` are as in `kernels.drag`.
    """

    def __cinit__(self, coordinates, matrix, means):
        size = len(coordinates)
        require_length(size, (matrix, matrix.T, means))
        self.coordinates, self.means, self.newton = coordinates, np.array(means), SupportNewton()
        self.start, self.l1, self.l2, self.spare = np.zeros((4, size))
        self.model = GramQuadratic(
            matrix, np.zeros(size), np.zeros(size), matrix.diagonal().copy(), self.l1, self.l2,
            np.full(size, -np.inf), np.full(size, np.inf),
        )

    cdef double squared_distance(self, const double[::1] v, const double[::1] w) noexcept nogil:
        """Between two vectors over all coordinates."""
        cdef Py_ssize_t a, size = self.model.size
        cdef double total = 0
        for a in range(size):
            self.spare[a] = v[self.coordinates[a]] - w[self.coordinates[a]]
        for a in range(size):
            total += self.spare[a] * dense_dot(self.model.gram, a * size, size, self.spare)
        return max(total, 0.0)

    cdef void begin(
        self, const double[::1] start, const double[::1] pulls, const double[::1] l1,
        const double[::1] l2, double scale,
    ) noexcept nogil:
        """Pose a step from `start` along `pulls`, `scale` times as long as the metric's own."""
        cdef Py_ssize_t a, j, size = self.model.size
        self.scale, self.drag = scale, 0
        for a in range(size):
            j = self.coordinates[a]
            self.start[a], self.l1[a], self.l2[a] = start[j], scale * l1[j], scale * l2[j]
            self.spare[a] = self.model.x[a] - start[j]
        for a in range(size):
            self.model.gradient[a] = dense_dot(self.model.gram, a * size, size, self.spare)
            self.model.gradient[a] -= scale * pulls[self.coordinates[a]]

    cdef int solve(self, double drag) except -1 nogil:
        """Leave the end of that step, under this `drag`, in the model's point."""
        cdef Py_ssize_t _, a
        for a in range(self.model.size):
            self.model.gradient[a] += self.scale * (drag - self.drag) * self.means[a]
        self.drag = drag
        for _ in range(MOST_SOLVES):
            self.newton.minimise(self.model)
            if not admit(self.model):
                break
        return 0

    cdef (double, double) shift(self) noexcept nogil:
        """The last solve's move along the means, and the rate at which more drag lessens it."""
        cdef Py_ssize_t a, count = self.newton.count
        cdef double moved = 0, rate = 0
        for a in range(self.model.size):
            moved += self.means[a] * (self.model.x[a] - self.start[a])
        for a in range(count):
            self.spare[a] = self.means[self.newton.members[a]]
        substitute(self.newton.factor, count, self.spare, False)
        for a in range(count):
            rate += self.spare[a] * self.spare[a]
        return moved, self.scale * rate


cdef bint admit(GramQuadratic model) noexcept nogil:
    """Move each coordinate that is at zero and pulled past its bound. Whether there was one."""
    cdef Py_ssize_t a
    cdef double step
    cdef bint found = False
    for a in range(model.size):
        if model.x[a] == 0 and fabs(model.gradient[a]) > model.l1[a]:
            step, found = 1 / model.curvature[a], True
            move(model, a, shrink(-step * model.gradient[a], step, model.l1[a], model.l2[a]))
    return found

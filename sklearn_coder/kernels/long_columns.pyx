# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""A preconditioner for a model in residual form whose sparse matrix B has a few long columns.

It is their block of the Gram matrix, with a share `damping` of its diagonal added.
"""

import numpy as np

from sklearn_coder.kernels.panels import panel_gram

from sklearn_coder.kernels.cholesky cimport factor_rest, substitute
from sklearn_coder.kernels.lines cimport require_below, require_sparse
from sklearn_coder.kernels.quadratic cimport is_free, spend


cdef class LongColumns:
    def __cinit__(
        self, ResidualQuadratic model not None, coordinates, double damping, Py_ssize_t panel_rows
    ):
        require_sparse(model.lines)
        coordinates = np.unique(coordinates)
        self.model, self.coordinates = model, coordinates
        require_below(self.coordinates, model.size)
        size, columns = len(coordinates), np.asarray(model.members)[coordinates]
        counts, offsets = model.lengths()[coordinates], np.asarray(model.offsets)[coordinates]
        weights = np.ones(model.lines.width)
        gram = panel_gram(
            model.lines, True, columns, counts, weights, np.zeros(size), 0, panel_rows
        )[0]
        gram += np.diag(damping * np.asarray(model.curvature)[coordinates])
        self.gram = gram + model.coupling * np.outer(offsets, offsets)
        self.factor, self.free = np.empty((size, size)), np.empty(size, np.intp)
        model.work += 4 * counts.sum()

    cdef int prepare(self) except -1 nogil:
        """Factor the block of the free coordinates. 0 if rounding prevents that."""
        cdef Py_ssize_t a, b
        self.count = 0
        for a in range(self.coordinates.shape[0]):
            self.free[self.count] = a
            self.count += is_free(self.model, self.coordinates[a])
        for a in range(self.count):
            for b in range(a, self.count):
                self.factor[a, b] = self.gram[self.free[a], self.free[b]]
            self.factor[a, a] += self.model.l2[self.coordinates[self.free[a]]]
        return factor_rest(self.factor, 0, self.count)

    cdef int solve(self, const double[::1] v, double[::1] out) except -1 nogil:
        """For the first `count` entries of `v`."""
        cdef Py_ssize_t a
        for a in range(self.count):
            out[a] = v[a]
        substitute(self.factor, self.count, out, False)
        substitute(self.factor, self.count, out, True)
        return spend(self.model, self.count * self.count // 4)

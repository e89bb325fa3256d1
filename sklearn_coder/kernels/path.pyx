# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""A run of penalties on one Gram model, each solved from the last one's solution."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt

from sklearn_coder.kernels.cholesky cimport SupportNewton
from sklearn_coder.kernels.lines cimport copy, require_length
from sklearn_coder.kernels.coder cimport Coder
from sklearn_coder.kernels.quadratic cimport GramQuadratic, slope

# A violation under this share of the scaled L1 bound is rounding.
cdef double ROUNDING = 1e-13


def follow(
    Coder coder not None, SupportNewton newton not None, const double[::1] strengths not None,
    double reduction, Py_ssize_t most_steps,
):
    """Solve `coder`'s model with its penalty multiplied by each of `strengths` in turn.

    Returns one solution in each row. The polish step comes first here: until the support changes
    it leads straight to the next solution, and the passes then find what has changed.
    """
    cdef GramQuadratic model = coder.model
    require_length(model.size, (coder.cycle,))
    result = np.empty((strengths.shape[0], model.size))
    cdef double[:, ::1] solutions = result
    cdef const double[::1] unit_l1 = model.l1, unit_l2 = model.l2
    cdef double[::1] l1 = np.empty(model.size), l2 = np.empty(model.size)
    cdef Py_ssize_t row, j, _
    cdef double scale, first
    model.l1, model.l2 = l1, l2
    with nogil:
        for row in range(strengths.shape[0]):
            for j in range(model.size):
                l1[j], l2[j] = strengths[row] * unit_l1[j], strengths[row] * unit_l2[j]
            coder.begin()
            first = 0
            for j in range(model.size):
                scale = fabs(slope(model, j, model.gradient[j])) + ROUNDING * l1[j] / reduction
                first = max(first, scale * scale / (model.curvature[j] + l2[j]))
            coder.first_error = sqrt(first)
            for _ in range(most_steps):
                newton.minimise(model)
                coder.forget()
                if coder.advance(2, reduction, INFINITY):
                    break
            copy(model.x, solutions[row])
    return result

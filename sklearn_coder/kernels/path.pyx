# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Runs of solves on one Gram model: for a path of penalties, or for many targets."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt

from sklearn_coder.kernels.cholesky cimport SupportNewton
from sklearn_coder.kernels.lines cimport copy, require_length
from sklearn_coder.kernels.coder cimport Coder
from sklearn_coder.kernels.quadratic cimport GramQuadratic, slope

# A violation under this share of the scaled L1 bound is rounding.
cdef double ROUNDING = 1e-13
# A target's L1 penalty falls by this factor in each stage, and the last takes what is left.
cdef double STAGE = 1.5
cdef Py_ssize_t MOST_STAGES = 20


cdef void begin(Coder coder, GramQuadratic model, double reduction) noexcept nogil:
    """Start on the model as it is now, and take its violation as the one to reduce."""
    cdef Py_ssize_t j
    cdef double scale, first = 0
    coder.begin()
    for j in range(model.size):
        scale = fabs(slope(model, j, model.gradient[j])) + ROUNDING * model.l1[j] / reduction
        first = max(first, scale * scale / (model.curvature[j] + model.l2[j]))
    coder.first_error = sqrt(first)


cdef int polish(
    Coder coder, SupportNewton newton, GramQuadratic model, double reduction, Py_ssize_t most_steps
) except -1 nogil:
    cdef Py_ssize_t _
    for _ in range(most_steps):
        newton.minimise(model)
        coder.forget()
        if coder.advance(2, reduction, INFINITY):
            break
    return 0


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
    cdef Py_ssize_t row, j
    model.l1, model.l2 = l1, l2
    with nogil:
        for row in range(strengths.shape[0]):
            for j in range(model.size):
                l1[j], l2[j] = strengths[row] * unit_l1[j], strengths[row] * unit_l2[j]
            begin(coder, model, reduction)
            polish(coder, newton, model, reduction, most_steps)
            copy(model.x, solutions[row])
    return result


cdef int approach(
    Coder coder, SupportNewton newton, GramQuadratic model, double[::1] l1,
    const double[::1] last_l1, double reduction,
) except -1 nogil:
    """Lower the model's `l1` to `last_l1` in stages, from where it holds every coordinate.

    On correlated columns one stage would admit far too many, which the polish drops one by one.
    """
    cdef Py_ssize_t j, stage
    cdef double strength = 0
    for j in range(model.size):
        if last_l1[j] > 0:
            strength = max(strength, fabs(model.gradient[j]) / last_l1[j])
    for stage in range(1, MOST_STAGES + 1):
        strength = max(strength / STAGE, 1.0) if stage < MOST_STAGES else 1
        for j in range(model.size):
            l1[j] = strength * last_l1[j]
        begin(coder, model, reduction)
        coder.advance(1, reduction, INFINITY)
        if strength == 1:
            break
        newton.minimise(model)
    return 0


def solve_each(
    Coder coder not None, SupportNewton newton not None, const double[:, ::1] gradients not None,
    double[:, ::1] points not None, double reduction, Py_ssize_t most_steps,
):
    """Solve `coder`'s model from each row of `points`, with the gradient there in `gradients`.

    The solutions replace the points. Returns the work that each took.
    """
    cdef GramQuadratic model = coder.model
    require_length(model.size, (coder.cycle, gradients.T, points.T))
    require_length(points.shape[0], (gradients,))
    result = np.empty(points.shape[0])
    cdef const double[::1] last_l1 = model.l1
    cdef double[::1] work = result, l1 = np.empty(model.size)
    cdef double lipschitz = coder.lipschitz
    cdef Py_ssize_t row
    model.l1 = l1
    with nogil:
        for row in range(points.shape[0]):
            copy(points[row], model.x)
            copy(gradients[row], model.gradient)
            model.work, coder.lipschitz = 0, lipschitz
            approach(coder, newton, model, l1, last_l1, reduction)
            polish(coder, newton, model, reduction, most_steps)
            copy(model.x, points[row])
            work[row] = model.work
    return result

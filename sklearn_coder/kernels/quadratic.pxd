# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
from sklearn_coder.kernels.lines cimport Lines


cdef class Quadratic:
    cdef readonly Py_ssize_t size
    cdef public double work
    cdef Py_ssize_t pending
    cdef double[::1] x
    cdef const double[::1] curvature, l1, l2, lower, upper

    cdef int attach(self, x, curvature, l1, l2, lower, upper) except -1
    cdef int spend(self, Py_ssize_t entries) except -1 nogil
    cdef void freeze(self) noexcept nogil
    cdef Py_ssize_t gradients(self, Py_ssize_t j, double* live, double* frozen) noexcept nogil
    cdef Py_ssize_t move(self, Py_ssize_t j, double value) noexcept nogil
    cdef bint is_free(self, Py_ssize_t j) noexcept nogil
    cdef double slope(self, Py_ssize_t j, double gradient) noexcept nogil
    cdef (double, double) face(self, Py_ssize_t j) noexcept nogil


cdef class GramQuadratic(Quadratic):
    cdef const double[::1] gram
    cdef Py_ssize_t stride
    cdef double[::1] gradient, frozen


cdef class ResidualQuadratic(Quadratic):
    cdef Lines lines
    cdef const Py_ssize_t[::1] members
    cdef const double[::1] origin_gradient, offsets
    cdef double coupling, offset, frozen_offset
    cdef double[::1] residual, frozen

    cdef double gradient_at(self, Py_ssize_t j) noexcept nogil

# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
from sklearn_coder.kernels.quadratic cimport ResidualQuadratic


cdef class LongColumns:
    cdef ResidualQuadratic model
    cdef const Py_ssize_t[::1] coordinates
    cdef double[:, ::1] gram, factor
    # Which of them are free, and how many.
    cdef Py_ssize_t[::1] free
    cdef int count

    cdef int prepare(self) except -1 nogil
    cdef int solve(self, const double[::1] v, double[::1] out) except -1 nogil

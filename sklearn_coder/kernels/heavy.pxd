# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
from libc.stdint cimport int32_t, int64_t

from sklearn_coder.kernels.quadratic cimport ResidualQuadratic


cdef class HeavyRows:
    cdef ResidualQuadratic model
    cdef int size
    # Each coordinate's entries in those rows, and which of them each is in.
    cdef int64_t[::1] starts
    cdef int32_t[::1] slots
    cdef double[::1] values
    # The inverse of D for each coordinate, the factor of I + H D^-1 H', and a vector of its size.
    cdef double[::1] inverse, image
    cdef double[:, ::1] factor

    cdef int prepare(self, const Py_ssize_t[::1] free) except -1 nogil
    cdef int solve(
        self, const Py_ssize_t[::1] free, const double[::1] v, double[::1] out
    ) except -1 nogil

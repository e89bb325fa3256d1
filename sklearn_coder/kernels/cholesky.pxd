# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
from sklearn_coder.kernels.quadratic cimport GramQuadratic


cdef void substitute(double[:, ::1] factor, int size, double[::1] v, bint back) noexcept nogil
cdef int factor_rest(double[:, ::1] factor, int known, int total) except -1 nogil


cdef class SupportNewton:
    cdef readonly double dropping
    cdef double[:, ::1] factor
    cdef Py_ssize_t[::1] members
    # `halfway` is a right side after the first substitution. `drop` keeps it so.
    cdef double[::1] ridge, spare, halfway, direction, point
    # A key and a coordinate in each row, for sorting.
    cdef double[:, ::1] joining
    cdef unsigned char[::1] held
    cdef Py_ssize_t count, pending
    cdef double jitter

    cdef int reserve(self, Py_ssize_t needed, Py_ssize_t most) except -1
    cdef int drop(self, Py_ssize_t position) except -1 nogil
    cdef int extend(self, GramQuadratic model, Py_ssize_t total) except -1 nogil
    cdef int settle_rivals(self, GramQuadratic model) except -1 nogil
    cdef int follow(self, GramQuadratic model) except -1 nogil
    cdef int minimise(self, GramQuadratic model) except -1 nogil

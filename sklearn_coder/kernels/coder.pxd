# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
from libc.stdint cimport uint64_t

from sklearn_coder.kernels.quadratic cimport Quadratic


cdef class Coder:
    cdef Quadratic model
    # The first `active` of `order` are swept. `cycle` is the order that was given.
    cdef const Py_ssize_t[::1] cycle
    cdef Py_ssize_t[::1] order
    cdef Py_ssize_t active
    # Most that a pass needs of a coordinate, in one row, since a shuffled pass finds none in cache.
    cdef double[:, ::1] table
    # The dual average, unless it restarts at every pass.
    cdef double[::1] average
    # The entries of Q within each four of `order`, if the lines go `in_fours`, and `active` when
    # they were taken. Unless it is shuffled, an order that has kept its length is the same.
    cdef double[::1] crossed
    cdef Py_ssize_t crossed_for
    cdef double last_step, step_sum, last_distance, whole_violation, work_since_whole, whole_work
    cdef double negligible, moved_entries
    cdef bint adaptive, in_gram_form, in_fours, has_bounds
    cdef public uint64_t shuffle
    cdef public double lipschitz, pace
    cdef public bint cautious, prunes, by_gap
    cdef readonly double first_error, error, violation

    cdef void begin(self) noexcept nogil
    cdef void forget(self) noexcept nogil
    cdef void widen(self) noexcept nogil
    cdef int advance(self, double passes, double reduction, double slowest) except -1 nogil

# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
from libc.math cimport fabs


cdef inline double pull(double correlation, bint positive) noexcept nogil:
    """How hard the data pulls a coefficient in a direction that it may take."""
    return correlation if positive else fabs(correlation)

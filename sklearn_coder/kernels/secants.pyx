# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""The memory of L-BFGS (Nocedal, 1980): recent steps, and how each changed the gradient."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport INT32_MAX

from sklearn_coder.kernels.lines cimport copy, dense_axpy, inner, require_length


cdef class Secants:
    """Up to `room` pairs of vectors of this `size`, of which `count` are held.

    The inverse Hessian that they imply is `unwind`, then any first guess at it, then `rewind`.
    """

    cdef readonly Py_ssize_t count
    cdef Py_ssize_t newest, room
    cdef int size
    cdef double[:, ::1] steps, changes
    cdef double[::1] products, shares

    def __cinit__(self, Py_ssize_t room, Py_ssize_t size):
        if not (room > 0 and 0 < size <= INT32_MAX):
            raise ValueError("This needs room for a pair of vectors, and entries in them.")
        self.room, self.size = room, size
        self.steps, self.changes = np.empty((2, room, size))
        self.products, self.shares = np.zeros((2, room))

    cdef inline Py_ssize_t slot(self, Py_ssize_t age) noexcept nogil:
        return (self.newest + self.room - age) % self.room

    def add(self, const double[::1] step not None, const double[::1] change not None):
        """Returns their product. Unless that is positive and finite, they are left out."""
        require_length(self.size, (step, change))
        cdef double product
        with nogil:
            product = inner(step, change)
            if 0 < product < INFINITY:
                self.newest, self.count = self.slot(-1), min(self.count + 1, self.room)
                self.products[self.newest] = product
                copy(step, self.steps[self.newest])
                copy(change, self.changes[self.newest])
        return product

    def unwind(self, double[::1] v not None):
        require_length(self.size, (v,))
        cdef Py_ssize_t age, k
        with nogil:
            for age in range(self.count):
                k = self.slot(age)
                self.shares[k] = inner(self.steps[k], v) / self.products[k]
                dense_axpy(self.changes[k], 0, self.size, -self.shares[k], v)

    def rewind(self, double[::1] v not None):
        require_length(self.size, (v,))
        cdef Py_ssize_t age, k
        cdef double share
        with nogil:
            for age in range(self.count - 1, -1, -1):
                k = self.slot(age)
                share = self.shares[k] - inner(self.changes[k], v) / self.products[k]
                dense_axpy(self.steps[k], 0, self.size, share, v)

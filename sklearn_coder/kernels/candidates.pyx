# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""The features that may enter a working set."""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy

from sklearn_coder.kernels.lines cimport require_length
from sklearn_coder.kernels.penalty cimport pull

# Columns look parallel if their products per unit of norm agree in all but this many last bits.
cdef int NOISY_BITS = 20
# One of them is the stronger only by more than this share, which is over the rounding of a pull.
cdef double STRONGER = 1e-12
# 2^64 over the golden ratio, which spreads near keys over a table.
cdef uint64_t SCRAMBLE = 0x9E3779B97F4A7C15ULL


cdef inline bint is_seen(double cosine, uint64_t[::1] table, Py_ssize_t* slot) noexcept nogil:
    """Find the `slot` for the size of `cosine`, and take it if it is still free."""
    cdef Py_ssize_t mask = table.shape[0] - 1
    cdef uint64_t key
    cosine = fabs(cosine)
    memcpy(&key, &cosine, sizeof(key))
    key = (key >> NOISY_BITS) + 1
    slot[0] = (key * SCRAMBLE >> 32) & mask
    while table[slot[0]]:
        if table[slot[0]] == key:
            return True
        slot[0] = (slot[0] + 1) & mask
    table[slot[0]] = key
    return False


cdef class Candidates:
    """The `count` features, taken or not, whose pull is over `fraction` of their L1 bound."""

    cdef const double[::1] correlations, l1, l2, norms
    cdef const unsigned char[::1] taken
    cdef Py_ssize_t[::1] features
    cdef readonly Py_ssize_t count
    cdef bint positive

    def __cinit__(self, correlations, l1, l2, norms, taken, double fraction, bint positive):
        require_length(len(correlations), (l1, l2, norms, taken))
        self.correlations, self.l1, self.l2, self.norms = correlations, l1, l2, norms
        self.taken, self.positive = taken, positive
        self.features = np.empty(len(taken), dtype=np.intp)
        cdef Py_ssize_t j
        with nogil:
            for j in range(self.features.shape[0]):
                if pull(self.correlations[j], positive) > fraction * self.l1[j]:
                    self.features[self.count] = j
                    self.count += self.norms[j] > 0

    cdef uint64_t[::1] empty_table(self):
        """Its length is a power of two, and it never gets half full."""
        return np.zeros(2 << int(self.count).bit_length(), np.uint64)

    cdef inline bint is_pure_l1(self, Py_ssize_t j) noexcept nogil:
        return self.l2[j] == 0 and self.l1[j] > 0

    cdef inline bint beats(self, Py_ssize_t j, Py_ssize_t rival) noexcept nogil:
        """Among equals a taken feature wins, and else the `rival`."""
        cdef double ratio = fabs(self.correlations[j] / self.correlations[rival])
        ratio *= self.l1[rival] / self.l1[j]
        return ratio > (1 - STRONGER if self.taken[j] else 1 + STRONGER)

    def ties(self):
        """How many, without a ridge term, have the same pull per unit of norm as an earlier one."""
        cdef uint64_t[::1] table = self.empty_table()
        cdef Py_ssize_t at, j, slot, ties = 0
        with nogil:
            for at in range(self.count):
                j = self.features[at]
                if self.is_pure_l1(j):
                    ties += is_seen(self.correlations[j] / self.norms[j], table, &slot)
        return ties

    def drop_parallel(self, const double[::1] fingerprints not None):
        """Keep only the strongest of parallel columns, since a pure L1 model needs no other.

        Even after a wrong guess, none that is dropped is further past its bound by `STRONGER`.
        """
        require_length(self.norms.shape[0], (fingerprints,))
        cdef uint64_t[::1] table = self.empty_table()
        cdef int32_t[::1] places = np.empty(table.shape[0], np.int32)
        cdef Py_ssize_t at, j, slot, kept = 0
        with nogil:
            for at in range(self.count):
                j = self.features[at]
                if self.is_pure_l1(j):
                    if is_seen(fingerprints[j] / self.norms[j], table, &slot):
                        if self.beats(j, self.features[places[slot]]):
                            self.features[places[slot]] = j
                        continue
                    places[slot] = kept
                self.features[kept] = j
                kept += 1
        self.count = kept

    def not_taken(self):
        """Those features, how far each is past its bound per unit of norm, and how many are."""
        features, excesses = np.empty(self.count, dtype=np.intp), np.empty(self.count)
        cdef Py_ssize_t[::1] feature = features
        cdef double[::1] excess = excesses
        cdef Py_ssize_t at, j, found = 0, violators = 0
        cdef double force
        with nogil:
            for at in range(self.count):
                j = self.features[at]
                if not self.taken[j]:
                    force = pull(self.correlations[j], self.positive)
                    feature[found], excess[found] = j, (force - self.l1[j]) / self.norms[j]
                    violators += force > self.l1[j]
                    found += 1
        return features[:found], excesses[:found], violators

# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""The features that may enter a working set."""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy

from sklearn_coder.kernels.lines cimport require_length
from sklearn_coder.kernels.penalty cimport pull

# The binary digits of a double, after the first.
cdef int ALL_DIGITS = 52
# Pulls this many units of the last digit apart are as common as equal ones, but for near copies.
cdef uint64_t APART = 8
# Of parallel columns one is the stronger only by more than this share, which is over rounding.
cdef double STRONGER = 1e-12
# 2^64 over the golden ratio, which spreads near keys over a table.
cdef uint64_t SCRAMBLE = 0x9E3779B97F4A7C15ULL


cdef inline uint64_t cut(double value, int digits) noexcept nogil:
    """The size of `value` to so many binary digits, as a number that rises with it."""
    cdef uint64_t key
    value = fabs(value)
    memcpy(&key, &value, sizeof(key))
    return key >> (ALL_DIGITS - min(max(digits, 0), ALL_DIGITS))


cdef inline int mark(unsigned char* marks, Py_ssize_t mask, uint64_t key, int bit) noexcept nogil:
    """Set `key`'s bit. Returns whether it was set, less whether that of a key nearby was."""
    cdef int surplus = (marks[key & mask] & bit != 0) - (marks[(key - APART) & mask] & bit != 0)
    marks[key & mask] |= bit
    return surplus


cdef inline bint is_seen(uint64_t key, uint64_t[::1] table, Py_ssize_t* slot) noexcept nogil:
    """Find the `slot` for a `key` other than 0, and take it if it is still free."""
    cdef Py_ssize_t mask = table.shape[0] - 1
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

    cdef inline bint is_pure_l1(self, Py_ssize_t j) noexcept nogil:
        return self.l2[j] == 0 and self.l1[j] > 0

    cdef inline bint beats(self, Py_ssize_t j, Py_ssize_t rival) noexcept nogil:
        """Among equals a taken feature wins, and else the `rival`."""
        cdef double ratio = fabs(self.correlations[j] / self.correlations[rival])
        ratio *= self.l1[rival] / self.l1[j]
        return ratio > (1 - STRONGER if self.taken[j] else 1 + STRONGER)

    def ties(self, int exact, int fine, int coarse):
        """About how many that are not taken, and have no ridge term, look parallel to another.

        Their pulls per unit of norm agree, more often than by chance, to each of these numbers of
        binary digits.
        """
        cdef Py_ssize_t at, j, mask = (4 << int(self.count | 1024).bit_length()) - 1
        cdef unsigned char[::1] marks = np.zeros(mask + 1, np.uint8)
        cdef Py_ssize_t[3] ties = [0, 0, 0]
        cdef double cosine
        cdef int is_new
        with nogil:
            # The taken ones go first and do not count, since a solve makes their pulls equal.
            for is_new in range(2):
                for at in range(self.count):
                    j = self.features[at]
                    if (not self.taken[j]) == is_new and self.is_pure_l1(j):
                        cosine = self.correlations[j] / self.norms[j]
                        ties[0] += is_new * mark(&marks[0], mask, cut(cosine, exact), 1)
                        ties[1] += is_new * mark(&marks[0], mask, cut(cosine, fine), 2)
                        ties[2] += is_new * mark(&marks[0], mask, cut(cosine, coarse), 4)
        return ties[0], ties[1], ties[2]

    def drop_parallel(self, const double[::1] fingerprints not None, int digits):
        """Keep only the strongest of parallel columns, since a pure L1 model needs no other.

        Those are the ones whose pulls and `fingerprints`, per unit of norm, agree to so many binary
        `digits`. Even after a wrong guess, none that is dropped is further past its bound by
        `STRONGER`.
        """
        require_length(self.norms.shape[0], (fingerprints,))
        # Its length is a power of two, and it never gets half full.
        cdef uint64_t[::1] table = np.zeros(2 << int(self.count).bit_length(), np.uint64)
        cdef uint64_t key
        cdef int32_t[::1] places = np.empty(table.shape[0], np.int32)
        cdef Py_ssize_t at, j, slot, kept = 0
        with nogil:
            for at in range(self.count):
                j = self.features[at]
                if self.is_pure_l1(j):
                    key = cut(self.correlations[j] / self.norms[j], digits) * SCRAMBLE
                    key += cut(fingerprints[j] / self.norms[j], digits)
                    if is_seen(key << 1 | 1, table, &slot):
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

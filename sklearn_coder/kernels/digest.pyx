# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""A checksum as fast as memory. Those of `hashlib` and `zlib` take longer than a warm fit."""

from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from sklearn_coder.kernels.lines cimport tick

cdef enum:
    # Bytes read at a time, as four words, and between two looks at Ctrl-C.
    STRIPE = 32
    CHUNK = 1048576


cdef inline uint64_t absorb(uint64_t state, uint64_t word) noexcept nogil:
    """One to one in each argument, so a change of one word always shows.

    The multipliers are odd, and the rotation brings the well-mixed high bits down.
    """
    state += word * 0xBF58476D1CE4E5B9ULL
    return (state << 29 | state >> 35) * 0x94D049BB133111EBULL


def digest(const unsigned char[::1] data not None):
    """The length of `data` and four 64-bit sums. It guards against accidents, not forgery."""
    cdef uint64_t a = 1, b = 2, c = 3, d = 4
    cdef uint64_t[4] words
    cdef Py_ssize_t at = 0, stop, work = 0, size = data.shape[0], whole = size - size % STRIPE
    with nogil:
        while at < whole:
            stop = min(at + CHUNK, whole)
            while at < stop:
                memcpy(words, &data[at], STRIPE)
                a, b = absorb(a, words[0]), absorb(b, words[1])
                c, d = absorb(c, words[2]), absorb(d, words[3])
                at += STRIPE
            tick(&work, CHUNK // 8)
        for at in range(whole, size):
            a = absorb(a, data[at])
    return size, a, b, c, d

# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Groups of samples with the same target and the same entries in some columns, found by hashing.

A sample's key is a sum of whole numbers, so neither the order of its entries nor a stored zero
changes it. Two different samples can share a key, though hardly ever.
"""

import numpy as np

from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memcpy

from sklearn_coder.kernels.lines cimport (
    Lines, entry, length, require_below, require_length, tick,
)


cdef inline uint64_t folded(double value) noexcept nogil:
    """The bits of a value, with the high ones brought down for a multiplication. 0 for 0."""
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    return bits ^ bits >> 31 ^ bits >> 52


cdef inline uint64_t salt(uint64_t number) noexcept nogil:
    """An odd number that looks random: Steele, Lea and Flood's SplitMix."""
    number = (number + 1) * 0x9E3779B97F4A7C15ULL
    number = (number ^ number >> 30) * 0xBF58476D1CE4E5B9ULL
    number = (number ^ number >> 27) * 0x94D049BB133111EBULL
    return (number ^ number >> 31) | 1


cdef inline uint64_t row_key(
    Lines rows, Py_ssize_t row, const uint64_t[::1] salts, bint usual
) noexcept nogil:
    cdef Py_ssize_t k, index, start = rows.starts[row]
    cdef uint64_t key = 0
    cdef double value
    for k in range(start, rows.starts[row + 1]):
        index, value = entry(rows, k, start, usual)
        key += salts[index] * folded(value)
    return key


cdef object keys_by_row(Lines lines, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns):
    result = np.empty(rows.shape[0], dtype=np.uint64)
    cdef uint64_t[::1] keys = result, salts = np.zeros(lines.width, dtype=np.uint64)
    cdef Py_ssize_t i, work = 0
    with nogil:
        for i in range(columns.shape[0]):
            salts[columns[i]] = salt(i)
        for i in range(rows.shape[0]):
            if lines.usual:
                keys[i] = row_key(lines, rows[i], salts, True)
            else:
                keys[i] = row_key(lines, rows[i], salts, False)
            tick(&work, length(lines, rows[i]))
    return result


cdef object keys_by_column(Lines lines, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns):
    result = np.zeros(lines.width, dtype=np.uint64)
    cdef uint64_t[::1] keys = result
    cdef Py_ssize_t j, k, index, start, work = 0
    cdef uint64_t factor
    cdef double value
    with nogil:
        for j in range(columns.shape[0]):
            start, factor = lines.starts[columns[j]], salt(j)
            for k in range(start, lines.starts[columns[j] + 1]):
                index, value = entry(lines, k, start, False)
                keys[index] += factor * folded(value)
            tick(&work, length(lines, columns[j]))
    return result[np.asarray(rows)]


def group(
    Lines lines not None, bint by_column, const Py_ssize_t[::1] rows not None,
    const Py_ssize_t[::1] columns not None, const double[::1] targets not None,
):
    """The group of each of `rows`, and the position in `rows` of each group's first."""
    require_length(rows.shape[0], (targets,))
    require_below(rows, lines.width if by_column else lines.count)
    require_below(columns, lines.count if by_column else lines.width)
    cdef uint64_t[::1] keys
    keys = keys_by_column(lines, rows, columns) if by_column else keys_by_row(lines, rows, columns)
    groups, firsts = np.empty(len(rows), dtype=np.intp), np.empty(len(rows), dtype=np.intp)
    cdef Py_ssize_t[::1] group_of = groups, first_of = firsts
    # A table that is at most half full, of groups counted from 1. Their keys replace the rows'.
    cdef int bits = (2 * len(rows) + 1).bit_length()
    cdef int32_t[::1] table = np.zeros(<Py_ssize_t>1 << bits, dtype=np.int32)
    cdef Py_ssize_t i, slot, count = 0, work = 0
    cdef uint64_t key
    with nogil:
        for i in range(rows.shape[0]):
            key = keys[i] + salt(folded(targets[i]) + columns.shape[0])
            slot = salt(key) >> (64 - bits)
            while table[slot] and keys[table[slot] - 1] != key:
                slot = (slot + 1) & (table.shape[0] - 1)
            if not table[slot]:
                keys[count], first_of[count] = key, i
                table[slot] = count = count + 1
            group_of[i] = table[slot] - 1
            tick(&work, 32)
    return groups, firsts[:count].copy()

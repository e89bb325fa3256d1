# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""A preconditioner for a model in residual form whose matrix B has a few heavy rows.

Those are very long documents, or, in an SVM's dual, very large features. They make up most of the
diagonal of every coordinate that they touch, and scaling by it would leave all other directions
tiny. So the preconditioner is D + H'H, where H is those rows and D the diagonal of all the rest.
"""

import numpy as np

from sklearn_coder.kernels.cholesky cimport factor_rest, substitute
from sklearn_coder.kernels.lines cimport (
    add_mirror, entry, fill, index_at, length, require_below, require_sparse,
)
from sklearn_coder.kernels.quadratic cimport is_free, spend

# D keeps this share of the whole diagonal, for coordinates that only the heavy rows curve.
cdef double KEPT = 0.005
# The factor of k rows takes the time of a sweep over k^3 entries, divided by this.
cdef Py_ssize_t CUBE_PER_ENTRY = 72


def affordable_rows(double entries):
    """So many that their factor costs a sweep over these entries at most, and has no more."""
    return int(min(np.cbrt(CUBE_PER_ENTRY * entries), np.sqrt(entries)))


def loads(ResidualQuadratic model not None, const Py_ssize_t[::1] coordinates not None):
    """Per row, on the free `coordinates` scaled to unit curvature: its squared norm and entries."""
    require_sparse(model.lines)
    require_below(coordinates, model.size)
    result = np.zeros((model.lines.width, 2))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, j, k, line, row
    cdef double inverse, value
    with nogil:
        for i in range(coordinates.shape[0]):
            j = coordinates[i]
            if is_free(model, j):
                line, inverse = model.members[j], 1 / (model.curvature[j] + model.l2[j])
                for k in range(model.lines.starts[line], model.lines.starts[line + 1]):
                    row, value = entry(model.lines, k, 0, False)
                    out[row, 0] += value * value * inverse
                    out[row, 1] += 1
                spend(model, length(model.lines, line))
    return result.T


cdef class HeavyRows:
    """It is inverted by Woodbury's identity, with one factor for each set of free coordinates."""

    def __cinit__(
        self, ResidualQuadratic model not None, const Py_ssize_t[::1] rows not None,
        const Py_ssize_t[::1] left_out not None,
    ):
        """The coordinates that are `left_out` count as having no entry in those rows."""
        require_sparse(model.lines)
        require_below(rows, model.lines.width)
        require_below(left_out, model.size)
        if not rows.shape[0]:
            raise ValueError("There must be at least one heavy row.")
        self.model, self.size = model, rows.shape[0]
        self.factor, self.image = np.empty((self.size, self.size)), np.empty(self.size)
        self.inverse, self.starts = np.empty(model.size), np.zeros(model.size + 1, np.int64)
        cdef int32_t[::1] slot_of = np.full(model.lines.width, -1, np.int32)
        cdef Py_ssize_t j, k, first, row, count = 0
        cdef double rest
        counts = model.lengths()
        counts[left_out] = 0
        cdef const Py_ssize_t[::1] lengths = counts
        for k in range(self.size):
            slot_of[rows[k]] = k
        with nogil:
            for j in range(model.size):
                first = model.lines.starts[model.members[j]]
                for k in range(first, first + lengths[j]):
                    count += slot_of[index_at(model.lines, k, 0)] >= 0
                self.starts[j + 1] = count
                spend(model, lengths[j])
        self.slots, self.values = np.empty(count + 1, np.int32), np.empty(count + 1)
        with nogil:
            for j in range(model.size):
                first, count = model.lines.starts[model.members[j]], self.starts[j]
                # Every entry is written and only the wanted ones are kept, which spares a branch.
                for k in range(first, first + lengths[j]):
                    row, self.values[count] = entry(model.lines, k, 0, False)
                    self.slots[count] = slot_of[row]
                    count += slot_of[row] >= 0
                rest = model.curvature[j]
                for k in range(self.starts[j], count):
                    rest -= self.values[k] * self.values[k]
                self.inverse[j] = 1 / (max(rest, 0.0) + KEPT * model.curvature[j] + model.l2[j])
                spend(model, lengths[j])

    cdef int prepare(self, const Py_ssize_t[::1] free) except -1 nogil:
        """Factor it for these coordinates. 0 if overflow prevents that."""
        cdef Py_ssize_t i, j, a, b, first, entries
        cdef double scaled
        cdef double* row
        for a in range(self.size):
            for b in range(self.size):
                self.factor[a, b] = 0
        for i in range(free.shape[0]):
            j = free[i]
            first, entries = self.starts[j], self.starts[j + 1] - self.starts[j]
            for a in range(first, first + entries):
                row, scaled = &self.factor[self.slots[a], 0], self.values[a] * self.inverse[j]
                for b in range(first, a + 1):
                    row[self.slots[b]] += scaled * self.values[b]
            spend(self.model, entries * entries // 4)
        add_mirror(self.factor, 0)
        for a in range(self.size):
            self.factor[a, a] += 1
        spend(self.model, <Py_ssize_t>self.size * self.size * self.size // CUBE_PER_ENTRY)
        return factor_rest(self.factor, 0, self.size)

    cdef int solve(
        self, const Py_ssize_t[::1] free, const double[::1] v, double[::1] out
    ) except -1 nogil:
        """For a right side `v` on the coordinates that it was prepared for."""
        cdef Py_ssize_t i, j, k, entries = 0
        cdef double value
        fill(self.image, 0)
        for i in range(free.shape[0]):
            j = free[i]
            value, entries = v[i] * self.inverse[j], entries + self.starts[j + 1] - self.starts[j]
            for k in range(self.starts[j], self.starts[j + 1]):
                self.image[self.slots[k]] += value * self.values[k]
        substitute(self.factor, self.size, self.image, False)
        substitute(self.factor, self.size, self.image, True)
        for i in range(free.shape[0]):
            j, value = free[i], v[i]
            for k in range(self.starts[j], self.starts[j + 1]):
                value -= self.values[k] * self.image[self.slots[k]]
            out[i] = value * self.inverse[j]
        return spend(self.model, entries + <Py_ssize_t>self.size * self.size // 4)

# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Cholesky factors: of one matrix, and of a support that changes, for the Newton polish.

A factor R is upper triangular in C order, which LAPACK reads as lower triangular.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdlib cimport qsort
from scipy.linalg.cython_blas cimport dsyrk, dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from sklearn_coder.kernels.lines cimport clip, copy, require_below, require_length, tick
from sklearn_coder.kernels.quadratic cimport GramQuadratic, face, is_free, move, slope, spend

# Added to the diagonal, relative to it: a singular support then gives a direction along its null
# space, which ends at a sign change and drops a coordinate.
cdef double FIRST_JITTER = 1e-12
# Blocked factoring runs this many times faster per operation than the rotations of an update.
cdef double BLOCKED_SPEEDUP = 8
# Entries swept in the time that a drop, and the solve after it, spend per square of the size.
cdef double DROP_COST = 0.3
# Columns factored between two looks at Ctrl-C.
cdef int PANEL = 256
# Two coordinates are rivals if the cosine of their columns is this large.
cdef double RIVALS = 0.95
# With fewer free coordinates than this, a drop costs no more than the search for a rival.
cdef Py_ssize_t FEWEST_FOR_RIVALS = 64


cdef void substitute(double[:, ::1] factor, int size, double[::1] v, bint back) noexcept nogil:
    """Solve with R in place if `back`, and else with its transpose."""
    cdef int stride = factor.shape[1], one = 1
    cdef char form = b"T" if back else b"N"
    if size:
        dtrsv("L", &form, "N", &size, &factor[0, 0], &stride, &v[0], &one)


cdef int factor_rest(double[:, ::1] factor, int known, int total) except -1 nogil:
    """Extend the factor of `known` columns to `total`. 0 if it is not positive definite."""
    cdef int added, info = 0, stride = factor.shape[1]
    cdef double one = 1, minus_one = -1
    cdef Py_ssize_t work = 0
    while known < total and info == 0:
        added = min(total - known, PANEL)
        if known:
            dtrsm(
                "R", "L", "T", "N", &added, &known, &one, &factor[0, 0], &stride,
                &factor[0, known], &stride,
            )
            dsyrk(
                "L", "N", &added, &known, &minus_one, &factor[0, known], &stride, &one,
                &factor[known, known], &stride,
            )
        dpotrf("L", &added, &factor[known, known], &stride, &info)
        known += added
        tick(&work, <Py_ssize_t>known * known * added // 16)
    return info == 0


def factorise(double[:, ::1] matrix not None):
    """Replace a symmetric matrix by its factor. False if it is not positive definite."""
    cdef bint done
    require_length(matrix.shape[1], (matrix,))
    with nogil:
        done = factor_rest(matrix, 0, matrix.shape[1])
    return done


def solve(double[:, ::1] factor not None, right_side):
    """Solve the system whose matrix `factorise` turned into `factor`."""
    require_length(factor.shape[1], (factor, right_side))
    result = np.array(right_side, dtype=np.float64)
    cdef double[::1] v = result
    with nogil:
        substitute(factor, factor.shape[0], v, False)
        substitute(factor, factor.shape[0], v, True)
    return result


cpdef double drop_cost(Py_ssize_t count) noexcept nogil:
    """The work, in entries swept, of fixing one of `count` free coordinates."""
    return DROP_COST * count * count


cdef int by_key(const void* first, const void* second) noexcept nogil:
    cdef double a = (<const double*>first)[0], b = (<const double*>second)[0]
    return (a > b) - (a < b)


cdef inline double edge(GramQuadratic model, Py_ssize_t j, double direction) noexcept nogil:
    """The kink or the bound that a free coordinate meets that way."""
    cdef double lower, upper
    lower, upper = face(model, j)
    return upper if direction > 0 else lower


cdef inline double reach(
    GramQuadratic model, Py_ssize_t j, double start, double direction
) noexcept nogil:
    """How far it is from `start` to that `edge`."""
    return (edge(model, j, direction) - start) / direction if direction != 0 else INFINITY


cdef int slide(GramQuadratic model, Py_ssize_t j, double direction, double length) except -1 nogil:
    """Move a free coordinate. At its whole `reach` it ends exactly on the kink or the bound."""
    cdef double lower, upper
    lower, upper = face(model, j)
    if length >= reach(model, j, model.x[j], direction):
        length = INFINITY
    return spend(model, move(model, j, clip(model.x[j] + length * direction, lower, upper)))


cdef bint duel(GramQuadratic model, Py_ssize_t j, Py_ssize_t rival) except -1 nogil:
    """Trade two free coordinates against each other, if that pays until one is no longer free."""
    cdef double product = model.gram[j * model.stride + rival]
    cdef double ratio = product / (model.curvature[rival] + model.l2[rival])
    cdef double curvature = (1 + FIRST_JITTER) * model.curvature[j] + model.l2[j] - ratio * product
    cdef double rise = slope(model, j, model.gradient[j])
    rise -= ratio * slope(model, rival, model.gradient[rival])
    cdef double sign = -1 if rise > 0 else 1
    cdef double length = min(
        reach(model, j, model.x[j], sign), reach(model, rival, model.x[rival], -sign * ratio)
    )
    if not (curvature > 0 and length * curvature < fabs(rise)):
        return False
    slide(model, j, sign, length)
    slide(model, rival, -sign * ratio, length)
    return True


cdef class SupportNewton:
    """Newton steps on the free coordinates of Gram models that share one growing Gram matrix.

    The factor outlives a model, so a later round, or the next alpha, pays only for what changed.
    `dropping` is the work, in entries swept, that it has spent on coordinates that left.
    """

    def __cinit__(self):
        self.jitter = FIRST_JITTER
        self.factor = self.joining = np.empty((0, 0))
        self.members = np.empty(0, dtype=np.intp)
        self.ridge = self.point = np.empty(0)

    cdef int reserve(self, Py_ssize_t needed, Py_ssize_t most) except -1:
        if most > self.point.shape[0]:
            self.point, self.direction = np.empty(most), np.empty(most)
            self.joining, self.held = np.empty((most, 2)), np.empty(most, dtype=np.uint8)
        if needed <= self.factor.shape[0]:
            return 0
        cdef Py_ssize_t room = min(most, 2 * needed), count = self.count
        cdef double[:, ::1] factor = np.empty((room, room))
        cdef Py_ssize_t[::1] members = np.empty(room, dtype=np.intp)
        cdef double[::1] ridge = np.empty(room)
        cdef Py_ssize_t i, k
        for i in range(count):
            members[i], ridge[i] = self.members[i], self.ridge[i]
            for k in range(i, count):
                factor[i, k] = self.factor[i, k]
        self.factor, self.members, self.ridge = factor, members, ridge
        self.spare, self.halfway = np.empty(room), np.zeros(room)
        return 0

    cdef int drop(self, Py_ssize_t position) except -1 nogil:
        """Take one member out, by rotating its row into the rows below."""
        cdef Py_ssize_t i, k, count = self.count
        cdef double radius, cosine, sine, entry, carried = self.halfway[position]
        for k in range(position + 1, count):
            self.spare[k] = self.factor[position, k]
            self.members[k - 1], self.ridge[k - 1] = self.members[k], self.ridge[k]
        for i in range(position):
            for k in range(position + 1, count):
                self.factor[i, k - 1] = self.factor[i, k]
        for i in range(position + 1, count):
            radius = sqrt(self.factor[i, i] * self.factor[i, i] + self.spare[i] * self.spare[i])
            cosine, sine = self.factor[i, i] / radius, self.spare[i] / radius
            for k in range(i, count):
                entry = self.factor[i, k]
                self.factor[i - 1, k - 1] = cosine * entry + sine * self.spare[k]
                self.spare[k] = cosine * self.spare[k] - sine * entry
            self.halfway[i - 1] = cosine * self.halfway[i] + sine * carried
            carried = cosine * carried - sine * self.halfway[i]
        self.count -= 1
        self.dropping += drop_cost(count)
        return tick(&self.pending, count * count)

    cdef int extend(self, GramQuadratic model, Py_ssize_t total) except -1 nogil:
        """Factor members `count:total` onto the rest. 0 if rounding makes that impossible."""
        cdef Py_ssize_t i, k, j, known = self.count
        if known == total:
            return 1
        for i in range(total):
            j = self.members[i]
            for k in range(max(i, known), total):
                self.factor[i, k] = model.gram[j * model.stride + self.members[k]]
            if i >= known:
                self.ridge[i] = model.l2[j]
                self.factor[i, i] += model.l2[j] + self.jitter * model.curvature[j]
        self.count = total if factor_rest(self.factor, known, total) else 0
        return self.count == total

    cdef int settle_rivals(self, GramQuadratic model) except -1 nogil:
        """Let each newly free coordinate `duel` with the one most like it.

        The passes share out the weight of nearly parallel columns. The factor would drop the
        losers too, but each at the square of its size.
        """
        cdef Py_ssize_t i, j, rival
        cdef double likeness, best
        cdef double* scales = &self.direction[0]
        cdef const double* row
        for j in range(model.size):
            self.held[j] = False
            scales[j] = is_free(model, j) / sqrt(model.curvature[j] + model.l2[j])
        for i in range(self.count):
            if self.members[i] < model.size:
                self.held[self.members[i]] = True
        for j in range(model.size):
            while scales[j] != 0 and not self.held[j]:
                row, rival, best = &model.gram[j * model.stride], j, RIVALS / scales[j]
                for i in range(model.size):
                    likeness = fabs(row[i]) * scales[i]
                    if likeness > best and i != j:
                        rival, best = i, likeness
                spend(model, model.size)
                if rival == j or not duel(model, j, rival):
                    break
                scales[j] *= is_free(model, j)
                scales[rival] *= is_free(model, rival)
        return 0

    cdef int follow(self, GramQuadratic model) except -1 nogil:
        """Make the factor that of the model's free coordinates."""
        cdef Py_ssize_t i, j, free = 0, joined = 0, count = self.count
        cdef double rotations = 0
        for j in range(model.size):
            free += is_free(model, j)
        if free > self.factor.shape[0] or model.size > self.point.shape[0]:
            with gil:
                self.reserve(free, model.size)
        if free >= FEWEST_FOR_RIVALS:
            self.settle_rivals(model)
        for i in range(count):
            j = self.members[i]
            if j >= model.size or self.ridge[i] != model.l2[j]:
                self.count = 0
            elif not is_free(model, j):
                rotations += <double>count * (count - i)
        if BLOCKED_SPEEDUP * rotations > <double>count * count * count / 3:
            self.count = 0
        for j in range(model.size):
            self.held[j] = False
        for i in range(self.count - 1, -1, -1):
            if is_free(model, self.members[i]):
                self.held[self.members[i]] = True
            else:
                self.drop(i)
        for j in range(model.size):
            if is_free(model, j) and not self.held[j]:
                self.joining[joined, 0] = -model.x[j] * model.x[j] * model.curvature[j]
                self.joining[joined, 1] = j
                joined += 1
        if joined:
            # Small coordinates are the likely ones to leave, and leaving is cheap near the end.
            qsort(&self.joining[0, 0], joined, 2 * sizeof(double), by_key)
        for i in range(joined):
            self.members[self.count + i] = <Py_ssize_t>self.joining[i, 1]
        free = self.count + joined
        while not self.extend(model, free) and self.jitter < 1:
            self.jitter *= 100
        return 0

    cdef int minimise(self, GramQuadratic model) except -1 nogil:
        cdef Py_ssize_t i, j, blocker
        cdef double length, lower, upper, distance
        self.follow(model)
        copy(model.x, self.point)
        for i in range(self.count):
            j = self.members[i]
            self.halfway[i] = -slope(model, j, model.gradient[j])
        if self.count:
            substitute(self.factor, self.count, self.halfway, False)
        while self.count:
            for i in range(self.count):
                self.direction[i] = self.halfway[i]
            substitute(self.factor, self.count, self.direction, True)
            length, blocker = 1, -1
            for i in range(self.count):
                j = self.members[i]
                distance = reach(model, j, self.point[j], self.direction[i])
                if distance < length:
                    length, blocker = distance, i
            for i in range(self.count):
                j = self.members[i]
                lower, upper = face(model, j)
                self.point[j] = clip(self.point[j] + length * self.direction[i], lower, upper)
                self.halfway[i] *= 1 - length
            if blocker < 0:
                break
            j = self.members[blocker]
            self.point[j] = edge(model, j, self.direction[blocker])
            self.drop(blocker)
        for j in range(model.size):
            if self.point[j] != model.x[j]:
                spend(model, move(model, j, self.point[j]))
        return 0

    def step(self, GramQuadratic model not None):
        """Minimise over the free coordinates, fixing each one that reaches a kink or a bound."""
        with nogil:
            self.minimise(model)

    def solve(self, const double[::1] right_side not None):
        """With the last step's Hessian, on the coordinates that it left free. The others get 0."""
        require_below(self.members[:self.count], right_side.shape[0])
        result = np.zeros(right_side.shape[0])
        cdef double[::1] out = result
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.count):
                self.direction[i] = right_side[self.members[i]]
            if self.count:
                substitute(self.factor, self.count, self.direction, False)
                substitute(self.factor, self.count, self.direction, True)
            for i in range(self.count):
                out[self.members[i]] = self.direction[i]
        return result

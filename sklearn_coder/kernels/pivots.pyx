# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""Simplex pivots on a sum of piecewise linear terms, for `solvers.simplex`.

A term is `max(lower r, upper r)` of a residual r. The samples come first, with r = target - a'x,
where a is a row and a 1 for the intercept. Then come the coordinates of x, with r = -x_j.

As many terms as x has coordinates are tight: their residuals stay as they are, and their duals
balance the others', which are at a bound. A pivot frees the tight term whose dual is furthest out
of range, per length of its edge, and follows that edge for as long as the objective falls.
"""

import numpy as np

from libc.math cimport fabs

from sklearn_coder.kernels.lines cimport (
    Lines, axpy, dense_axpy, fill, index_at, length, require_below, require_length, tick, value_at,
)
from sklearn_coder.kernels.processor cimport (
    QUAD_OF_ZEROS, Quad, hot_void, quad_axpy, quad_deposit, quad_once,
)

# A residual that changes by less than this share of the typical change is taken not to change.
cdef double NOISE = 1e-9
# The pivots' updates can put a dual this many times its slack out of range by rounding alone.
cdef double DRIFT = 1e4
# Further than any step goes, and still safe to multiply.
cdef double FAR = 1e150
# Entries swept in the time that a pivot spends per sample, per feature and per change of sides.
cdef double SAMPLE_COST = 3, FEATURE_COST = 12, FLIP_COST = 100

# The rows of `Pivots.sides`: the entering term, the pull of the changed duals, and the edge.
cdef enum:
    ENTERING, PULL, EDGE
    SIDES


cdef class Pivots:
    """`residual`, `dual`, `lengths`, `members`, `free` and `inverse` change in place.

    The first `count` of `members` are the tight samples, and as many of `free` are the coordinates
    that are not tight. `inverse` is that of their block of the matrix, with a row per coordinate.
    `lengths` are the squared lengths of the tight terms' edges, weighted by `metric`. A dual
    within `slack` of its range counts as inside.
    """

    cdef Lines rows, columns
    cdef const double[::1] lower, upper, slack, metric
    cdef double[::1] residual, dual, lengths, change, side, stops
    cdef double[:, ::1] inverse, sides, solved
    cdef Py_ssize_t[::1] members, free, place, heap
    cdef Py_ssize_t samples, pending, crossed
    cdef readonly Py_ssize_t count
    cdef readonly double work
    cdef readonly bint is_unbounded

    def __cinit__(
        self, Lines rows not None, Lines columns not None, lower, upper, slack, metric, residual,
        dual, lengths, members, free, inverse, Py_ssize_t count,
    ):
        cdef Py_ssize_t size = rows.width + 1, terms = rows.count + size
        cdef Py_ssize_t room = min(rows.count, size)
        require_length(terms, (lower, upper, slack, residual, dual, lengths))
        require_length(size, (metric,))
        require_length(room, (members, free, inverse, inverse.T))
        if (columns.count, columns.width) != (rows.width, rows.count) or not 0 <= count <= room:
            raise ValueError("The rows, the columns and the count do not belong together.")
        if columns.has_duplicates():
            raise ValueError("A line stores a position twice.")
        self.rows, self.columns, self.samples, self.count = rows, columns, rows.count, count
        self.lower, self.upper, self.slack, self.metric = lower, upper, slack, metric
        self.residual, self.dual, self.lengths = residual, dual, lengths
        self.members, self.free, self.inverse = members, free, inverse
        require_below(self.members[:count], rows.count)
        require_below(self.free[:count], size)
        # Each term's position in `members` or `free`, or -1.
        place = np.full(terms, -1, dtype=np.intp)
        place[members[:count]] = place[rows.count + free[:count]] = np.arange(count)
        if np.count_nonzero(place >= 0) != 2 * count:
            raise ValueError("A sample or a coordinate is in the basis twice.")
        # 1 for a dual at its upper bound, -1 at its lower, and 0 for a tight term.
        is_loose = (place >= 0) == (np.arange(terms) >= rows.count)
        self.place, self.side = place, is_loose * np.where(residual > 0, 1.0, -1.0)
        self.change, self.stops = np.zeros((2, terms))
        self.heap = np.empty(terms, dtype=np.intp)
        self.sides, self.solved = np.empty((SIDES, size)), np.empty((SIDES, room))

    cdef inline (double, double) allowed(self, Py_ssize_t term) noexcept nogil:
        """The range of a tight term's dual: one bound, if its residual is held away from zero."""
        cdef double residual = self.residual[term]
        return (
            self.upper[term] if residual > 0 else self.lower[term],
            self.lower[term] if residual < 0 else self.upper[term],
        )

    cdef (Py_ssize_t, double) price(self) noexcept nogil:
        """The term to free, or -1, and by how much its dual is above its range."""
        cdef Py_ssize_t k, term, best = -1
        cdef double lower, upper, excess, chosen = 0, steepest = 0
        for k in range(self.count + self.metric.shape[0]):
            term = self.members[k] if k < self.count else self.samples + k - self.count
            lower, upper = self.allowed(term)
            excess = max(self.dual[term] - upper, lower - self.dual[term])
            if excess * fabs(excess) > steepest * self.lengths[term] and self.side[term] == 0:
                if excess > self.slack[term]:
                    best, steepest = term, excess * excess / self.lengths[term]
                    chosen = excess if self.dual[term] > upper else -excess
        return best, chosen

    cdef Py_ssize_t tight_entries(self, Py_ssize_t feature) noexcept nogil:
        """Lend `heap` and `stops` to the places and values of a column's tight entries."""
        cdef Py_ssize_t k, place, start, found = 0
        if feature == self.columns.count:
            for k in range(self.count):
                self.heap[k], self.stops[k] = k, 1
            return self.count
        start = self.columns.starts[feature]
        for k in range(start, self.columns.starts[feature + 1]):
            place = self.place[index_at(self.columns, k, start)]
            if place >= 0:
                self.heap[found], self.stops[found] = place, value_at(self.columns, k)
                found += 1
        return found

    cdef double follow_edge(self, Py_ssize_t term) noexcept nogil:
        """Set `change` to each residual's, per unit of `term`'s. Returns the squared length."""
        cdef Py_ssize_t i, j, k, found, n = self.samples
        cdef double value, squared = 0
        fill(self.change, 0)
        if term < n:
            for i in range(self.count):
                self.change[n + self.free[i]] = self.inverse[i, self.place[term]]
        else:
            found = self.tight_entries(term - n)
            for i in range(self.count):
                value = 0
                for k in range(found):
                    value -= self.inverse[i, self.heap[k]] * self.stops[k]
                self.change[n + self.free[i]] = value
            self.change[term] = 1
            self.work += self.count * found
        for j in range(self.metric.shape[0]):
            value = self.change[n + j]
            if value != 0:
                squared += self.metric[j] * value * value
                if j < self.columns.count:
                    axpy(self.columns, j, value, self.change)
                    self.work += length(self.columns, j)
                else:
                    for i in range(n):
                        self.change[i] += value
        return squared

    cdef inline double gain(self, Py_ssize_t term) noexcept nogil:
        """What the objective's slope along the edge rises by where this term changes sides."""
        return (self.upper[term] - self.lower[term]) * fabs(self.change[term])

    cdef void push(self, Py_ssize_t term) noexcept nogil:
        cdef Py_ssize_t at = self.crossed
        self.crossed += 1
        while at and self.stops[self.heap[(at - 1) // 2]] < self.stops[term]:
            self.heap[at], at = self.heap[(at - 1) // 2], (at - 1) // 2
        self.heap[at] = term

    cdef void pop(self) noexcept nogil:
        self.crossed -= 1
        cdef Py_ssize_t at = 0, child = 1, term = self.heap[self.crossed]
        while child < self.crossed:
            if child + 1 < self.crossed:
                child += self.stops[self.heap[child + 1]] > self.stops[self.heap[child]]
            if self.stops[self.heap[child]] <= self.stops[term]:
                break
            self.heap[at], at, child = self.heap[child], child, 2 * child + 1
        self.heap[at] = term

    cdef double search(self, double sign, double slope, double squared) noexcept nogil:
        """Heap the terms that cross zero before the `slope` is used up, with the last on top.

        Returns the slope that is left for the last, or -1 if nothing stops the fall.
        """
        cdef Py_ssize_t term, n = self.samples
        cdef double change, total = 0, reach = sign * FAR, enough = slope * (1 - NOISE)
        self.crossed = 0
        for term in range(self.change.shape[0]):
            change = self.change[term]
            if not self.side[term] * (self.residual[term] + reach * change) < 0:
                continue
            if self.side[term] * sign * change >= 0:
                continue
            if change * change * (1 if term < n else self.metric[term - n]) < NOISE**2 * squared:
                continue
            self.stops[term] = max(-sign * self.residual[term] / change, 0.0)
            self.push(term)
            total += self.gain(term)
            while self.crossed > 1 and total - self.gain(self.heap[0]) >= enough:
                total -= self.gain(self.heap[0])
                self.pop()
            if total >= enough:
                reach = sign * self.stops[self.heap[0]]
        if not (total >= enough and self.crossed):
            return -1
        for term in range(1, self.crossed):
            slope -= self.gain(self.heap[term])
        return max(slope, 0.0)

    cdef inline void add_term(self, Py_ssize_t term, double factor, int side) noexcept nogil:
        if term < self.samples:
            axpy(self.rows, term, factor, self.sides[side])
            self.sides[side, self.rows.width] += factor
        else:
            self.sides[side, term - self.samples] += factor

    cdef void solve(self, double pivot) noexcept nogil:
        """Express the `sides` by the tight terms, and eliminate the entering one from `inverse`.

        The tight samples' shares go to `solved`, and the coordinates' stay in `sides`. The `heap`
        is lent to the rows of `inverse` that take part.
        """
        cdef Py_ssize_t i, j, count = self.count, reached = 0
        cdef double share
        cdef int side
        for side in range(SIDES):
            fill(self.solved[side], 0)
        for i in range(count):
            share = self.sides[ENTERING, self.free[i]]
            if share != 0:
                dense_axpy(self.inverse[i], 0, count, share, self.solved[ENTERING])
        for i in range(count):
            j = self.free[i]
            self.heap[reached] = i
            reached += self.change[self.samples + j] != 0 or self.sides[PULL, j] != 0
        for i in range(0, reached, 4):
            eliminate(self, &self.heap[i], min(reached - i, 4), pivot)
        for i in range(count):
            for side in range(SIDES):
                if self.solved[side, i] != 0:
                    self.add_term(self.members[i], -self.solved[side, i], side)
            self.work += count + SIDES * length(self.rows, self.members[i])

    cdef inline void revise(
        self, Py_ssize_t term, double share, double pull, double edge, double squared
    ) noexcept nogil:
        """Update a tight term's dual, and its edge's length after Goldfarb and Reid."""
        cdef double added = share * share * squared
        self.dual[term] -= pull
        self.lengths[term] = max(
            self.lengths[term] - 2 * share * edge + added, NOISE * (self.lengths[term] + added)
        )

    cdef void exchange(self, Py_ssize_t leaving, Py_ssize_t entering, double pivot) noexcept nogil:
        """Give the entering term its column of `inverse`, and take the leaving one's away."""
        cdef Py_ssize_t i, n = self.samples, last = self.count - 1
        cdef Py_ssize_t column = self.place[leaving] if leaving < n else self.count
        cdef Py_ssize_t row = self.place[entering] if entering >= n else self.count
        self.place[leaving] = self.place[entering] = -1
        if leaving >= n:
            for i in range(self.count):
                self.inverse[row, i] = -self.solved[ENTERING, i] / pivot
            self.free[row], self.place[leaving] = leaving - n, row
            self.count += entering < n
        if entering < n:
            for i in range(self.count):
                self.inverse[i, column] = self.change[n + self.free[i]] / pivot
            self.members[column], self.place[entering] = entering, column
        elif leaving < n:
            for i in range(self.count):
                self.inverse[i, column] = self.inverse[i, last]
            for i in range(self.count):
                self.inverse[row, i] = self.inverse[last, i]
            if column < last:
                self.members[column] = self.members[last]
                self.place[self.members[column]] = column
            if row < last:
                self.free[row] = self.free[last]
                self.place[n + self.free[row]] = row
            self.count = last

    cdef bint advance(self, Py_ssize_t leaving, double excess) noexcept nogil:
        """One pivot. False if the objective falls for ever along the edge."""
        cdef Py_ssize_t i, term, entering, n = self.samples
        cdef double sign = 1 if excess > 0 else -1, held = self.residual[leaving]
        cdef double squared = self.follow_edge(leaving), left, pivot, shift
        cdef int side
        self.side[leaving] = sign if held == 0 else 1 if held > 0 else -1
        left = self.search(sign, fabs(excess), squared)
        if left < 0:
            # An unpenalised column that repeats others has a level edge, which drift tilts.
            self.side[leaving] = 0
            if fabs(excess) > DRIFT * self.slack[leaving]:
                return False
            self.dual[leaving] -= excess
            return True
        entering = self.heap[0]
        pivot, shift = self.change[entering], sign * self.stops[entering]
        dense_axpy(self.change, 0, self.change.shape[0], shift, self.residual)
        for i in range(self.count):
            self.residual[self.members[i]] *= self.members[i] == leaving
        self.residual[entering] = self.side[entering] = 0

        for side in range(SIDES):
            fill(self.sides[side], 0)
        for i in range(1, self.crossed):
            term = self.heap[i]
            self.side[term] = -self.side[term]
            shift = self.side[term] * (self.upper[term] - self.lower[term])
            self.add_term(term, shift, PULL)
            self.work += FLIP_COST
            self.dual[term] += shift
        self.add_term(entering, sign * left / pivot, PULL)
        self.dual[entering] += sign * left / pivot
        # A coordinate that was held away from zero may get there without a change of the basis.
        if entering != leaving:
            self.add_term(entering, 1, ENTERING)
        for i in range(self.metric.shape[0]):
            self.sides[EDGE, i] = self.metric[i] * self.change[n + i]
        self.solve(pivot)
        for i in range(self.count):
            self.revise(
                self.members[i], self.solved[ENTERING, i] / pivot, self.solved[PULL, i],
                self.solved[EDGE, i], squared,
            )
        for i in range(self.metric.shape[0]):
            if self.place[n + i] < 0:
                self.revise(
                    n + i, self.sides[ENTERING, i] / pivot, self.sides[PULL, i],
                    self.sides[EDGE, i], squared,
                )
        if entering != leaving:
            self.dual[leaving] = (
                self.upper[leaving] if self.side[leaving] > 0 else self.lower[leaving]
            )
            self.lengths[entering] = squared / (pivot * pivot)
            self.exchange(leaving, entering, pivot)
        return True

    def run(self, double most_work):
        """Pivot until `work`, in entries swept, has reached `most_work`. True at the optimum."""
        cdef Py_ssize_t leaving = 0
        cdef double excess, before
        with nogil:
            while self.work < most_work and not self.is_unbounded:
                leaving, excess = self.price()
                if leaving < 0:
                    break
                before = self.work
                self.is_unbounded = not self.advance(leaving, excess)
                self.work += SAMPLE_COST * self.samples + FEATURE_COST * self.metric.shape[0]
                tick(&self.pending, <Py_ssize_t>(self.work - before))
        return leaving < 0


cdef hot_void eliminate(
    Pivots pivots, const Py_ssize_t* places, Py_ssize_t size, double pivot
) noexcept nogil:
    """In one sweep, add up to four rows of `inverse` to two sides and the entering side to them."""
    cdef Py_ssize_t i, j, k, count = pivots.count
    cdef double* rows[4]
    cdef double* solved[SIDES]
    cdef double[SIDES][4] factors
    cdef Quad entries, pull, edge
    for i in range(SIDES):
        solved[i] = &pivots.solved[i, 0]
    for i in range(4):
        k = places[min(i, size - 1)]
        j, rows[i] = pivots.free[k], &pivots.inverse[k, 0]
        factors[ENTERING][i] = -pivots.change[pivots.samples + j] / pivot if i < size else 0
        factors[PULL][i] = pivots.sides[PULL, j] if i < size else 0
        factors[EDGE][i] = pivots.sides[EDGE, j] if i < size else 0
    for k in range(0, count - 3, 4):
        pull = edge = QUAD_OF_ZEROS
        for i in range(4):
            entries = quad_once(rows[i] + k)
            quad_axpy(pull, factors[PULL][i], <double*>&entries)
            quad_axpy(edge, factors[EDGE][i], <double*>&entries)
            quad_axpy(entries, factors[ENTERING][i], solved[ENTERING] + k)
            (<Quad*>(rows[i] + k))[0] = entries
        quad_deposit(solved[PULL] + k, pull)
        quad_deposit(solved[EDGE] + k, edge)
    for k in range(count & ~3, count):
        for i in range(size):
            solved[PULL][k] += factors[PULL][i] * rows[i][k]
            solved[EDGE][k] += factors[EDGE][i] * rows[i][k]
            rows[i][k] += factors[ENTERING][i] * solved[ENTERING][k]

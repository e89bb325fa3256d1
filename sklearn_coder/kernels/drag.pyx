# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: cdivision=True, auto_pickle=False
"""The saddle form's prox in a metric with the rows' means, which have a 0 for the intercept.

Without an intercept the rows cannot be centred. A move along their means then shifts all margins
together, which would force every step to be short. So the primal metric may count that shift as if
the intercept had made it, and then the steps of the centred rows are safe. The prox in that metric
is the usual one, after a pull against the means: the drag.
"""

from libc.math cimport INFINITY, fabs

from sklearn_coder.kernels.block_metric cimport BlockMetric
from sklearn_coder.kernels.lines cimport require_length, shrink
from sklearn_coder.kernels.processor cimport hot_void
from sklearn_coder.kernels.sums cimport BLOCK_FEATURES, Sums, clear, totals

# The search for the drag ends once that is right to this share, or after this many tries.
cdef double DRAG_ERROR = 1e-3
cdef int DRAG_TRIES = 30


cdef hot_void sum_shift(const Prox* prox, double drag, Sums* sums) noexcept nogil:
    """The shift that this drag leaves goes to `others`, and its rate of fall to `squares`."""
    cdef Py_ssize_t j, k, first = 0
    cdef double step, mean, new, rate
    while first < prox.count:
        for k in range(min(<Py_ssize_t>BLOCK_FEATURES, prox.count - first)):
            j = first + k
            step, mean = prox.scale * prox.steps[j], prox.means[j]
            new = shrink(prox.moved[j] - step * mean * drag, step, prox.l1[j], prox.l2[j])
            rate = shrink(step * mean, step, 0, prox.l2[j]) * mean
            sums.others[k] += mean * (new - prox.start[j])
            sums.squares[k] += rate if new != 0 else 0
        first += BLOCK_FEATURES


cdef double search_drag(const Prox* prox, BlockMetric block, double drag) except? -1 nogil:
    """From a guess, the drag that is the shift it leaves over the intercept's step.

    Their difference is monotone and piecewise linear, so Newton's steps serve, within a bracket.
    Two on one piece end the search. A block's solves lose digits, so there the gains must end too.
    """
    cdef Py_ssize_t _, size = min(prox.count, <Py_ssize_t>BLOCK_FEATURES)
    cdef double own = prox.scale * prox.steps[prox.count - 1], low = -INFINITY, high = INFINITY
    cdef double excess, rate, last_rate = -1, last_excess = INFINITY, block_shift, block_rate
    cdef Sums sums
    for _ in range(DRAG_TRIES):
        clear(&sums, size)
        sum_shift(prox, drag, &sums)
        rate, excess = totals(&sums, size)
        if block is not None:
            block.solve(drag)
            block_shift, block_rate = block.shift()
            excess, rate = excess + block_shift, rate + block_rate
        excess -= own * drag
        low, high = (drag, high) if excess > 0 else (low, drag)
        drag += excess / (own + rate)
        if drag < low or drag > high:
            drag, rate = (low + high) / 2, -1
        elif not fabs(excess) > DRAG_ERROR * own * fabs(drag):
            break
        elif rate == last_rate and (block is None or 2 * fabs(excess) > last_excess):
            break
        last_rate, last_excess = rate, fabs(excess)
    return drag


def find_drag(
    const double[::1] start, const double[::1] moved, const double[::1] means,
    const double[::1] steps, const double[::1] l1, const double[::1] l2,
):
    """The drag on a step from `start` that has `moved` there before the prox."""
    require_length(max(len(start), 1), (start, moved, means, steps, l1, l2))
    cdef Prox prox = Prox(&start[0], &moved[0], &means[0], &steps[0], &l1[0], &l2[0], 1, len(start))
    return search_drag(&prox, None, 0)

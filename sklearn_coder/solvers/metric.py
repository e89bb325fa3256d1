"""The step of each feature and each sample in the saddle form.

A pass's steps share one budget, the coupling. Coordinates that have come to rest need little of it,
so their steps are cut, and those of the ones that still move can grow.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.solvers.long_columns import DAMPING
from sklearn_coder.solvers.subproblem import Subproblem

# A coordinate's earlier moves have this weight in its travel, and its last move has the rest.
FADE = 0.3
# One that has not moved counts as having gone this share of the typical way, so it can start again.
LEAST_TRAVEL = 0.02
# A step goes as this power of the travel. Near 1, short steps and moves would feed each other.
POWER = 0.4
# A constant column of a block keeps this share of its square. Less, and rounding would steer it.
FLATTEST = 1e-8
# There is no block if fewer samples than this make up one of its columns, as outliers do. Those
# need steps of their own, and leave the Gram matrix blind to all others.
FEWEST_CARRIERS = 20


class Block(NamedTuple):
    """As `kernels.block_metric` takes it."""

    coordinates: Indices
    matrix: Floats
    means: Floats


class Metric(NamedTuple):
    """The steps of the passes, as `kernels.saddle` takes them."""

    primal_steps: Floats
    dual_steps: Floats
    #: The rows' means, if there is no intercept to centre them.
    means: Floats | None
    #: The move of each coordinate of x that shifts a typical margin of its samples by 1.
    units: Floats
    #: The inverse steps of the long columns, if there are any. Their `primal_steps` are 0.
    block: Block | None


class Travel:
    """How far each of `count` coordinates has moved of late, as a share of the typical way."""

    def __init__(self, count: int) -> None:
        self._shares = np.ones(count)

    def add(self, members: Indices, moves: Floats) -> None:
        """Count one round, in which only `members` could move."""
        largest = moves.max(initial=0)
        if 0 < largest < np.inf:
            moves = moves / largest
            # The mean weighted by the moves themselves, which those at rest do not dilute.
            typical = (moves @ moves) / moves.sum()
            self._shares[members] = FADE * self._shares[members] + (1 - FADE) / typical * moves

    def factors(self, members: Indices) -> Floats:
        return ((self._shares[members] + LEAST_TRAVEL) / (1 + LEAST_TRAVEL)) ** POWER


def choose_metric(subproblem: Subproblem, widths: Floats, factors: Floats, long: Indices) -> Metric:
    """Steps per feature and per sample under which the coupling is about 1 at most.

    They are inverse absolute sums, after Pock and Chambolle, of the matrix whose rows are scaled
    by `widths`, and whose columns by `factors` over the typical size of their entries.
    The `long` columns step together, by the inverse of their Gram matrix, and so count as one.
    """
    matrix, total, offsets = subproblem.matrix, widths.sum(), np.abs(subproblem.offsets)
    means = None
    if not subproblem.problem.has_intercept:
        means = subproblem.rmatvec(widths / total)
        offsets = np.append(np.abs(means[:-1]), 1.0)
    sums, squares = matrix.moments(widths, absolute=True)
    # A column that is empty on these samples is given one entry, as large as all its others.
    design = subproblem.problem.design
    norms = design.norms[subproblem.features]
    empty = ~(squares > 1e-20 * total * norms**2)
    if empty.any():
        squares[empty] = widths.mean() * norms[empty] ** 2 * design.shape[0]
        sums[empty] = np.sqrt(widths.mean() * squares[empty])
    units = np.append(sums / squares, 1.0)
    scales = units * factors
    block, share = None, 0.0
    carriers = units[long] * sums[long] / widths.mean()
    if len(long) and carriers.min() >= FEWEST_CARRIERS:
        centres = np.zeros(len(long)) if means is None else means[long]
        gram = matrix.gram(long, widths, subproblem.offsets[long] + centres)[0]
        diagonal = np.maximum(gram.diagonal(), FLATTEST * squares[long])
        np.fill_diagonal(gram, (1 + DAMPING) * diagonal)
        block, share, scales[long] = Block(long, gram, centres), 1.0, 0
    row_sums = matrix.T.moments(scales[:-1], absolute=True)[0] + scales @ offsets + share
    column_sums = np.append(sums + total * offsets[:-1], total)
    return Metric(scales / column_sums, widths / np.maximum(row_sums, 0.1), means, units, block)

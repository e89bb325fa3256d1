"""The step of each feature and each sample in the saddle form.

A pass's steps share one budget, the coupling. Coordinates that have come to rest need little of it,
so their steps are cut, and those of the ones that still move can grow.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.solvers.long_columns import DAMPING
from sklearn_coder.solvers.outliers import Outliers
from sklearn_coder.solvers.subproblem import Subproblem

# A coordinate's earlier moves have this weight in its travel, and its last move has the rest.
FADE = 0.3
# One that has not moved counts as having gone this share of the typical way, so it can start again.
LEAST_TRAVEL = 0.02
# A step goes as this power of the travel. Near 1, short steps and moves would feed each other.
POWER = 0.4
# A constant column of a block keeps this share of its square. Less, and rounding would steer it.
FLATTEST = 1e-8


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
    #: The steps are for columns that have this taken off, and added to the intercept.
    shift: Floats
    #: If there are outliers, how many times as fast as an ordinary one each margin can move.
    reach: Floats | None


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


def _moments(sub: Subproblem, widths: Floats) -> tuple[Floats, Floats]:
    """The absolute moments. An empty column is given one entry, as large as all its others."""
    sums, squares = sub.matrix.moments(widths, absolute=True)
    design = sub.problem.design
    norms = design.norms[sub.features]
    empty = ~(squares > 1e-20 * widths.sum() * norms**2)
    if empty.any():
        squares[empty] = widths.mean() * norms[empty] ** 2 * design.shape[0]
        sums[empty] = np.sqrt(widths.mean() * squares[empty])
    return sums, squares


def choose_metric(
    sub: Subproblem, x: Floats, widths: Floats, factors: Floats, long: Indices, outliers: Outliers
) -> Metric:
    """Steps per feature and per sample under which the coupling is about 1 at most.

    They are inverse absolute sums, after Pock and Chambolle, of the matrix whose rows are scaled
    by `widths`, and whose columns by `factors` over the typical size of their entries.
    The `long` columns step together, by the inverse of their Gram matrix, and so count as one.
    """
    total, has_intercept = widths.sum(), sub.problem.has_intercept
    centres = np.zeros(len(x)) if has_intercept else sub.rmatvec(widths / total)
    offsets = np.append(np.abs(sub.offsets + centres)[:-1], 1.0)
    sums, squares = _moments(sub, widths)
    units = np.append(sums / squares, 1.0)
    excess: Floats | float = 1.0
    if (tamed := outliers.tame(sub, x, widths, sums, squares)) is not None:
        wild, widths, excess = tamed.columns, tamed.widths, tamed.excess
        centres[wild], offsets[wild] = tamed.centres, np.abs(tamed.offsets)
        units[wild], sums[wild], squares[wild] = tamed.units, tamed.sums, tamed.sums / tamed.units
    scales, block = units * factors, None
    if len(long):
        gram = sub.matrix.gram(long, widths / excess, (sub.offsets + centres)[long])[0]
        diagonal = np.maximum(gram.diagonal(), FLATTEST * squares[long])
        np.fill_diagonal(gram, (1 + DAMPING) * diagonal)
        block, scales[long] = Block(long, gram, centres[long] * (not has_intercept)), 0
    primal_steps = scales / np.append(sums + total * offsets[:-1], total)
    row_sums = scales @ offsets + (excess if len(long) else 0.0)
    if tamed is not None:
        row_sums += tamed.matrix.T.moments(scales[wild], absolute=True)[0]
        scales[wild] = 0
    row_sums += sub.matrix.T.moments(scales[:-1], absolute=True)[0]
    means, shift = (None, centres) if has_intercept else (centres, np.zeros(len(x)))
    reach = None if tamed is None else tamed.reach
    return Metric(
        primal_steps, widths / np.maximum(row_sums, 0.1), means, units, block, shift, reach
    )

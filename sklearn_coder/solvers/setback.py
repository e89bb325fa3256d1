"""Rounds of the saddle form that end so badly that they are taken back, and what is to blame."""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.problem.base import Certificate

# A round misled if it left the folded samples with this many times the misfit it started from.
MISLED = 3.0
# It was thrown if it raised the objective by this factor, and changed the typical margin by this
# one: long primal steps have swung the model's size past the right one.
THROWN, SWING = 2.0, 1.5
# After this many in a row the steps are not to blame, and the rest of that row stand.
MOST_RETRIES = 3


def _is_thrown(start: Certificate, end: Certificate) -> bool:
    """Outliers or a large C also let a few samples raise the objective, but without a swing."""
    if not (end.objective > THROWN * start.objective and start.point.coef.any()):
        return False
    less, more = sorted(float(np.median(np.abs(point.margins))) for point in (start, end))
    return more > SWING * less


class Setback:
    """The verdict on the last round. If either part holds, it must be run again."""

    #: Whether its primal steps were too long, and whether its set lacked samples.
    was_thrown = was_misled = False
    _thrown_in_a_row = 0

    def judge(
        self, start: Certificate, end: Certificate, missed: float, misfit: float, by_passes: bool
    ) -> None:
        """The round started with this `misfit`, and left the folded samples with `missed`."""
        self.was_thrown = False
        if by_passes:
            self._thrown_in_a_row = self._thrown_in_a_row + 1 if _is_thrown(start, end) else 0
            self.was_thrown = 0 < self._thrown_in_a_row <= MOST_RETRIES
        # A point that is bad even by the set's own objective says nothing about the set.
        is_astray = self.was_thrown and end.objective - missed > THROWN * start.objective
        self.was_misled = missed > MISLED * misfit and not is_astray


def first_to_cross(rows: Indices, count: int, before: Floats, after: Floats) -> Indices:
    """The `count` of `rows` whose residuals reach zero first, on the way between two points."""
    if len(rows) <= count:
        return rows
    before, after = np.abs(before[rows]), np.abs(after[rows])
    shares = np.divide(before, before + after, out=np.zeros(len(rows)), where=before > 0)
    return rows[np.argpartition(shares, count)[:count]]

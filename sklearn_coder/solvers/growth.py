"""A hinge whose classes nearly separate, so that its model has to grow many times over.

Passes find the direction soon and the size slowly. A polish that starts before the size is right
has to take most samples past their kinks, which is dear. Passes alone gain nothing from growth.
"""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.problem.losses import PiecewiseLinear
from sklearn_coder.solvers.subproblem import Subproblem

# The model grows by this factor at a time, and up to this much in a round.
STRIDE, MOST_GROWTH = 1.25, 8
# It must leave under this share of the objective, since it takes every dual off its bound.
WORTHWHILE = 0.8
# After a round that left under this share of the objective, the next set tends to be much smaller,
# so a polish counts as this many times as dear.
BRISK, PREMATURE = 0.9, 6.0
# With over this many samples per feature, and a misfit of this share of the objective, pivots take
# about this many times as long as usual.
TALL, ROUGH, DETOUR = 50, 0.015, 4.0


def best_factor(sub: Subproblem, loss: PiecewiseLinear, x: Floats, margins: Floats) -> float:
    """About how many times as large `x` is best. It has these `margins`."""
    # Folded samples would make the objective fall for longer than it does.
    if sub.linear.any():
        return 1.0

    def value(factor: float) -> float:
        return loss.value(factor * margins) + sub.penalty(factor * x)

    factor = 1.0
    least = first = value(1.0)
    while factor < MOST_GROWTH:
        if not (reached := value(STRIDE * factor)) < least:
            break
        factor, least = STRIDE * factor, reached
    return factor if least < WORTHWHILE * first else 1.0


class Growth:
    def __init__(self) -> None:
        #: Factors on the costs of the two polishes, from this round's model.
        self.pivots = self.steps = 1.0
        self._before, self._has_overshot = np.inf, False

    def start_round(self) -> None:
        self.pivots = self.steps = 1.0

    def apply(
        self, sub: Subproblem, loss: PiecewiseLinear, x: Floats, u: Floats, before: float
    ) -> float:
        """Grow `x` in place, shrink `u` to match, and return the factor.

        The passes that ended there began with an objective of `before`.
        """
        # From then on the size swings about the right one, and growth would feed the swings.
        self._has_overshot |= before >= self._before
        is_first, self._before = self._before == np.inf, before
        margins = sub.matvec(x)
        factor = 1.0 if self._has_overshot else best_factor(sub, loss, x, margins)
        x *= factor
        u /= factor
        margins *= factor
        reached = loss.value(margins) + sub.penalty(x)
        self.steps = PREMATURE if reached < BRISK * before else 1.0
        # Any first round is brisk, and on most data pivots can finish from there.
        self.pivots = 1.0 if is_first else self.steps
        if len(u) > TALL * len(sub.features) and loss.misfit(margins, u) > ROUGH * reached:
            self.pivots *= DETOUR
        return factor

"""A hinge whose classes nearly separate, so that its model has to grow many times over.

Passes find the direction soon and the size slowly. A polish that starts before the size is right
has to take most samples past their kinks, which is dear.
"""

from __future__ import annotations

from typing import NamedTuple

from sklearn_coder.arrays import Floats
from sklearn_coder.problem.losses import PiecewiseLinear
from sklearn_coder.solvers.subproblem import Subproblem

# The model grows by this factor at a time, and up to this much in a round.
STRIDE, MOST_GROWTH = 1.25, 8
# After a round that left under this share of the objective, the next set tends to be much smaller,
# so a polish counts as this many times as dear.
BRISK, PREMATURE = 0.9, 6.0
# With over this many samples per feature, and a misfit of this share of the objective, pivots take
# about this many times as long as usual.
TALL, ROUGH, DETOUR = 50, 0.015, 4.0


class Growth(NamedTuple):
    #: The model is best this many times as large, and its dual then about as many times smaller.
    factor: float = 1.0
    #: Factors on the costs of the two polishes, from that model.
    pivots: float = 1.0
    steps: float = 1.0


def review(
    sub: Subproblem, loss: PiecewiseLinear, x: Floats, u: Floats, before: float, is_first: bool
) -> Growth:
    """A round's passes ended at `x` and `u`, and began with an objective of `before`."""
    margins = sub.matvec(x)

    def value(factor: float) -> float:
        return loss.value(factor * margins) + sub.penalty(factor * x)

    factor, least = 1.0, value(1.0)
    # Folded samples would make the objective fall for longer than it does.
    while not sub.linear.any() and factor < MOST_GROWTH:
        if not (reached := value(STRIDE * factor)) < least:
            break
        factor, least = STRIDE * factor, reached
    steps = PREMATURE if least < BRISK * before else 1.0
    # Any first round is brisk, and on most data pivots can finish from there.
    pivots = 1.0 if is_first else steps
    is_tall = len(u) > TALL * len(sub.features)
    if is_tall and loss.misfit(factor * margins, u / factor) > ROUGH * least:
        pivots *= DETOUR
    return Growth(factor, pivots, steps)

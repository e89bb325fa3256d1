"""The intercept in an L2 SVM's dual, by the method of multipliers. Both are times the ridge term.

A free intercept is the multiplier of `sum(u) = 0`. A penalised one is `k^2 sum(u)` for a constant
column of k, which couples every pair of samples: on rows of unit length it doubles the passes. So
that too is held by a multiplier, with a far smaller weight on `sum(u)^2`.
"""

from __future__ import annotations

from sklearn_coder.kernels.quadratic import ResidualQuadratic
from sklearn_coder.problem.design import FAR_VARIANCE
from sklearn_coder.problem.losses import Loss, SquaredHinge
from sklearn_coder.problem.margin import MarginProblem

# The weight, as a share of a sample's mean curvature. More makes the intercept converge in fewer
# steps, and the quadratic harder.
WEIGHT = 0.05
# A pass leaves noise in sum(u), which a constant column's penalty puts into the gap. It stays small
# if the weight is this many times k^2 over the number of samples. If that is over this many times
# the rest of a row's squared norm, the passes would crawl either way, and the primal does better.
QUIET, HEAVIEST = 3, 2
# A constant column is left as it is unless the weight is under this share of k^2.
WORTH_RELAXING = 0.5
# If a round changes the imbalance by under this share, the intercept is crawling, as on short rows.
# The weight then rises by this factor, and afterwards falls back by it.
CRAWL, HASTE = 0.1, 10


def constant_weight(problem: MarginProblem[Loss], typical: float) -> float:
    """The weight that stands in for k^2, among rows whose mean squared norm is `typical`."""
    square, weights = (problem.constant or 0.0) ** 2, problem.loss.weights
    others, quiet = typical - square, QUIET * square / len(weights)
    if not (others > FAR_VARIANCE * square > 0 and quiet <= HEAVIEST * others):
        return square
    # Under a strong penalty the duals are small, and need more weight to move the intercept.
    weight = max(WEIGHT * (others + float(problem.penalty.l2[0]) / float(weights.mean())), quiet)
    return weight if weight < WORTH_RELAXING * square else square


class DualIntercept:
    """A round's quadratic has `weight` on `sum(u)^2 / 2`, of which the rows hold `in_rows`."""

    def __init__(self, problem: MarginProblem[Loss], typical: float) -> None:
        """`typical` is the rows' mean squared norm."""
        self._ridge, self.in_rows = float(problem.penalty.l2[0]), (problem.constant or 0.0) ** 2
        softness = 0.0
        if isinstance(problem.loss, SquaredHinge):
            softness = self._ridge / (2 * float(problem.loss.weights.mean()))
        self._least = WEIGHT * (typical + softness) * problem.has_intercept
        self._leak, self._most, self._price = 0.0, float("inf"), typical
        if self.in_rows:
            self._least = constant_weight(problem, typical)
            self._leak, self._most, self._price = 1 / self.in_rows, self.in_rows, self.in_rows
        self._wanted, self._imbalance = self._least, 0.0
        self._stepping: ResidualQuadratic | None = None

    def begin(self, value: float, total: float, may_step: bool) -> None:
        """Start a round from this `value` and `sum(u)`. If it `may_step`, it does at every pass."""
        last, self._imbalance = self._imbalance, total - self._leak * value
        if abs(self._imbalance - last) < CRAWL * abs(last):
            # No further than what takes the intercept across the whole margin in a step.
            self._wanted = max(min(HASTE * self._wanted, self._ridge / abs(last)), self._wanted)
        else:
            self._wanted = max(self._wanted / HASTE, self._least)
        if not may_step or self._wanted > WORTH_RELAXING * self._most:
            self.weight = self.in_rows or self._wanted
        else:
            self.weight = self._wanted
        self._value, self._total, self._stepping = value, total, None
        self.steps = may_step and self.weight != self.in_rows

    @property
    def coupling(self) -> float:
        """What the quadratic adds to every product of two rows."""
        return self.weight - self.in_rows

    @property
    def first_step(self) -> float:
        """What it adds to every sample's gradient, unless the passes take the `steps`."""
        return 0.0 if self.steps else self.weight * self._imbalance

    def attach(self, model: ResidualQuadratic) -> None:
        if self.steps:
            model.hold_sum(self.weight, self._leak, self._imbalance, self._price)
            self._stepping = model

    def value(self, total: float) -> float:
        """The intercept, once the round has led to this `sum(u)`."""
        stepped = self.first_step if self._stepping is None else self._stepping.stepped
        return self._value + stepped + self.weight * (total - self._total)

"""How far to go along a step, under a smooth loss."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from sklearn_coder.arrays import Floats
from sklearn_coder.problem.losses import ClassificationLoss, Loss
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers.driver import ROUNDING

# A step must achieve this share of the decrease its slope promises, within this many halvings.
ARMIJO, MOST_HALVINGS = 1e-3, 50
# A model keeps the curvature of samples that its step takes out of the loss, and so falls short.
# A step that gains this many times what a parabola would grows by this factor, up to this size.
SURPLUS, GROWTH, LONGEST_STEP = 1.05, 1.5, 30
# A search by Newton steps ends at this share of its first slope, or after this many.
SETTLED, MOST_NEWTON_STEPS = 0.1, 6


@dataclass
class Line:
    """From `start` with its `margins` through `target`, where they have moved by `change`."""

    loss: Loss
    penalty: Penalty
    start: Floats
    target: Floats
    margins: Floats
    change: Floats
    #: The objective's change per unit of the step's size, as the model's first order has it.
    slope: float
    #: How many steps `search` found too long.
    halvings: int = 0

    def at(self, size: float) -> tuple[Floats, Floats]:
        """The coefficients and the margins after a step of this size."""
        x = self.target if size == 1 else self.start + size * (self.target - self.start)
        return x, self.margins + size * self.change

    def _objective(self, size: float) -> float:
        x, margins = self.at(size)
        return self.loss.value(margins) + self.penalty.value(x)

    def search(self, value: float, least_gain: float) -> tuple[float, float]:
        """The step's size and the objective there, given its `value` at the start.

        Going past the target moves its zeros, so that has to gain more than `least_gain`.
        """
        size, slack, wanted = 1.0, ROUNDING * value, ARMIJO * min(self.slope, 0)
        while not (reached := self._objective(size)) <= value + size * wanted + slack:
            size, self.halvings = size / 2, self.halvings + 1
            if self.halvings == MOST_HALVINGS:
                return 0.0, value
        least_gain = max(least_gain, slack)
        if size == 1 and value - reached > max(-0.5 * SURPLUS * self.slope, least_gain):
            while size < LONGEST_STEP:
                if not (further := self._objective(GROWTH * size)) < reached - least_gain:
                    break
                size, reached = GROWTH * size, further
        return size, reached


@dataclass
class Iterate:
    """The working set's coefficients and the intercept, with their margins and objective."""

    x: Floats
    intercept: float
    margins: Floats
    value: float


class Parabola(NamedTuple):
    """A ridge term along a step."""

    start: float
    slope: float
    bend: float

    def at(self, size: float) -> float:
        return self.start + size * (self.slope + 0.5 * size * self.bend)


class Plane:
    """Newton steps in the size of a step and in the intercept, if that `is_free`.

    They keep `at` up to date but for its x, and `dual` is that of its margins.
    """

    def __init__(self, loss: ClassificationLoss, at: Iterate, is_free: bool) -> None:
        self._loss, self._at, self._is_free = loss, at, is_free
        self.dual = loss.dual(at.margins)

    def search(self, change: Floats, ridge: Parabola, surplus: float) -> float:
        """The size of a step that moves the margins by `change`, or 0 if none helps.

        The duals may be left to add up to this `surplus`.
        """
        size = first = 0.0
        for count in range(MOST_NEWTON_STEPS):
            descent = self.dual.dot(change) - ridge.slope - size * ridge.bend
            total = self.dual.sum() if self._is_free else 0.0
            if count and abs(descent) <= SETTLED * first and abs(total) <= surplus:
                break
            first = first or abs(descent)
            further, shift = self._newton_step(change, descent, total, ridge.bend)
            for _ in range(MOST_HALVINGS):
                if self._try(further * change, shift, ridge.at(size + further)):
                    break
                further, shift = further / 2, shift / 2
            else:
                break
            size += further
        return float(size)

    def _newton_step(
        self, change: Floats, descent: float, total: float, bend: float
    ) -> tuple[float, float]:
        weights, mean, shift = self._loss.curvature(self.dual), 0.0, 0.0
        if self._is_free and (mass := weights.sum()) > 0:
            mean, shift = weights.dot(change) / mass, total / mass
            change = change - mean
        weights *= change
        further = (descent - mean * total) / (bend + weights.dot(change))
        return further, shift - mean * further

    def _try(self, move: Floats, shift: float, penalty: float) -> bool:
        """Make this `move` of the margins and `shift` of the intercept, unless that does harm."""
        at = self._at
        move += at.margins
        if shift:
            move += shift
        value = self._loss.value(move) + penalty
        if not value <= at.value * (1 + ROUNDING):
            return False
        at.margins, at.value, at.intercept = move, float(value), at.intercept + float(shift)
        self.dual = self._loss.dual(move)
        return True

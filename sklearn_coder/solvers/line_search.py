"""How far to go towards the minimiser of a smooth loss's model."""

from __future__ import annotations

from dataclasses import dataclass

from sklearn_coder.arrays import Floats
from sklearn_coder.problem.losses import Loss
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers.driver import ROUNDING

# A step must achieve this share of the decrease its slope promises, within this many halvings.
ARMIJO, MOST_HALVINGS = 1e-3, 50
# A model keeps the curvature of samples that its step takes out of the loss, and so falls short.
# A step that gains this many times what a parabola would grows by this factor, up to this size.
SURPLUS, GROWTH, LONGEST_STEP = 1.05, 1.5, 30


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

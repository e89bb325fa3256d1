"""Losses of the margins z = A w + b, each with its weights built in.

Every loss is `sum_i max_u [-u z_i + dual_i(u)]` over `lower_i <= u <= upper_i`, and that
interval holds 0. The maximiser, the negative derivative, is the sample's dual variable.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.losses import Term, each, total
from sklearn_coder.kernels.variance_reduced import Derivative

# A sample far on the wrong side has a full slope and next to no curvature, so that a Newton step
# would be all but endless. Its curvature assumes at least this probability of the right label.
LEAST_CHANCE = 0.01


class Loss(ABC):
    targets: Floats
    weights: Floats
    lower: Floats
    upper: Floats

    @abstractmethod
    def value(self, margins: Floats) -> float:
        """The loss."""

    @abstractmethod
    def dual(self, margins: Floats) -> Floats:
        """A negative subgradient."""

    @abstractmethod
    def dual_value(self, dual: Floats) -> float:
        """The loss's part of the dual objective."""

    @abstractmethod
    def best_constant(self) -> float:
        """The optimal intercept of the empty model."""

    @cached_property
    def has_flat_side(self) -> bool:
        """Whether each sample's loss levels off on one side, as in classification."""
        return bool(((self.lower == 0) | (self.upper == 0)).all())

    def misfit(self, margins: Floats, dual: Floats) -> float:
        """The loss beyond what this dual accounts for: zero if it is the margins' own."""
        return self.value(margins) - self.dual_value(dual) + float(dual @ margins)

    def in_box(self, dual: Floats) -> Floats:
        """The nearest dual within the bounds, which is the same array if it is within them."""
        if (dual < self.lower).any() or (dual > self.upper).any():
            return np.clip(dual, self.lower, self.upper)
        return dual

    def room(self, dual: Floats) -> Floats:
        """How far each dual variable is from its nearer bound."""
        return np.minimum(dual - self.lower, self.upper - dual)

    def level_dual(self, intercept: float) -> Floats | None:
        """Where `dual` has a choice at the `best_constant`, the one that sums to zero."""
        return None


class PiecewiseLinear(Loss):
    """`sum_i max(lower_i r_i, upper_i r_i)` with r = targets - z: hinge and pinball."""

    def __init__(self, targets: Floats, lower: Floats, upper: Floats) -> None:
        self.targets, self.lower, self.upper = targets, lower, upper
        self.weights = upper - lower

    @classmethod
    def hinge(cls, signs: Floats, weights: Floats) -> PiecewiseLinear:
        return cls(signs, np.minimum(signs * weights, 0), np.maximum(signs * weights, 0))

    @classmethod
    def pinball(cls, targets: Floats, weights: Floats, quantile: float) -> PiecewiseLinear:
        return cls(targets, (quantile - 1) * weights, quantile * weights)

    def only(self, rows: Indices) -> PiecewiseLinear:
        return PiecewiseLinear(self.targets[rows], self.lower[rows], self.upper[rows])

    def merged(self, groups: Indices, kept: Indices) -> PiecewiseLinear:
        """One sample for each of the `groups`, which share the target of the one `kept`."""
        lower, upper = (np.bincount(groups, end).astype(float) for end in (self.lower, self.upper))
        return PiecewiseLinear(self.targets[kept], lower, upper)

    def best_stretch(self, margins: Floats, price: float, most: float) -> float:
        """The s >= 0 that minimises `value((1 + s) margins) + price s`; 0 if it is past `most`."""
        residual = self.targets - margins
        # A sample on its kink counts as just before it, and bends the slope at once.
        is_above = np.where(residual == 0, margins, residual) > 0
        descent = float(np.where(is_above, self.upper, self.lower) @ margins) - price
        if not descent > 0:
            return 0.0
        near = np.flatnonzero((is_above == (margins > 0)) & (abs(residual) < most * abs(margins)))
        kinks = residual[near] / margins[near]
        order = np.argsort(kinks)
        bends = np.cumsum((self.weights[near] * np.abs(margins[near]))[order])
        last = np.searchsorted(bends, descent)
        return float(kinks[order[last]]) if last < len(near) else 0.0

    def value(self, margins: Floats) -> float:
        residual = self.targets - margins
        return float(self.upper @ np.maximum(residual, 0) + self.lower @ np.minimum(residual, 0))

    def dual(self, margins: Floats) -> Floats:
        residual = self.targets - margins
        tied = self.lower + self.upper
        return np.where(residual > 0, self.upper, np.where(residual < 0, self.lower, tied))

    def dual_value(self, dual: Floats) -> float:
        return float(dual @ self.targets)

    def hidden(self, margins: Floats, errors: Floats) -> float:
        """What `value` may miss at the kinks, if the margins are off by these `errors`."""
        return float(self.weights @ np.maximum(errors - np.abs(self.targets - margins), 0))

    def best_constant(self) -> float:
        # The slope starts at -sum(upper) and rises by a sample's weight at its target.
        used = np.flatnonzero(self.weights)
        order = used[np.argsort(self.targets[used])]
        slopes = np.cumsum(self.weights[order]) - self.upper.sum()
        rounding = 1e-12 * self.weights.sum()
        ends = np.minimum(np.searchsorted(slopes, [-rounding, rounding]), len(order) - 1)
        return float(self.targets[order[ends]].mean())

    def level_dual(self, intercept: float) -> Floats:
        dual = np.where(self.targets > intercept, self.upper, self.lower)
        tied = self.weights * (self.targets == intercept)
        return np.clip(dual - dual.sum() * (tied / (tied.sum() or 1.0)), self.lower, self.upper)


class SmoothLoss(ABC):
    """What VR-CODER needs of a loss."""

    @abstractmethod
    def value(self, margins: Floats) -> float: ...

    @abstractmethod
    def dual(self, margins: Floats) -> Floats: ...

    @abstractmethod
    def derivative(self) -> Derivative:
        """`dual`, one sample at a time, for the kernel."""


class ClassificationLoss(Loss, SmoothLoss):
    """A smooth loss of `signs * z`."""

    def __init__(self, signs: Floats, weights: Floats, reach: Floats) -> None:
        self.targets, self.weights = signs, weights
        self.lower, self.upper = np.minimum(signs * reach, 0), np.maximum(signs * reach, 0)
        self._inverse = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)

    @abstractmethod
    def curvature(self, dual: Floats) -> Floats:
        """The second derivatives for a Newton model, where the negative first ones are `dual`."""


class SquaredHinge(ClassificationLoss):
    """`sum_i weights_i max(0, 1 - signs_i z_i)^2`."""

    def __init__(self, signs: Floats, weights: Floats) -> None:
        super().__init__(signs, weights, np.where(weights > 0, np.inf, 0))

    @cached_property
    def softness(self) -> Floats:
        """The curvature of each sample's dual."""
        return 0.5 * self._inverse

    def only(self, rows: Indices) -> SquaredHinge:
        return SquaredHinge(self.targets[rows], self.weights[rows])

    def merged(self, groups: Indices, kept: Indices) -> SquaredHinge:
        """One sample for each of the `groups`, which share the sign of the one `kept`."""
        return SquaredHinge(self.targets[kept], np.bincount(groups, self.weights).astype(float))

    def value(self, margins: Floats) -> float:
        return total(Term.SQUARED_HINGE, self.targets, self.weights, margins)

    def dual(self, margins: Floats) -> Floats:
        return each(Term.SQUARED_HINGE_DUAL, self.targets, self.weights, margins)

    def dual_value(self, dual: Floats) -> float:
        return float(dual @ (self.targets - 0.25 * self._inverse * dual))

    def hidden(self, margins: Floats, errors: Floats) -> float:
        """As for `PiecewiseLinear`: the part that is there whatever the errors' signs."""
        return float(self.weights @ np.clip(errors + (1 - self.targets * margins), 0, errors) ** 2)

    def curvature(self, dual: Floats) -> Floats:
        return (dual != 0) * (2 * self.weights)

    def best_constant(self) -> float:
        return float(self.weights @ self.targets / self.weights.sum())

    def derivative(self) -> Derivative:
        slopes = 2 * self.weights
        return Derivative(slopes * self.targets, slopes, self.lower, self.upper, False)


#: The losses whose duals are at most quadratic, so that a step in them has a closed form.
SaddleLoss = PiecewiseLinear | SquaredHinge


class Logistic(ClassificationLoss):
    """`sum_i weights_i log(1 + exp(-signs_i z_i))`."""

    def __init__(self, signs: Floats, weights: Floats) -> None:
        super().__init__(signs, weights, weights)

    def value(self, margins: Floats) -> float:
        return total(Term.LOGISTIC, self.targets, self.weights, margins)

    def dual(self, margins: Floats) -> Floats:
        return each(Term.LOGISTIC_DUAL, self.targets, self.weights, margins)

    def dual_value(self, dual: Floats) -> float:
        return total(Term.ENTROPY, self._inverse, self.weights, dual)

    def curvature(self, dual: Floats) -> Floats:
        size = np.abs(dual)
        return size * np.maximum(1 - size * self._inverse, LEAST_CHANCE)

    def best_constant(self) -> float:
        # A class without weight has its optimum at infinity; the floor is as near as matters.
        floor = 1e-16 * self.weights.sum()
        return float(np.log(max(self.upper.sum(), floor) / max(-self.lower.sum(), floor)))

    def derivative(self) -> Derivative:
        return Derivative(self.targets * self.weights, self.targets, self.lower, self.upper, True)


class Smoothed(SmoothLoss):
    """A piecewise linear loss whose dual is held near `centre` by `(u - centre)^2 / (2 slopes)`."""

    def __init__(self, base: PiecewiseLinear, centre: Floats, slopes: Floats) -> None:
        self.base, self.centre, self.slopes = base, centre, slopes
        self._intercepts = centre + slopes * base.targets

    def value(self, margins: Floats) -> float:
        dual = self.dual(margins)
        moved = dual - self.centre
        return float(dual @ (self.base.targets - margins) - 0.5 * moved @ (moved / self.slopes))

    def dual(self, margins: Floats) -> Floats:
        dual = self._intercepts - self.slopes * margins
        return np.minimum(np.maximum(dual, self.base.lower), self.base.upper)

    def derivative(self) -> Derivative:
        return Derivative(self._intercepts, self.slopes, self.base.lower, self.base.upper, False)

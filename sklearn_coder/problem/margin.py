"""A penalised loss of the margins: classification and quantile regression.

The dual is `loss.dual_value(u) - penalty*(A'u)`, over u in the loss's box, with `sum(u) = 0` for a
free intercept and `a_j'u = 0` for an unpenalised feature. Any u is repaired to meet all that.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.problem.base import Certificate, Point, Problem
from sklearn_coder.problem.cancellation import large_terms
from sklearn_coder.problem.design import DataDesign
from sklearn_coder.problem.losses import Loss, SaddleLoss
from sklearn_coder.problem.penalty import SUM_ROUNDING, Penalty
from sklearn_coder.problem.projection import orthogonal_dual

L = TypeVar("L", bound=Loss, covariant=True)

# A fit whose objective is this share of the empty model's, at no penalty, is perfect. Its optimum
# is zero or never reached, so no gap relative to the objective exists.
PERFECT_FIT = 1e-13
# Large terms that cancel leave more rounding than that, and may excuse up to this share.
NEARLY_PERFECT = 1e-10
# Rounding that cannot reach this share of the gap that `tol` allows is not worth measuring.
IDLE_ROUNDING = 1e-3
# An empty model is not worth a projection if its dual has this cosine with an unpenalised column.
PLAINLY_WRONG = 1e-2
# A column's norm gives the rounding of its correlation at no cost, but an outlier inflates it. So
# it is used only while that rounding is under this share of every L1 bound.
# The same goes for the share of the objective that a ridge term would charge for it.
FAINT_ROUNDING, FAINT_PRICE = 1e-8, 1e-13


def _largest_ratio(sizes: Floats, weights: Floats) -> float:
    """Among the entries that have a weight."""
    if not weights.any():
        return 0.0
    with np.errstate(over="ignore"):
        weights = weights if weights.all() else np.where(weights > 0, weights, np.inf)
        return float((sizes / weights).max())


class MarginProblem(Problem, Generic[L]):
    """The intercept is free if the design is centred, and absent if not.

    With a `constant`, the last column is full of that, and stands in for an intercept.
    """

    def __init__(
        self, design: DataDesign, loss: L, penalty: Penalty, constant: float | None = None
    ) -> None:
        super().__init__(design, penalty)
        self.loss, self.has_intercept = loss, design.centred
        # One that is too small to square counts as an empty column.
        self.constant = constant if design.norms[-1] > 0 else None

    @cached_property
    def empty_model(self) -> Point:
        point = Point(np.zeros(self.design.shape[1]))
        if self.has_intercept:
            point.intercept = self.loss.best_constant()
            point.witness = self.loss.level_dual(point.intercept)
        return point

    def level_model(self) -> Point:
        """The `empty_model`, with an intercept in the constant column if that pays."""
        if self.constant is None:
            return self.empty_model
        level, coef = self.loss.best_constant(), np.zeros(self.design.shape[1])
        coef[-1] = level / self.constant
        value = self.loss.value(np.full(self.design.shape[0], level)) + self.penalty.value(coef)
        if not value < self.loss_at_zero:
            return self.empty_model
        return Point(coef, witness=self.loss.level_dual(level))

    def weakness(self) -> float:
        """The logarithm of the loss's weight over the penalty's; infinite without a penalty."""
        strength = self.penalty.strength()
        return math.log(self.loss.weights.sum()) - math.log(strength) if strength else math.inf

    def margins(self, point: Point) -> Floats:
        if not point.coef.any():
            return np.full(self.design.shape[0], point.intercept)
        margins = self.design.matvec(point.coef)
        margins += point.intercept
        return margins

    def objective(self, point: Point) -> float:
        return self.loss.value(self.margins(point)) + self.penalty.value(point.coef)

    def threshold(self, tol: float, certificate: Certificate) -> float:
        objective, coef = certificate.objective, certificate.point.coef
        if self._is_as_good_as_zero(objective, coef) and self._is_unpenalised(coef):
            return objective
        return tol * objective

    def is_nearly_perfect(self, objective: float) -> bool:
        return bool(objective <= NEARLY_PERFECT * self.loss_at_zero)

    def _is_as_good_as_zero(self, objective: float, coef: Floats) -> bool:
        if not self.is_nearly_perfect(objective):
            return False
        return bool(objective <= max(PERFECT_FIT * self.loss_at_zero, self._rounding(coef)))

    def _rounding(self, coef: Floats) -> float:
        """About the most that the rounding of the margins can add to the objective."""
        return float(np.abs(coef) @ self.design.raw_norms) * self._rounding_per_term

    @cached_property
    def _rounding_per_term(self) -> float:
        return float(np.finfo(float).eps * self.loss.weights.sum())

    def is_cancelling(self, certificate: Certificate, threshold: float) -> bool:
        coef = certificate.point.coef
        if self._rounding(coef) <= IDLE_ROUNDING * threshold:
            return False
        return len(large_terms(self.design, coef, certificate.margins)) > 0

    def is_on_kinks(self, certificate: Certificate, threshold: float) -> bool:
        coef, idle = certificate.point.coef, IDLE_ROUNDING * threshold
        may_count = isinstance(self.loss, SaddleLoss) and self._rounding(coef) > idle
        return may_count and self.hidden_loss(coef, certificate.margins) > idle

    def hidden_loss(self, coef: Floats, margins: Floats) -> float:
        """About the most loss that goes unseen at the kinks, if `coef`'s terms were rounded.

        Elsewhere the errors have both signs. Here a solver settles on margins that look exact.
        """
        if not isinstance(self.loss, SaddleLoss):
            return 0.0
        reach = np.finfo(float).eps / 2 * (np.abs(coef) @ self.design.raw_norms + np.abs(margins))
        return self.loss.hidden(margins, reach)

    def _is_unpenalised(self, coef: Floats) -> bool:
        """Whether the penalised features add only rounding to the margins, as L2 leaves them."""
        is_penalised = (self.penalty.l1 > 0) | (self.penalty.l2 > 0)
        effect = np.abs(coef[is_penalised]) @ self.design.norms[is_penalised]
        weights = self.loss.weights
        return bool(effect * weights.sum() <= PERFECT_FIT * (weights @ np.abs(self.loss.targets)))

    @cached_property
    def loss_at_zero(self) -> float:
        return self.loss.value(np.zeros(self.design.shape[0]))

    def certify(self, point: Point) -> Certificate:
        coef, margins = point.coef, self.margins(point)
        objective = self.loss.value(margins) + self.penalty.value(coef)
        dual = point.bounding_dual
        # No solver is trusted to have kept its dual in the box: outside, the bound is false.
        dual = self.balanced(self.loss.dual(margins) if dual is None else self.loss.in_box(dual))
        correlations = point.pulls if dual is point.dual else None
        if correlations is None:
            correlations = self.design.rmatvec(dual)
        bound, residual = 0.0, np.inf
        if not len(self.unpenalised):
            bound = self._bound(coef, dual, correlations, objective)
        elif self.can_project:
            if coef.any() or self.worst_cosine(correlations, self._length(dual)) < PLAINLY_WRONG:
                bound = self._projected_bound(coef, dual)
        else:
            cosine = self.worst_cosine(correlations, self._length(dual))
            apart = abs(objective - self._bound(coef, dual, correlations, objective))
            residual = max(apart, cosine * objective)
        return Certificate(point, objective, bound, correlations, residual, margins)

    def balanced(self, dual: Floats) -> Floats:
        """Make the dual sum to zero by scaling down its heavier sign, which keeps it in the box."""
        if not self.has_intercept:
            return dual
        above, below = np.maximum(dual, 0), np.minimum(dual, 0)
        up, down = above.sum(), -below.sum()
        if up > down:
            above *= down / up
        elif down > up:
            below *= up / down
        return above + below

    def _bound(self, coef: Floats, dual: Floats, correlations: Floats, objective: float) -> float:
        length = float(np.abs(dual).sum())
        if not length:
            return 0.0
        noise, (per_l1, per_l2) = SUM_ROUNDING * length, self._norms_per_penalty
        if noise * per_l1 <= FAINT_ROUNDING and noise * noise * per_l2 <= FAINT_PRICE * objective:
            return self._best(coef, dual, correlations, self.design.norms, length)
        return self._best(coef, dual, *self.design.balanced_products(dual))

    @cached_property
    def _norms_per_penalty(self) -> tuple[float, float]:
        """The largest norm over its L1 weight, and the largest square over its L2 weight."""
        norms, l1, l2 = self.design.norms, self.penalty.l1, self.penalty.l2
        return _largest_ratio(norms, l1), _largest_ratio(norms**2, l2)

    def _best(
        self, coef: Floats, dual: Floats, pulls: Floats, sizes: Floats, factor: float = 1.0
    ) -> float:
        """The bound at the best multiple of a dual, whose `pulls` sum terms of `factor * sizes`."""
        scalings = self.penalty.dual_scalings(coef, pulls, sizes, factor)
        return max(self.loss.dual_value(scale * dual) - conjugate for scale, conjugate in scalings)

    def _length(self, dual: Floats) -> float:
        """The dual's norm, in the metric in which `design.norms` are the columns' norms."""
        weights = self.loss.weights
        used = weights > 0
        return float(np.sqrt(weights.sum() * (dual[used] @ (dual[used] / weights[used]))))

    def _projected_bound(self, coef: Floats, dual: Floats) -> float:
        """The bound once the dual is made orthogonal to the unpenalised columns, or else 0."""
        found = orthogonal_dual(self, dual)
        if found is None:
            return 0.0
        bound = self._best(coef, found.dual, found.pulls, found.sizes)
        return bound - self.unpenalised_error(coef, found.pulls)

"""A polish for smooth losses under a ridge term alone: L-BFGS steps, which read X where it lies.

A least-squares model needs a weighted copy of X or a Gram matrix, while a step needs two products.
So steps stand in for further models, for as long as they look likely to finish for less. Each
search also minimises over a free intercept, so the steps see only the coefficients.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.interrupt import checkpoint
from sklearn_coder.kernels.secants import Secants
from sklearn_coder.problem.gram_costs import factor_cost
from sklearn_coder.problem.losses import ClassificationLoss, Logistic
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.solvers.forms import MODEL_OVERHEAD
from sklearn_coder.solvers.line_search import Iterate, Parabola, Plane
from sklearn_coder.solvers.options import Options

# The memory has a pair of vectors for every so many entries of a mean column, within these limits.
ENTRIES_PER_PAIR, FEWEST_PAIRS, MOST_PAIRS = 4, 3, 30
# Besides its products, a step costs this many entries swept per sample, per feature and in Python.
SAMPLE_COST, FEATURE_COST, STEP_OVERHEAD = 15, 5, 150_000
# A model in residual form tends to read X this many times.
MODEL_PASSES = 60
# A model counts as this many times the last one's work. In Gram form it only updates that matrix.
# In residual form it needs a new copy and more passes, and gains less.
NEXT_IN_GRAM_FORM, NEXT_IN_RESIDUAL_FORM = 0.5, 5
# Steps are tried if a model costs this many of them. It never counts as more than that many.
FEWEST_STEPS, MOST_STEPS = 3, 30
# They may cost one model before they are judged, look to need this many more, and cost that many.
AHEAD, PATIENCE = 3, 8
# They end at this share of the allowed gap.
GAP_MARGIN = 0.7
# A search may leave the intercept's error at this share of the gap before it, or of that allowed.
INTERCEPT_SHARE, LAST_INTERCEPT_SHARE = 0.02, 0.2
# The diagonal counts this share of the loss's curvature. With all of it, the many directions that
# only the ridge term curves would lose their common scale.
BLEND = 0.1

#: Multiplies by the inverse of a model's Hessian.
Inverse = Callable[[Floats], Floats]


class QuasiNewton:
    """One try with steps scaled by the diagonal, and one with the factor of a Gram model."""

    def __init__(self, problem: MarginProblem[ClassificationLoss], options: Options) -> None:
        self._problem, self._tol = problem, options.tol
        matrix, (n, d), penalty = problem.design.matrix, problem.design.shape, problem.penalty
        is_ridge = not penalty.l1.any() and bool(penalty.l2.all())
        self._may_scale = self._may_factor = is_ridge and options.polish and not matrix.is_remote
        self._pairs = min(max(matrix.nnz // (ENTRIES_PER_PAIR * d), FEWEST_PAIRS), MOST_PAIRS)
        self._step_cost = 2 * matrix.nnz * matrix.entry_cost + SAMPLE_COST * n + STEP_OVERHEAD
        self._step_cost += (FEATURE_COST + self._pairs) * d
        #: A squared hinge's models do worse from where unfinished steps end than from their start.
        self.keeps_unfinished = isinstance(problem.loss, Logistic)
        #: Entries swept by the last try.
        self.work = 0.0

    @cached_property
    def _likely_model_cost(self) -> float:
        design, matrix = self._problem.design, self._problem.design.matrix
        columns = np.flatnonzero(design.norms)
        in_gram_form = matrix.gram_price(columns) + factor_cost(len(columns))
        return min(in_gram_form, MODEL_PASSES * matrix.nnz * matrix.entry_cost) + MODEL_OVERHEAD

    def scaled_worth(self, last_cost: float) -> float:
        """How many steps cost as much as a model, or 0 if none are to be tried.

        `last_cost` is the work of the last model, or 0.
        """
        if not self._may_scale:
            return 0.0
        cost = min(self._likely_model_cost, NEXT_IN_RESIDUAL_FORM * last_cost or np.inf)
        return _worth((cost + 2 * SAMPLE_COST * self._problem.design.shape[0]) / self._step_cost)

    def factored_worth(self, last_cost: float, width: int) -> float:
        """The same for steps with the last model's factor, of this `width`."""
        steps = NEXT_IN_GRAM_FORM * last_cost / (self._step_cost + width**2)
        return _worth(steps) if self._may_factor else 0.0

    def run(
        self, at: Iterate, columns: Indices, worth: float, inverse: Inverse | None = None
    ) -> bool:
        """Move `at`, whose x and `inverse` are on all usable `columns`. True if that solves it."""
        self._may_scale, self._may_factor = False, self._may_factor and inverse is None
        end = replace(at)
        with np.errstate(all="ignore"):
            steps = _Steps(self._problem, end, columns, self._pairs, inverse)
            gaps = [steps.gap]
            while not (is_solved := gaps[-1] <= (allowed := GAP_MARGIN * self._tol * end.value)):
                slack = max(INTERCEPT_SHARE * gaps[-1], LAST_INTERCEPT_SHARE * allowed)
                if not (_is_promising(gaps, allowed, worth) and steps.take(slack)):
                    break
                gaps.append(min(steps.gap, gaps[-1]))
                checkpoint()
        self.work = (2 * len(gaps) - 1) * self._problem.design.nnz
        if is_solved or self.keeps_unfinished:
            at.x, at.intercept = steps.x[columns], end.intercept
            at.margins, at.value = end.margins, end.value
        return bool(is_solved)


def _worth(steps: float) -> float:
    return min(steps, MOST_STEPS) if steps >= FEWEST_STEPS else 0.0


def _is_promising(gaps: list[float], allowed: float, worth: float) -> bool:
    """Judged by the pace of the later half of the steps. Each of the `gaps` is the least so far."""
    count = len(gaps) - 1
    if count < worth:
        return True
    middle, last, goal = np.log([gaps[count // 2], gaps[-1], allowed])
    pace = (middle - last) / (count - count // 2)
    return count < PATIENCE * worth and bool(last - goal < pace * AHEAD * worth)


class _Steps:
    """They keep `at` up to date, but for its coefficients, which are `x` over all features."""

    def __init__(
        self,
        problem: MarginProblem[ClassificationLoss],
        at: Iterate,
        columns: Indices,
        pairs: int,
        inverse: Inverse | None,
    ) -> None:
        self._design, self._l2 = design, l2 = problem.design, problem.penalty.l2
        self._columns, self._inverse, self.x = columns, inverse, np.zeros(len(l2))
        self.x[columns] = at.x
        self._plane = Plane(problem.loss, at, problem.has_intercept)
        is_used, squares = design.norms > 0, design.norms**2
        # What the gap charges for the square of each pull, and at most for that of the duals' sum.
        self._prices = is_used / (2 * l2)
        self._surplus_price = squares.dot(self._prices)
        curvature = problem.loss.curvature(self._plane.dual).sum()
        self._scales, self._factor = is_used / (l2 + BLEND * curvature * squares), 1.0
        self._secants, self._pulls = Secants(pairs, len(l2)), self._descent()

    def _descent(self) -> Floats:
        return self._design.rmatvec(self._plane.dual) - self._l2 * self.x

    @property
    def gap(self) -> float:
        """The duality gap, if the duals sum to zero or need not."""
        return float(self._pulls**2 @ self._prices)

    def _direction(self) -> Floats:
        step = self._pulls.copy()
        self._secants.unwind(step)
        if self._inverse is None:
            step *= self._factor * self._scales
        else:
            solved, step = self._inverse(step[self._columns]), np.zeros(len(step))
            step[self._columns] = solved
        self._secants.rewind(step)
        return step

    def take(self, slack: float) -> bool:
        """Take one, whose intercept may add this `slack` to the gap. False if none helps."""
        step, ridged = self._direction(), self._l2 * self.x
        ridge = Parabola(0.5 * ridged.dot(self.x), ridged.dot(step), self._l2.dot(step**2))
        surplus = np.sqrt(slack / self._surplus_price)
        if not (size := self._plane.search(self._design.matvec(step), ridge, surplus)):
            return False
        step *= size
        self.x += step
        change, self._pulls = self._pulls, self._descent()
        change -= self._pulls
        if (product := self._secants.add(step, change)) > 0:
            self._factor = product / (change**2 @ self._scales)
        return True

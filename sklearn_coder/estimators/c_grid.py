"""The largest C at which an L1-penalised classifier is empty.

Let L0 be the least loss without the penalised features. The empty model is optimal while no model
has `penalty + C * loss < C * L0`, so that C is the least `penalty / (L0 - loss)` of any model.
Where the empty model has one dual point, it is the inverse of the strongest pull on a feature. The
hinge loss has many as soon as samples lie on the margin, as a free intercept puts a whole class.
Then Dinkelbach's method minimises the ratio: fit at C, take the fit's ratio as the next C, repeat.
"""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from sklearn_coder.estimators.classifier import BinaryProblems
from sklearn_coder.problem.losses import PiecewiseLinear
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers.fits import Fitted, Model

# The gaps that the search's fits are solved to, whatever the user's `tol`: while it looks for any
# model that is not empty, and once it closes in. They need X in float64.
ROUGH, EXACT = 1e-6, 1e-10
# The result is lowered by this share, since at the exact C a model that is not empty ties.
MARGIN = 1e-6
# The search for a C that is too large multiplies by these in turn: gently at first, as a sparse
# model is cheap. A model still empty after the last is taken to be empty at every C.
LEAPS = (2, 2, 2, 2, 4, 16, 64)
# Each step moves to another vertex of the path, and a handful is usual.
MOST_STEPS = 50
# A fit this near the empty model that has not converged by now is held up by rounding.
MOST_ROUNDS = 200


def largest_empty_C(problems: BinaryProblems) -> float:
    """The largest C at which no binary problem has a penalised coefficient; 1 if none ever has."""
    largest = np.inf
    for index in range(len(problems.labels)):
        largest = min(largest, _Search(problems, index).threshold(largest))
    # A ridge term has no slope at zero, so only the L1 part keeps a model empty.
    return 1.0 if largest == np.inf else (1 - MARGIN) * problems.l1_ratio * largest


class _Search:
    """One binary problem with a pure L1 penalty, and its empty model at C = 1."""

    def __init__(self, problems: BinaryProblems, index: int) -> None:
        self.problems, self.index, self.fits = copy.copy(problems), index, copy.copy(problems.fits)
        self.problems.l1_ratio = 1.0
        self.unit = unit = self.problems.problem(index, 1.0)
        self.model: Model | None = None
        # No pull on a feature exceeds twice its norm times the total weight, by Cauchy-Schwarz.
        self.barrier = 4 * unit.loss.weights.sum() * unit.design.norms * (unit.penalty.l1 > 0)
        restricted = MarginProblem(unit.design, unit.loss, Penalty(self.barrier, 0 * self.barrier))
        point = restricted.empty_model
        if len(unit.unpenalised):
            point = self._solve(restricted, EXACT)[1].point
        self.is_hinge = isinstance(unit.loss, PiecewiseLinear)
        self.empty = restricted.certify(point if self.is_hinge else replace(point, dual=None))

    def _solve(self, problem: MarginProblem, tol: float) -> Fitted:
        self.fits.options = replace(self.fits.options, tol=tol, max_iter=MOST_ROUNDS, polish=True)
        return self.fits.solve(problem, self.model)

    def threshold(self, ceiling: float) -> float:
        """The C where the first feature enters, or any value from `ceiling` on if it is higher."""
        unit, empty = self.unit, self.empty
        pulls, weights = np.abs(empty.correlations), unit.loss.weights
        pulled = (self.barrier > 0) & (pulls > 1e-3 * EXACT * self.barrier)
        if not pulled.any() or empty.objective <= EXACT * weights.sum():
            return np.inf
        floor = float((unit.penalty.l1[pulled] / pulls[pulled]).min())
        has_ties = len(unit.unpenalised) or weights[empty.margins == unit.loss.targets].any()
        if floor >= ceiling or not (self.is_hinge and has_ties):
            return floor
        C = floor
        for leap in LEAPS:
            C = min(C * leap, ceiling)
            ratio, is_certain = self._ratio(C, EXACT if ceiling == C else ROUGH)
            if ratio is not None or ceiling == C:
                break
        if ratio is None:
            return np.inf if is_certain else floor
        for _ in range(MOST_STEPS):
            C = ratio
            ratio, is_certain = self._ratio(C, EXACT)
            if ratio is None:
                break
        # Without a certificate, fall back on the C that is known to be small enough.
        return C if ratio is None and is_certain else floor

    def _ratio(self, C: float, tol: float) -> tuple[float | None, bool]:
        """The ratio of the fit at C if that beats the empty model, and whether its gap is small."""
        self.model, solution = self._solve(self.problems.problem(self.index, C), tol)
        is_certain = solution.gap <= ROUGH * solution.objective
        if solution.objective >= (1 - 10 * EXACT) * C * self.empty.objective:
            return None, is_certain
        saved = self.empty.objective - self.unit.loss.value(self.unit.margins(solution.point))
        return self.unit.penalty.value(solution.point.coef) / saved, is_certain

"""Penalised least squares, `sum_i s_i (y_i - a_i w)^2 / 2 + penalty(w)`, where the s_i sum to 1.

The dual point is a multiple of the weighted residual, so a certificate needs only the residual's
norm and its correlations with the columns.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_coder.arrays import Floats, Mask
from sklearn_coder.kernels.batch import MOST_VECTORS
from sklearn_coder.problem.base import WANTED_IMBALANCE, Certificate, Point, Problem, as_stored
from sklearn_coder.problem.design import DataDesign
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.problem.refit import Refit

# Through a Gram matrix the error of the squared residual is eps times the squared size of the
# terms w_j a_j. Past this multiple of y's, they cancel too much and the data is read instead.
LARGEST_CANCELLATION = 1e3
# Projections come in threes: two Newton steps, which mostly suffice, and then a faint step.
MOST_PROJECTIONS, CYCLE = 12, 3
# A gap over this many times the squared slope lies where the columns are dependent to six digits.
COLLINEAR = 1e12
# A model's squared residual is bounded from that of one nearby, if to within this share.
NEARBY = 1e-10


def centred(y: Floats, weights: Floats, centre: bool) -> tuple[Floats, Any]:
    """The targets that the solvers see, and the weighted mean that was taken off each column."""
    if not centre:
        return y.copy(), 0.0
    # In two steps, so that a constant y becomes exactly zero.
    origin = y[weights.argmax()]
    y = y - origin
    mean = weights @ y
    y -= mean
    return y, origin + mean


def _require_finite(squares: float) -> None:
    if not np.isfinite(squares):
        raise ValueError("Input y contains a value too large to be squared.")


class Regression:
    """One target on a design: all that does not depend on the penalty.

    `gram`, if given, is the design's exact weighted Gram matrix, and spares the passes over X.
    `correlations`, if given, are those of the `centred` targets.
    """

    def __init__(
        self,
        design: DataDesign,
        y: Floats,
        weights: Floats,
        gram: Floats | None = None,
        correlations: Floats | None = None,
    ) -> None:
        self.design, self.weights, self.gram = design, weights, gram
        self.targets, self.mean = centred(y, weights, design.centred)
        if correlations is None:
            zeros = np.zeros(design.shape[1])
            self.squares, self.correlations = design.residual_products(zeros, self.targets, weights)
        else:
            self.squares = float(np.einsum("i,i,i->", weights, self.targets, self.targets))
            self.correlations = correlations
        _require_finite(self.squares)
        zeros = np.zeros(len(self.correlations))
        self._last: tuple[Floats, float, Floats] = zeros, self.squares, self.correlations

    def evaluate(self, coef: Floats) -> tuple[float, Floats]:
        """The weighted squared residual at `coef`, and the residual's correlations."""
        if coef is not self._last[0] and (coef != self._last[0]).any():
            self._last = coef, *self._evaluate(coef)
        return self._last[1:]

    def squares_at(self, coef: Floats) -> float:
        """The first of `evaluate`. It needs no pass for the last model, rounded."""
        last, squares, correlations = self._last
        bound, is_tight = _nearby_squares(self.design, squares, correlations, coef - last)
        return float(bound) if is_tight else self.evaluate(coef)[0]

    def _evaluate(self, coef: Floats) -> tuple[float, Floats]:
        if self.gram is not None and _is_tame(self, coef):
            correlations = self.correlations - self.gram @ coef
            explained = float(coef @ (self.correlations + correlations))
            return max(self.squares - explained, 0.0), correlations
        return self.design.residual_products(coef, self.targets, self.weights)

    def evaluate_many(self, coefs: Floats) -> tuple[Floats, Floats]:
        """`evaluate` for each row."""
        if self.gram is None or not self.reads_gram(coefs):
            parts = [
                self.design.many_residual_products(part, self.targets, self.weights)
                for part in np.split(coefs, range(MOST_VECTORS, len(coefs), MOST_VECTORS))
            ]
            if len(parts) == 1:
                return parts[0]
            return np.hstack([part[0] for part in parts]), np.vstack([part[1] for part in parts])
        return _through_gram(self, self.gram, coefs)

    def reads_gram(self, coefs: Floats) -> bool:
        """Whether `evaluate_many` can do without X."""
        return self.gram is not None and bool(_is_tame(self, np.abs(coefs).max(axis=0)))

    def mean_squares(self, coefs: Floats, intercepts: Floats) -> Floats:
        """The weighted squared residual of each row's model, whose intercept is the user's."""
        misses = intercepts - (self.mean - coefs @ self.design.offsets)
        return self.evaluate_many(coefs)[0] + misses**2

    def remember(self, coef: Floats, squares: float, correlations: Floats) -> None:
        """Spare the evaluation of a point that `evaluate_many` has seen."""
        self._last = coef, float(squares), correlations


class Regressions:
    """The columns of y as targets, on a design in this process with its exact `gram` matrix.

    It has the attributes of a `Regression`, with an entry or a row for each target.
    """

    def __init__(self, design: DataDesign, y: Floats, weights: Floats, gram: Floats) -> None:
        self.design, self.gram = design, gram
        targets, self.mean = centred(y, weights, design.centred)
        weighted = np.multiply(targets.T, weights, order="C")
        self.squares = np.einsum("ki,ik->k", weighted, targets)
        _require_finite(self.squares.max())
        self.correlations = design.many_rmatvecs(weighted)

    def evaluate_many(self, coefs: Floats) -> tuple[Floats, Floats]:
        """`Regression.evaluate` for a model of each target. The squares are NaN if not exact."""
        squares, correlations = _through_gram(self, self.gram, coefs)
        squares[~_is_tame(self, coefs)] = np.nan
        return squares, correlations


def _nearby_squares(
    design: DataDesign, squares: Any, correlations: Floats, moves: Floats
) -> tuple[Any, bool]:
    """A bound on the squared residual after a model's (or each row's) move, and if it is tight."""
    most = (np.abs(moves) @ design.norms) ** 2
    bound = squares - 2 * np.einsum("...j,...j->...", moves, correlations) + most
    return bound, bool((most <= NEARBY * squares).all())


def _is_tame(data: Regression | Regressions, coefs: Floats) -> Any:
    """Whether the Gram matrix keeps the digits of a model's squared residual, or of each row's."""
    terms = coefs * data.design.summed_norms
    return np.einsum("...j,...j->...", terms, terms) <= LARGEST_CANCELLATION * data.squares


def _through_gram(
    data: Regression | Regressions, gram: Floats, coefs: Floats
) -> tuple[Floats, Floats]:
    correlations = data.correlations - coefs @ gram
    explained = np.einsum("kj,kj->k", coefs, data.correlations + correlations)
    return np.maximum(data.squares - explained, 0), correlations


def _dual_value(with_targets: Any, squares: Any, scale: Any, conjugate: Any) -> Any:
    """The dual objective at `scale` times a residual, from its products with y and with itself."""
    return scale * with_targets - 0.5 * scale**2 * squares - conjugate


def dual_bound(
    penalty: Penalty, norms: Floats, length: float, coef: Floats, squares: float, pulls: Floats
) -> float:
    """The dual objective at the best multiple of a residual, whose correlations are `pulls`.

    `length` is that of the targets.
    """
    with_targets = squares + float(coef @ pulls)
    scalings = penalty.dual_scalings(coef, pulls, norms, length)
    return max(_dual_value(with_targets, squares, *scaling) for scaling in scalings)


@dataclass
class Certified:
    """Models as they will be stored, one in each row, and what is known of each."""

    coefs: Floats
    intercepts: Floats
    objectives: Floats
    gaps: Floats
    #: What `evaluate_many` gave for them before rounding.
    squares: Floats
    correlations: Floats


def certify_rows(
    data: Regression | Regressions, penalty: Penalty, strengths: Floats, coefs: Floats, dtype: Any
) -> Certified:
    """Each row, rounded to `dtype`, under `penalty` times its strength.

    Every feature must be penalised.
    """
    norms, length = data.design.norms, np.min(data.squares) ** 0.5
    squares, correlations = data.evaluate_many(coefs)
    values, scalings = penalty.along_path(strengths, coefs, correlations, norms, length)
    with_targets = squares + np.einsum("kj,kj->k", coefs, correlations)
    bounds = np.maximum(*(_dual_value(with_targets, squares, *scaling) for scaling in scalings))
    objectives, rounded = 0.5 * squares + values, as_stored(coefs, dtype)
    exact_intercepts = data.mean - rounded @ data.design.offsets
    intercepts = as_stored(exact_intercepts, dtype)
    if rounded.dtype != coefs.dtype:
        stored = rounded.astype(float)
        moved, is_tight = _nearby_squares(data.design, squares, correlations, stored - coefs)
        moved = moved if is_tight else data.evaluate_many(stored)[0]
        objectives = penalty.along_path(strengths, stored, correlations, norms, length)[0]
        objectives += 0.5 * (moved + (intercepts - exact_intercepts) ** 2)
    gaps = np.maximum(objectives - np.maximum(bounds, 0), 0)
    return Certified(rounded, intercepts, objectives, gaps, squares, correlations)


class LeastSquares(Problem):
    def __init__(self, data: Regression, penalty: Penalty) -> None:
        super().__init__(data.design, penalty)
        self.data = data
        self._last_refit: Refit | None = None

    @property
    def empty_model(self) -> Point:
        return Point(np.zeros(self.design.shape[1]))

    @property
    def loss_at_zero(self) -> float:
        return 0.5 * self.data.squares

    def objective(self, point: Point) -> float:
        # The centred problem's best intercept is zero, and is independent of the coefficients.
        squares = self.data.squares_at(point.coef) + point.intercept**2
        return 0.5 * squares + self.penalty.value(point.coef)

    def threshold(self, tol: float, certificate: Certificate) -> float:
        return tol * self.data.squares

    def certify(self, point: Point) -> Certificate:
        squares, correlations = self.data.evaluate(point.coef)
        objective = 0.5 * squares + self.penalty.value(point.coef)
        bound = self._bound(point.coef, squares, correlations)
        if not len(self.unpenalised):
            return Certificate(point, objective, bound, correlations)
        if self.can_project:
            return self._with_projection(
                Certificate(point, objective, bound, correlations), squares
            )
        cosine = self.worst_cosine(correlations, np.sqrt(self.data.squares))
        residual = max(abs(objective - bound), cosine * self.data.squares)
        return Certificate(point, objective, 0.0, correlations, residual)

    def _bound(self, coef: Floats, squares: float, correlations: Floats) -> float:
        length = self.data.squares**0.5
        return dual_bound(self.penalty, self.design.norms, length, coef, squares, correlations)

    def _with_projection(self, naive: Certificate, squares: float) -> Certificate:
        """Correct a bound that took the residual to be orthogonal to the unpenalised columns."""
        coef, pulls, free = naive.point.coef, naive.correlations, self.unpenalised
        has_digits = LARGEST_CANCELLATION * squares >= self.data.squares
        if has_digits and self._imbalance(squares, pulls) <= WANTED_IMBALANCE:
            return replace(naive, bound=naive.bound - self.unpenalised_error(coef, pulls))
        bound, slope = self._projected_bound(coef), self.worst_cosine(pulls, 1.0)
        penalised_gap = abs(naive.objective - naive.bound + float(coef[free] @ pulls[free]))
        is_collinear = naive.objective - bound > 2 * penalised_gap + COLLINEAR * slope**2
        return replace(naive, bound=bound, is_collinear=is_collinear)

    def _imbalance(self, squares: float, pulls: Floats) -> float:
        return float(self.imbalances(pulls, squares**0.5 * self.design.product_norms).max())

    def _projected_bound(self, coef: Floats) -> float:
        """The bound from the residual that is left once the unpenalised features are refitted.

        Each step comes off the last residual, so the rounding goes with that and not with y.
        """
        design, weights, free = self.design, self.data.weights, self.unpenalised
        moves = coef[free] > 0 if self.penalty.positive else np.ones(len(free), dtype=bool)
        residual = self.data.targets - design.matvec(coef)
        for count in range(1, MOST_PROJECTIONS + 1):
            squares = float(weights @ residual**2)
            if squares <= WANTED_IMBALANCE**2 * self.data.squares:
                break
            pulls = design.rmatvec(weights * residual)
            allowed = WANTED_IMBALANCE if count < CYCLE else self.sum_rounding
            if self._imbalance(squares, pulls) <= allowed:
                return self._bound(coef, squares, pulls) - self.unpenalised_error(coef, pulls)
            moves |= pulls[free] > 0
            refit = self._refit(moves)
            step, change = refit.newton_step(pulls) if count % CYCLE else refit.faint_step(residual)
            coef, residual = coef + step, residual - change
        return 0.0

    def _refit(self, moves: Mask) -> Refit:
        """For these of the unpenalised features."""
        columns, refit = self.unpenalised[moves], self._last_refit
        if refit is None or not np.array_equal(refit.columns, columns):
            gram = self._unpenalised_gram
            gram = gram if moves.all() else gram[np.ix_(moves, moves)]
            refit = self._last_refit = Refit(self.design, self.data.weights, columns, gram)
        return refit

    @cached_property
    def _unpenalised_gram(self) -> Floats:
        return self.design.gram(self.unpenalised, self.data.weights)[0]

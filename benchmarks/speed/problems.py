"""The problems that are timed. Each scores a solver's answer without any solver's help."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.datasets import Matrix

LOSSES = {
    "hinge": lambda margins: np.maximum(1 - margins, 0),
    "squared_hinge": lambda margins: np.maximum(1 - margins, 0) ** 2,
    "log_loss": lambda margins: np.logaddexp(0, -margins),
}


def penalty(coef: np.ndarray, l1_ratio: float) -> float:
    """Return the elastic-net penalty of unit strength."""
    return l1_ratio * np.abs(coef).sum() + (1 - l1_ratio) / 2 * (coef @ coef)


@dataclass
class Problem:
    """Data, and a way to score an answer. A lower score is better."""

    X: Matrix
    y: np.ndarray

    def score(self, answer: Any) -> float:
        """Return the objective of a fitted model."""
        coef = np.ravel(answer.coef_)
        return float(self.objective(coef, self.X @ coef + np.ravel(answer.intercept_)[0]))

    def objective(self, coef: np.ndarray, predictions: np.ndarray) -> float:
        """Return the objective of coefficients whose predictions are given."""
        raise NotImplementedError

    def error(self, score: float, best: float) -> float:
        """Return the error of a score, given the best that any solver found."""
        return (score - best) / best


@dataclass
class LeastSquares(Problem):
    """The elastic net, with an intercept."""

    alpha: float
    l1_ratio: float

    def objective(self, coef: np.ndarray, predictions: np.ndarray) -> float:
        return np.mean((self.y - predictions) ** 2) / 2 + self.alpha * penalty(coef, self.l1_ratio)


class LeastSquaresToTol(LeastSquares):
    """The elastic net, with the error in the units of scikit-learn's `tol`."""

    def error(self, score: float, best: float) -> float:
        return (score - best) / float(self.y.var())


@dataclass
class Classification(Problem):
    """A penalty plus C times the summed loss, for labels of -1 and +1."""

    loss: str
    l1_ratio: float
    C: float
    fit_intercept: bool

    @property
    def penalty_name(self) -> str:
        return {1.0: "l1", 0.0: "l2"}.get(self.l1_ratio, "elasticnet")

    def objective(self, coef: np.ndarray, predictions: np.ndarray) -> float:
        return penalty(coef, self.l1_ratio) + self.C * LOSSES[self.loss](self.y * predictions).sum()


@dataclass
class Median(Problem):
    """L1-penalised regression on the quantile 0.5, with an intercept."""

    alpha: float

    def objective(self, coef: np.ndarray, predictions: np.ndarray) -> float:
        return np.abs(self.y - predictions).mean() / 2 + self.alpha * penalty(coef, 1.0)


def median_alpha_max(X: Matrix, y: np.ndarray) -> float:
    """Return an alpha that empties the `Median` model; the least one unless targets tie."""
    slopes = np.sign(y - np.median(y)) / 2
    if (tied := slopes == 0).any():
        slopes[tied] = -slopes.sum() / tied.sum()
    return float(np.abs(X.T @ slopes).max() / len(y))


@dataclass
class LassoPath(Problem):
    """The Lasso without an intercept at each of `alphas`, scored by its largest duality gap."""

    alphas: np.ndarray

    def score(self, answer: tuple[np.ndarray, np.ndarray | None]) -> float:
        """Score coefficients and, if the solver has them, dual points; a column per alpha."""
        coefs, dual_points = answer
        strengths = len(self.y) * self.alphas
        used = np.flatnonzero(coefs.any(axis=1))
        residuals = self.y[:, None] - self.X[:, used] @ coefs[used]
        primal = (residuals**2).sum(axis=0) / 2 + strengths * np.abs(coefs[used]).sum(axis=0)
        dual = self._dual(residuals, strengths)
        if dual_points is not None:
            dual = np.maximum(dual, self._dual(dual_points, strengths))
        return float((primal - dual).max() / (self.y @ self.y))

    def _dual(self, directions: np.ndarray, strengths: np.ndarray) -> np.ndarray:
        """Return the dual objective at the best feasible multiple of each direction."""
        tiny = 1e-200
        along, squares = self.y @ directions, (directions**2).sum(axis=0) + tiny
        limit = strengths / (np.abs(self.X.T @ directions).max(axis=0) + tiny)
        multiple = np.clip(along / squares, -limit, limit)
        return multiple * along - multiple**2 * squares / 2

    def error(self, score: float, best: float) -> float:
        return score


@dataclass
class LassoFolds(Problem):
    """A cross-validated Lasso with an intercept, scored by its least mean validation error."""

    alphas: np.ndarray
    folds: list[tuple[np.ndarray, np.ndarray]]

    def score(self, answer: np.ndarray) -> float:
        """Score the mean squared errors, of shape (n_alphas, n_folds)."""
        return float(answer.mean(axis=1).min())

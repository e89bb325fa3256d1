"""The alphas of an elastic-net path: those given, or a grid that starts at the empty model."""

from __future__ import annotations

import copy
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils import check_array

from sklearn_coder.arrays import Floats
from sklearn_coder.estimators.progress import warn
from sklearn_coder.problem.least_squares import Regression
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers.fits import LeastSquaresFits

DEFAULT_COUNT, DEFAULT_EPS = 100, 1e-3
# scikit-learn's grid is full of this value when every alpha gives the empty model.
SMALLEST_ALPHA = float(np.finfo(np.float64).resolution)
# The grid rests on a fit of the unpenalised features, and must not move with the user's `tol`.
GRID_TOL = 1e-12


def warn_of_idle_eps(eps: float, name: str) -> None:
    """The grid `name` was given as values."""
    if eps != DEFAULT_EPS:
        warn(f"eps has no effect when {name} is a list of values.")


def check_grid(values: Any, name: str) -> Floats:
    """The finite values of a grid that the user gave, as a new float64 vector."""
    if np.ndim(values) != 1 or not len(values):
        raise ValueError(f"{name} must be a list of one or more numbers. Got {values!r}.")
    return check_array(values, ensure_2d=False, dtype=np.float64, copy=True, input_name=name)


def requested_alphas(alphas: Any, n_alphas: Any, eps: float) -> int | Floats:
    """A count, or decreasing alphas, from the arguments of any version of scikit-learn."""
    has_count = isinstance(n_alphas, Integral)
    if alphas is None or isinstance(alphas, str):
        alphas = DEFAULT_COUNT
    is_count = isinstance(alphas, Integral)
    if has_count and is_count and alphas in (DEFAULT_COUNT, n_alphas):
        return int(n_alphas)
    if has_count:
        warn("n_alphas has no effect when alphas is given.")
    if is_count:
        return int(alphas)
    alphas = check_grid(alphas, "alphas")
    if alphas.min() < 0:
        raise ValueError(f"alphas must be 0 or more. Got {alphas.min()}.")
    warn_of_idle_eps(eps, "alphas")
    return -np.sort(-alphas)


def emptying_strength(
    fits: LeastSquaresFits, target: Regression, factors: Floats, positive: bool
) -> float:
    """The least `alpha * l1_ratio` at which every penalised coefficient is zero."""
    factors = factors[fits.kept]
    correlations, penalised = target.correlations, factors > 0
    if not penalised.any():
        return 0.0
    if not penalised.all():
        # No residual is longer than y, so by Cauchy-Schwarz this keeps the penalised features out.
        barrier = 2 * penalised * fits.design.norms * np.sqrt(target.squares)
        exact = copy.copy(fits)
        exact.options = replace(fits.options, tol=GRID_TOL, max_iter=1000, polish=True)
        _, solution = exact.solve(target, Penalty(barrier, 0 * barrier, positive))
        correlations = target.evaluate(solution.point.coef)[1]
    pulls = np.maximum(correlations, 0) if positive else np.abs(correlations)
    return float((pulls[penalised] / factors[penalised]).max())


def alpha_grid(strength: float, l1_ratio: float, eps: float, count: int) -> Floats:
    """`count` decreasing alphas, evenly spaced in their logarithm, from the empty model's."""
    if l1_ratio == 0:
        raise ValueError(
            "Automatic alpha grid generation is not supported for l1_ratio=0, where no alpha gives "
            "an empty model. Pass the values as alphas."
        )
    largest = strength / l1_ratio
    if largest <= SMALLEST_ALPHA:
        return np.full(count, SMALLEST_ALPHA)
    return -np.sort(-np.geomspace(largest, largest * eps, count))

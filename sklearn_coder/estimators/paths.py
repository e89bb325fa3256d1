"""The Lasso and the elastic net along a path of alphas."""

from __future__ import annotations

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from sklearn.utils import check_array

from sklearn_coder.arrays import Floats
from sklearn_coder.estimators import inputs
from sklearn_coder.estimators.alpha_grid import (
    DEFAULT_EPS,
    alpha_grid,
    emptying_strength,
    requested_alphas,
)
from sklearn_coder.estimators.docstrings import shared_entries
from sklearn_coder.estimators.least_squares import GRAM_TOLERANCE, adopt_gram, least_squares_options
from sklearn_coder.estimators.parameters import ARRAY, BOOLEAN, NONE, check_parameters
from sklearn_coder.estimators.progress import warn_if_unconverged
from sklearn_coder.estimators.responses import check_targets
from sklearn_coder.problem.dense_form import training_matrix
from sklearn_coder.problem.least_squares import Regression
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers.fits import LeastSquaresFits, Model
from sklearn_coder.solvers.path import Path
from sklearn_coder.solvers.threads import one_blas_thread

#: What `**params` may hold, with the defaults.
EXTRAS = {
    "tol": 1e-4,
    "max_iter": 1000,
    "selection": "cyclic",
    "random_state": None,
    "sample_weight": None,
    "penalty_weights": None,
    "polish": True,
    "do_screening": True,
    "check_input": True,
}
_RULES = {
    "Xy": NONE | ARRAY,
    "check_input": BOOLEAN,
    "coef_init": NONE | ARRAY,
    "do_screening": BOOLEAN,
    "return_n_iter": BOOLEAN,
}


@shared_entries
def enet_path(
    X: Any,
    y: Any,
    *,
    l1_ratio: float = 0.5,
    eps: float = DEFAULT_EPS,
    n_alphas: int | None = None,
    alphas: Any = 100,
    precompute: Any = "auto",
    Xy: Any = None,
    copy_X: bool = True,
    coef_init: Any = None,
    verbose: int = False,
    return_n_iter: bool = False,
    positive: bool = False,
    check_input: bool = True,
    **params: Any,
) -> tuple[Any, ...]:
    """Compute the elastic net, without an intercept, for each of a decreasing run of alphas.

    The objective is that of `ElasticNetCODER`. Each solve inherits the last one's coefficients,
    working set, Gram matrix, factor and step sizes.

    Parameters
    ----------
    $X
    $path_y
    l1_ratio : float, default=0.5
        The share of L1 in the penalty. With 0, `alphas` must list the values.
    $eps
    $n_alphas
    $alphas
    $precompute
    $Xy
    $copy_X
    $path_controls
    $positive
    check_input : bool, default=True
        Accepted for scikit-learn's sake. The checks guard the compiled code, so they always run.
    $path_params

    Returns
    -------
    $path_returns

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_coder import enet_path
    >>> X, y = load_diabetes(return_X_y=True)
    >>> alphas, coefs, gaps = enet_path(X, y - y.mean(), l1_ratio=0.9, alphas=3)
    >>> (coefs != 0).sum(axis=0).tolist()
    [0, 10, 10]
    """
    return _path("enet_path", **locals())


@shared_entries
def lasso_path(
    X: Any,
    y: Any,
    *,
    eps: float = DEFAULT_EPS,
    n_alphas: int | None = None,
    alphas: Any = 100,
    precompute: Any = "auto",
    Xy: Any = None,
    copy_X: bool = True,
    coef_init: Any = None,
    verbose: int = False,
    return_n_iter: bool = False,
    positive: bool = False,
    **params: Any,
) -> tuple[Any, ...]:
    """Compute the Lasso, without an intercept, for each of a decreasing run of alphas.

    This is `enet_path` with `l1_ratio=1`.

    Parameters
    ----------
    $X
    $path_y
    $eps
    $n_alphas
    $alphas
    $precompute
    $Xy
    $copy_X
    $path_controls
    $positive
    $path_params

    Returns
    -------
    $path_returns

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_coder import lasso_path
    >>> X, y = load_diabetes(return_X_y=True)
    >>> alphas, coefs, gaps = lasso_path(X, y - y.mean(), alphas=[3.0, 1.0, 0.1])
    >>> (coefs != 0).sum(axis=0).tolist()
    [0, 3, 7]
    """
    return _path("lasso_path", **locals(), l1_ratio=1.0)


def _path(owner: str, X: Any, y: Any, params: dict[str, Any], **named: Any) -> tuple[Any, ...]:
    if unknown := sorted(params.keys() - EXTRAS.keys()):
        raise ValueError(
            f"Unexpected parameters in params: {unknown}. {owner} takes {sorted(EXTRAS)}."
        )
    values = {**EXTRAS, **params, **named}
    sample_weight = values.pop("sample_weight")
    check_parameters(owner, values, _RULES)
    given = SimpleNamespace(**values, feature_names_in_=getattr(X, "columns", ()))
    alphas = requested_alphas(given.alphas, given.n_alphas, given.eps)
    count = alphas if isinstance(alphas, int) else len(alphas)

    matrix = training_matrix(inputs.check_features(X))
    n, d = matrix.shape
    targets = _check_one_target(owner, y, n)
    weights = inputs.check_sample_weight(sample_weight, n)
    factors = inputs.check_penalty_weights(given, d)
    start = None
    if given.coef_init is not None:
        start = Model(_check_per_feature(given.coef_init, "coef_init", d), 0.0)
    options = least_squares_options(given)
    if not given.do_screening:
        options = replace(options, working_sets=False)

    with one_blas_thread():
        if count > 1 and not (matrix.is_dense or matrix.by_column):
            # Every round picks columns, which costs a whole pass over rows stored one by one.
            matrix = matrix.gather(np.arange(d), np.arange(n), np.zeros(d), by_column=True)[0]
        fits = LeastSquaresFits(matrix, weights, False, options, count)
        adopt_gram(fits, given.precompute)
        target = fits.target(targets.ravel())
        if given.Xy is not None:
            _check_products(given.Xy, fits, target)
        if isinstance(alphas, int):
            strength = emptying_strength(fits, target, factors, given.positive)
            alphas = alpha_grid(strength, given.l1_ratio, given.eps, count)
        penalty = Penalty.mixed(1.0, given.l1_ratio, factors[fits.kept], given.positive)
        coefs, gaps = np.zeros((count, d), dtype=matrix.dtype), np.empty(count)
        rounds: list[int] = []
        missed = []
        for stretch in Path(fits, target, penalty, alphas, start):
            first = len(rounds)
            rounds += stretch.rounds
            missed += stretch.missed
            coefs[first : len(rounds), fits.kept] = stretch.coefs
            gaps[first : len(rounds)] = stretch.gaps
            for index in range(first, len(rounds)) if given.verbose else ():
                print(
                    f"alpha {index + 1} of {count}, {alphas[index]:.4g}: "
                    f"{np.count_nonzero(coefs[index])} features, gap {gaps[index]:.3g}",
                    flush=True,
                )
    warn_if_unconverged(owner, missed, given.max_iter, count)
    result = alphas, coefs.T if targets.ndim == 1 else coefs.T[np.newaxis], gaps
    if given.return_n_iter:
        return *result, rounds
    return result


def _check_one_target(owner: str, y: Any, n_samples: int) -> Floats:
    targets = check_targets(y, n_samples, multi_output=True)
    if targets.size != n_samples:
        raise ValueError(
            f"{owner} takes one target, but y has {targets.shape[1]}. For several, scikit-learn's "
            f"{owner} solves the multi-task problem, whose penalty ties the targets together: use "
            "it for that, or call this function on each column of y for separate paths."
        )
    return targets


def _check_per_feature(values: Any, name: str, n_features: int) -> Floats:
    values = check_array(values, ensure_2d=False, dtype=np.float64, input_name=name)
    if values.shape not in [(n_features,), (n_features, 1), (1, n_features)]:
        raise ValueError(
            f"{name} must have one value per feature, shape ({n_features},). Got {values.shape}."
        )
    return values.ravel()


def _check_products(Xy: Any, fits: LeastSquaresFits, target: Regression) -> None:
    """The certificate needs X'y from the data itself, so a given one can only be compared."""
    error = _check_per_feature(Xy, "Xy", fits.width) / target.design.shape[0]
    error[fits.kept] -= target.correlations
    allowed = np.zeros(fits.width)
    allowed[fits.kept] = GRAM_TOLERANCE * target.design.norms * np.sqrt(target.squares)
    if (np.abs(error) > allowed).any():
        raise ValueError("Xy is not X.T @ y (with any sample_weight scaled to a mean of 1).")

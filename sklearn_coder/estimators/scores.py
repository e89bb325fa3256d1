"""A fitted model's scores on new data."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import assert_all_finite

from sklearn_coder.arrays import Floats
from sklearn_coder.estimators.inputs import check_columns, check_features, is_dask
from sklearn_coder.problem.matrix import LocalMatrix

# If sparse X has this many columns per entry, picking their coefficients beats a copy of all.
COLUMNS_PER_ENTRY = 4


def linear_scores(estimator: Any, X: Any, coef: Any, intercept: Any) -> Any:
    """X @ coef.T + intercept, for a fitted estimator. It is lazy if X is."""
    if not is_dask(X):
        return _scores(check_features(X, estimator, reset=False), coef, intercept)
    from sklearn_coder import distributed

    # A copy, since the user may edit the model before the scores are computed.
    function = partial(_scores, coef=coef.copy(), intercept=np.copy(intercept))
    scores = distributed.map_rows(function, X, coef.shape[-1], check_features)
    if not np.isnan(X.shape[1]):
        check_columns(estimator, X, X.shape[1], reset=False)
    return scores


def map_scores(function: Callable[[Any], Any], scores: Any) -> Any:
    """Apply a function that treats each row of `linear_scores` on its own, lazily if they are."""
    if not is_dask(scores):
        return function(scores)
    from sklearn_coder import distributed

    return distributed.map_scores(function, scores)


def _is_worth_picking(X: Any, coef: Any) -> bool:
    """Whether a sparse product would copy a whole model for the sake of a few entries."""
    if sparse.issparse(coef) or (coef.dtype == np.float64 and coef.flags.f_contiguous):
        return False
    return sparse.issparse(X) and 0 < COLUMNS_PER_ENTRY * X.nnz < X.shape[1] == coef.shape[-1]


def _used_part(X: Any, coef: Floats) -> tuple[Any, Floats]:
    """Sparse X with a column for each entry, and those columns' coefficients."""
    X = X.tocsr()
    values, count = X.data[: X.nnz], X.nnz
    spread = sparse.csr_array((values, np.arange(count), X.indptr), shape=(X.shape[0], count))
    return spread, coef[..., X.indices[:count]]


def _scores(X: Any, coef: Any, intercept: Any) -> Any:
    """Summed in float64, as in the certificate: float32 loses all of a sum whose terms cancel."""
    if sparse.issparse(X):
        LocalMatrix.wrap(X)
    assert_all_finite(X, input_name="X")
    precision = np.result_type(X.dtype, coef.dtype, intercept)
    if _is_worth_picking(X, coef):
        X, coef = _used_part(X, coef)
    coef = coef.astype(np.float64, copy=False)
    if X.dtype == np.float64 or sparse.issparse(X) or not X.size:
        scores = X @ coef.T
    else:
        matrix, rows = LocalMatrix.wrap(X), coef.toarray() if sparse.issparse(coef) else coef
        is_one = rows.size == rows.shape[-1]
        scores = matrix.matvec(rows.ravel()) if is_one else matrix.many_matvecs(rows).T
        scores = np.ascontiguousarray(scores).reshape(len(X), *coef.shape[:-1])
    scores = (scores.toarray() if sparse.issparse(scores) else scores) + intercept
    return scores.astype(precision, copy=False)

"""Checks on X and the weights. Nothing reaches a kernel, or SciPy's routines, unchecked."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from sklearn_coder.arrays import Floats
from sklearn_coder.estimators.progress import warn
from sklearn_coder.kernels.lines import Lines
from sklearn_coder.problem.dense_form import training_matrix
from sklearn_coder.problem.matrix import Matrix

FLOATS = (np.float64, np.float32)
# A squared dual value times a squared entry of X must stay inside the range of float64.
WEIGHT_RANGE = 1e100
ONE = np.ones(1).tobytes()


def is_dask(X: Any) -> bool:
    """Whether X is a Dask collection. Asking does not import Dask."""
    if type(X) is np.ndarray:
        return False
    return any(base.__module__.partition(".")[0] == "dask" for base in type(X).__mro__)


def in_memory(values: Any) -> Any:
    """Targets, weights or predictions in this process, computed if they are a Dask collection."""
    return values.compute() if is_dask(values) else values


def _compressed(X: Any) -> Any:
    """X as CSR or CSC. Other formats are checked first, since converting trusts their indices."""
    if X.format in ("csr", "csc"):
        return X
    try:
        if X.format == "bsr":
            X = sparse.bsr_array((X.data, X.indices, X.indptr), shape=X.shape)
            blocks = np.floor_divide(X.shape, X.blocksize)
            Lines(blocks[0], blocks[1], np.empty(len(X.indices)), X.indices.copy(), X.indptr)
        elif X.format == "dia":
            X = sparse.dia_array((X.data, X.offsets), shape=X.shape)
        elif X.format == "lil":
            lengths = list(map(len, X.rows))
            if len(lengths) != X.shape[0] or lengths != list(map(len, X.data)):
                raise ValueError("its rows and data differ in size")
        else:
            X = X.tocoo()
            X = sparse.coo_array((X.data, (X.row, X.col)), shape=X.shape)
    except ValueError as error:
        cause = str(error).removeprefix("Malformed sparse matrix: ")
        raise ValueError(f"Malformed sparse matrix: {cause}") from error
    return X.tocsr()


def _from_pandas(X: Any) -> Any:
    """A pandas frame of plain numbers as an array, and any other as `check_array` can take it.

    That would look at each column's type in turn, which on a wide frame outlasts the fit.
    """
    dtypes = set(X.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        common = np.result_type(bool, *dtypes)
        return X.to_numpy(common if common in FLOATS else np.float64)
    if hasattr(X, "sparse") and hasattr(X.sparse, "to_coo"):
        # What such a frame leaves out may not be zero, and then as a matrix it is dense.
        return X.sparse.to_dense() if any(dtype.fill_value != 0 for dtype in dtypes) else X
    return X


def check_features(X: Any, estimator: Any = None, reset: bool = True) -> Any:
    """X as a float array, CSR or CSC matrix. Records or checks the estimator's feature names.

    `LocalMatrix.wrap` checks the indices, and the design matrix that the values are finite.
    """
    if is_dask(X):
        name = "This function" if estimator is None else type(estimator).__name__
        raise TypeError(
            f"{name} does not take Dask input, which it would have to collect on one machine. Use "
            "LassoCODER, ElasticNetCODER, QuantileCODER or a classifier without CV: fit it to each "
            "penalty in turn with warm_start=True, and score it on held-out chunks. If X fits in "
            "memory, pass X.compute()."
        )
    original = X
    if hasattr(X, "iloc") and X.ndim == 2:
        X = _from_pandas(X)
    if not sparse.issparse(X) and not (
        type(X) is np.ndarray and X.ndim == 2 and X.size and X.dtype in FLOATS
    ):
        X = check_array(
            X, accept_sparse=True, dtype=list(FLOATS), ensure_all_finite=False,
            estimator=estimator, input_name="X",
        )  # fmt: skip
    if sparse.issparse(X):
        if X.ndim != 2 or 0 in X.shape:
            raise ValueError(f"X must have at least 1 sample and 1 feature. Got shape {X.shape}.")
        if X.dtype.kind == "c":
            raise ValueError("Complex data not supported.")
        X = _compressed(X)
        if X.dtype not in FLOATS:
            X = type(X)((X.data.astype(np.float64), X.indices, X.indptr), shape=X.shape)
    if (
        estimator is not None
        and reset
        and (type(original) is np.ndarray or sparse.issparse(original))
    ):
        # The same as below, which takes longer than a small fit to find that there are no names.
        estimator.n_features_in_ = X.shape[1]
        vars(estimator).pop("feature_names_in_", None)
    elif estimator is not None:
        named = original if hasattr(original, "columns") or hasattr(original, "schema") else X
        validate_data(estimator, named, reset=reset, skip_check_array=True)
    return X


def read_matrix(X: Any, estimator: Any = None) -> Matrix:
    """The training data, in the solvers' form."""
    if not is_dask(X):
        return training_matrix(check_features(X, estimator))
    from sklearn_coder import distributed

    matrix = distributed.read_matrix(X, check_features)
    check_columns(estimator, X, matrix.shape[1], reset=True)
    return matrix


def check_columns(estimator: Any, X: Any, width: int, reset: bool) -> None:
    """Record or check the number and the names of a Dask collection's features."""
    if estimator is not None:
        from sklearn_coder import distributed

        validate_data(estimator, distributed.header(X, width), reset=reset, skip_check_array=True)


def _check_weights(weights: Any, name: str, length: int, unit: str) -> Floats:
    if weights is None:
        return np.ones(length)
    weights = in_memory(weights)
    weights = check_array(weights, ensure_2d=False, dtype=np.float64, order="C", input_name=name)
    if weights.shape != (length,):
        raise ValueError(
            f"{name} must have one value per {unit}, shape ({length},). Got {weights.shape}."
        )
    if (weights < 0).any():
        raise ValueError(f"Negative values in {name} are not allowed.")
    return weights


def require_moderate(largest: float, name: str) -> None:
    """Refuse weights whose sums and squares would leave the range of float64."""
    if not 1 / WEIGHT_RANGE <= largest <= WEIGHT_RANGE:
        raise ValueError(
            f"The largest value of {name} must be between {1 / WEIGHT_RANGE:g} and "
            f"{WEIGHT_RANGE:g}. Got {largest:g}."
        )


def without_negligible(weights: Floats) -> Floats:
    """Zero for weights that are lost beside the largest, and whose reciprocals could overflow."""
    least = weights.max() / WEIGHT_RANGE
    return weights if weights.min() >= least else np.where(weights < least, 0.0, weights)


def check_sample_weight(sample_weight: Any, n_samples: int) -> Floats:
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_samples, sample_weight)
    weights = _check_weights(sample_weight, "sample_weight", n_samples, "sample")
    if not weights.any():
        raise ValueError("sample_weight is all zero: at least one weight must be non-zero.")
    require_moderate(weights.max(), "sample_weight")
    return weights


def check_penalty_weights(source: Any, n_features: int) -> Floats:
    """The `penalty_weights` of `source`, which has X's `feature_names_in_` if there are any."""
    given, names = source.penalty_weights, getattr(source, "feature_names_in_", ())
    if given is None:
        # It takes no memory, however wide X is, and is far quicker than `np.broadcast_to`.
        return np.ndarray(n_features, buffer=ONE, strides=(0,))
    factors = _check_weights(given, "penalty_weights", n_features, "feature")
    is_labelled = hasattr(given, "reindex")
    if is_labelled and set(given.index) == set(names) and list(given.index) != list(names):
        warn(
            "penalty_weights is used by position, but its index has X's columns in another order. "
            "Pass penalty_weights[X.columns] to match them by name."
        )
    return factors

"""What the cross-validated estimators share: splits, metadata routing, and a fold's data."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.problem.matrix import LocalMatrix


def splitter_router(estimator: Any, splitter: Any) -> MetadataRouter:
    """A router that sends the metadata of `estimator.fit` on to `splitter.split`."""
    mapping = MethodMapping().add(caller="fit", callee="split")
    router = MetadataRouter(owner=type(estimator).__name__).add_self_request(estimator)
    return router.add(splitter=splitter, method_mapping=mapping)


def route(estimator: Any, sample_weight: Any, params: dict[str, Any]) -> Any:
    """`fit`'s metadata, sorted by who asked for it. None if routing is off."""
    if get_config()["enable_metadata_routing"]:
        if sample_weight is not None:
            params = {**params, "sample_weight": sample_weight}
        return process_routing(estimator, "fit", **params)
    if params:
        raise ValueError(
            f"Passing extra keyword arguments to {type(estimator).__name__}.fit is only supported "
            f"if enable_metadata_routing=True, which sklearn.set_config sets. Got {sorted(params)}."
        )
    return None


@dataclass(frozen=True)
class Fold:
    """One split. A splitter may name a row more than once, and then it counts that many times."""

    train: Indices
    test: Indices

    def training_weights(self, weights: Floats) -> Floats:
        """A weight for every row of X, which is zero outside the training set."""
        return weights * np.bincount(self.train, minlength=len(weights))


def make_folds(splitter: Any, X: Any, y: Any, weights: Floats, routed: Any) -> list[Fold]:
    """The splitter's folds, checked, as row numbers."""
    rows, folds = np.arange(len(weights)), []
    metadata = {} if routed is None else routed["splitter"]["split"]
    if type(splitter) in (KFold, StratifiedKFold):
        X = np.empty((len(rows), 0))  # They only count its rows, but would copy CSC to CSR first.
    for index, split in enumerate(splitter.split(X, y, **metadata)):
        try:
            train, test = (rows[part if isinstance(part, slice) else (part,)] for part in split)
        except IndexError as error:
            raise ValueError(f"Fold {index} of cv does not index the rows of X: {error}") from error
        for name, part in [("training", train), ("test", test)]:
            if part.ndim != 1 or not weights[part].any():
                raise ValueError(
                    f"The {name} set of fold {index} has no sample with a weight above zero. "
                    "Change cv or sample_weight."
                )
        folds.append(Fold(train, test))
    if not folds:
        raise ValueError("cv gave no folds. A generator of splits can be used only once.")
    return folds


def take_rows(matrix: LocalMatrix, rows: Indices, by_column: bool | None = None) -> LocalMatrix:
    """A copy of some distinct rows."""
    width = matrix.shape[1]
    return matrix.gather(np.arange(width), rows, np.zeros(width), by_column)[0]


def take_block(matrix: LocalMatrix, rows: Indices, columns: Indices) -> Any:
    """Any rows of some distinct columns, as a NumPy or SciPy array."""
    distinct, positions = np.unique(rows, return_inverse=True)
    block = matrix.gather(columns, distinct, np.zeros(len(columns)))[0]
    array: Any
    if block.is_dense:
        array = block.arrays[0].reshape(block.shape, order="F" if block.by_column else "C")
    else:
        layout = sparse.csc_array if block.by_column else sparse.csr_array
        array = layout(block.arrays, shape=block.shape)
    return array if np.array_equal(distinct, rows) else array[positions]


class SparsePath:
    """The models along a path, kept by their non-zeros. They may be of some `columns` only."""

    def __init__(self, columns: Indices | None = None) -> None:
        self._columns = columns
        self._blocks: list[tuple[Indices, Floats]] = []
        self._intercepts: list[float] = []

    def extend(self, coefs: Floats, intercepts: Iterable[float]) -> None:
        """Add one model for each row."""
        support = np.flatnonzero((coefs != 0).any(axis=0))
        columns = support if self._columns is None else self._columns[support]
        self._blocks.append((columns, coefs[:, support]))
        self._intercepts.extend(intercepts)

    def models(self, columns: Indices) -> tuple[Floats, Floats]:
        """A row per model, over rising `columns` that include all in use; and the intercepts."""
        coefs, first = np.zeros((len(self._intercepts), len(columns)), order="F"), 0
        for support, values in self._blocks:
            coefs[first : first + len(values), np.searchsorted(columns, support)] = values
            first += len(values)
        return coefs, np.array(self._intercepts, float)

    def predictions(self, matrix: LocalMatrix, rows: Indices) -> Floats:
        """One column per model, from one product with the features that any of them uses."""
        is_used = np.zeros(matrix.shape[1], bool)
        for support, _ in self._blocks:
            is_used[support] = True
        active = np.flatnonzero(is_used)
        coefs, intercepts = self.models(active)
        if not len(active):
            return np.tile(intercepts, (len(rows), 1))
        predictions = take_block(matrix, rows, active) @ coefs.T
        predictions += intercepts
        return predictions

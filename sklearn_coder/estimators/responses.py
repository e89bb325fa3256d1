"""Checks on y: a regressor's targets, or a classifier's labels."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils import assert_all_finite, check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.estimators.inputs import in_memory


def _require_length(y: Any, length: int) -> None:
    if len(y) != length:
        raise ValueError(
            f"Found inconsistent numbers of samples: X has {length} and y has {len(y)}."
        )


def _require_y(y: Any) -> None:
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")


def check_targets(y: Any, n_samples: int, multi_output: bool = False) -> Floats:
    """A finite float64 y, which has two dimensions only if `multi_output` and it came so."""
    _require_y(y)
    y = in_memory(y)
    if not (type(y) is np.ndarray and y.ndim == 1 and y.dtype == float and np.isfinite(y).all()):
        y = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
        y = y if multi_output else column_or_1d(y, warn=True)
    _require_length(y, n_samples)
    return np.ascontiguousarray(y)


def _is_whole(y: np.ndarray) -> bool:
    return y.dtype.kind == "f" and bool(np.isfinite(y).all() and (y == y.round()).all())


def _encoded_names(y: np.ndarray) -> tuple[np.ndarray, Indices] | None:
    """`_encoded` by hashing, for repeated Python strings, whose sorting can outlast the fit."""
    labels = y.tolist()
    try:
        names = set(labels)
    except TypeError:
        return None
    if 2 * len(names) > len(y) or not all(isinstance(name, str) for name in names):
        return None
    places = {name: place for place, name in enumerate(sorted(names))}
    codes = np.fromiter(map(places.__getitem__, labels), np.intp, len(y))
    return np.array(list(places), dtype=object), codes


def _encoded(y: np.ndarray) -> tuple[np.ndarray, Indices]:
    if y.dtype == object and (encoded := _encoded_names(y)) is not None:
        return encoded
    if y.dtype.kind not in "biu" and not _is_whole(y):
        assert_all_finite(y, input_name="y")
        check_classification_targets(y)
    classes = np.unique(y)
    return classes, np.searchsorted(classes, y)


def check_labels(y: Any, n_samples: int) -> tuple[np.ndarray, Indices]:
    """The sorted classes, and each sample's position among them."""
    _require_y(y)
    y = in_memory(y)
    if not (type(y) is np.ndarray and y.ndim == 1 and y.dtype.kind in "biuf"):
        y = column_or_1d(y, warn=True)
    try:
        classes, codes = _encoded(y)
    except TypeError as error:
        if len(kinds := {type(label).__name__ for label in y}) < 2:
            raise
        raise TypeError(
            f"The labels in y must all be of one type, with none missing. Got {sorted(kinds)}."
        ) from error
    _require_length(y, n_samples)
    if len(classes) < 2:
        raise ValueError(f"A classifier needs at least 2 classes, but y has one class: {classes}.")
    return classes, codes

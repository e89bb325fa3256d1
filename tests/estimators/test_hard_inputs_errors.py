"""Bad input gets an error that names the cause, and never reaches the compiled code."""

import inspect

import numpy as np
import pandas as pd
import pytest
from cases import (
    ALL_MODELS,
    CLASSIFIERS,
    ESTIMATORS,
    PUBLIC_ESTIMATORS,
    each,
    small_data,
    stored,
    variant,
)
from scipy import sparse
from sklearn.exceptions import NotFittedError

from sklearn_coder import LassoCODER, LassoCODERCV, QuantileCODER, enet_path, lasso_path


def spoiled(array, value):
    array = np.array(array, dtype=float)
    array.flat[7] = value
    return array


@each(ALL_MODELS)
@pytest.mark.parametrize(("value", "cause"), [(np.nan, "NaN"), (np.inf, "inf"), (-np.inf, "inf")])
def test_values_that_are_not_finite(model, value, cause):
    X, y = small_data(model)
    ignoring_that_row = np.arange(30) != 1
    for storage in "C", "F", "csr", "csc":
        for dtype, weights in (np.float64, None), (np.float32, None), (float, ignoring_that_row):
            with pytest.raises(ValueError, match=cause):
                model.fit(stored(spoiled(X, value), storage, dtype), y, weights)
    with pytest.raises(ValueError, match=f"y contains {cause}"):
        model.fit(X, spoiled(y, value))
    with pytest.raises(ValueError, match=f"sample_weight contains {cause}"):
        model.fit(X, y, spoiled(np.ones(30), value))
    if hasattr(model.fit(X, y), "predict"):
        for storage in "C", "csr":
            with pytest.raises(ValueError, match=cause):
                model.predict(stored(spoiled(X, value), storage))


BAD_DATA = {
    "short_y": (lambda X, y: (X, y[:-1]), "inconsistent numbers of samples"),
    "no_y": (lambda X, y: (X, None), "y is None"),
    "no_samples": (lambda X, y: (X[:0], y[:0]), "sample"),
    "no_features": (lambda X, y: (X[:, :0], y), "feature"),
    "no_sparse_features": (lambda X, y: (sparse.csr_array((30, 0)), y), "feature"),
    "one_dimension": (lambda X, y: (X[:, 0], y), "2D"),
    "three_dimensions": (lambda X, y: (X[:, :, None], y), "dim"),
    "complex": (lambda X, y: (X + 1j, y), "Complex"),
    "sparse_complex": (lambda X, y: (sparse.csr_array(X + 1j), y), "Complex"),
    "text": (lambda X, y: (np.full(X.shape, "a"), y), "string"),
    "missing": (lambda X, y: (pd.DataFrame(spoiled(X, np.nan)).astype("Float64"), y), "NaN"),
    "zero_weights": (lambda X, y: (X, y, np.zeros(30)), "sample_weight"),
    "negative_weight": (lambda X, y: (X, y, spoiled(np.ones(30), -1)), "Negative.*sample_weight"),
    "short_weights": (lambda X, y: (X, y, np.ones(29)), "sample_weight"),
    "weight_table": (lambda X, y: (X, y, np.ones((30, 2))), "sample_weight"),
}


@each(ALL_MODELS)
def test_data_of_the_wrong_shape_or_kind(model):
    for change, cause in BAD_DATA.values():
        with pytest.raises((ValueError, TypeError), match=cause):
            model.fit(*change(*small_data(model)))


@each(ALL_MODELS)
def test_bad_penalty_weights(model):
    for factors in [1] * 4, [1] * 6, [1, 1, -1, 1, 1], [1, np.nan, 1, 1, 1], np.ones((5, 5)):
        with pytest.raises(ValueError, match="penalty_weights"):
            variant(model, penalty_weights=factors).fit(*small_data(model))


@each(CLASSIFIERS)
def test_labels_that_make_no_classification(model):
    X, y = small_data(model)
    for data in (X, np.ones(30)), (X, y, y):
        with pytest.raises(ValueError, match="one class"):
            model.fit(*data)
    with pytest.raises(ValueError, match="continuous"):
        model.fit(X, X[:, 0])
    for class_weight in {0: -1}, {0: np.nan}, {0: 0}:
        with pytest.raises(ValueError, match="class_weight"):
            variant(model, class_weight=class_weight).fit(X, y)


@each(ESTIMATORS)
def test_predicting_too_early_or_with_other_features(model):
    X, y = small_data(model)
    with pytest.raises(NotFittedError):
        model.predict(X)
    for storage in "C", "csr":
        with pytest.raises(ValueError, match="4 features"):
            model.fit(X, y).predict(stored(X[:, :4], storage))


OUT_OF_RANGE = {
    "alpha": [-1, np.nan, np.inf],
    "alphas": [0, [-1.0], [np.nan], []],
    "batch_size": [0, 1.5],
    "C": [0, -1, np.inf],
    "Cs": [0, [-1.0], [np.nan], []],
    "eps": [0, -1],
    "intercept_scaling": [0, -1],
    "l1_ratio": [-0.1, 1.1, np.nan],
    "max_iter": [0, 1.5],
    "n_blocks": [0, 1.5],
    "n_jobs": [0],
    "quantile": [0, 1],
    "random_state": [-1],
    "tol": [-1, np.nan],
}


@pytest.mark.parametrize("owner", [*PUBLIC_ESTIMATORS, enet_path, lasso_path])
def test_a_bad_parameter_is_named(owner):
    X, y = small_data()
    y = np.sign(y)
    for name in inspect.signature(owner).parameters.keys() - {"X", "y", "params"}:
        for value in "nonsense", object(), *OUT_OF_RANGE.get(name, []):
            with pytest.raises((ValueError, TypeError), match=name):
                if inspect.isclass(owner):
                    owner(**{name: value}).fit(X, y)
                else:
                    owner(X, y, **{name: value})


def poke(name, position, value):
    return lambda X: getattr(X, name).__setitem__(position, value)


def cut(name):
    return lambda X: setattr(X, name, getattr(X, name)[:-1])


COMPRESSED_FAULTS = [
    *(poke("indices", 3, index) for index in (-1, 30, 2**31 - 1)),
    *(poke("indptr", at, value) for at, value in [(0, 1), (0, -1), (2, 10**6), (2, 0)]),
    *(poke("indptr", -1, value) for value in (-1, 0, 10**6)),
    *map(cut, ["data", "indices", "indptr"]),
]
FAULTS = {
    **dict.fromkeys(["csr", "csc", "bsr"], COMPRESSED_FAULTS),
    "coo": [
        *(poke(name, 3, index) for name in ("row", "col") for index in (-1, 30, 2**31 - 1)),
        *map(cut, ["data", "row"]),
    ],
    "lil": [
        *(poke("rows", 2, [0, 1, 2, 3, index]) for index in (-1, 5, 2**31 - 1)),
        poke("data", 2, [1.0] * 500),
        poke("rows", 2, []),
        cut("rows"),
    ],
    "dia": [cut("offsets"), cut("data")],
    "dok": [
        lambda X, key=key: dict.__setitem__(getattr(X, "_dict", X), key, 1.0)
        for key in [(30, 0), (0, 5), (-1, 0)]
    ],
}


@each(ALL_MODELS)
@pytest.mark.parametrize("storage", FAULTS)
def test_a_malformed_sparse_matrix_is_refused(model, storage):
    X, y = small_data(model)
    model.fit(X, y)
    calls = [lambda bad: model.fit(bad, y)]
    if "check_input" in inspect.signature(model.fit).parameters:
        calls.append(lambda bad: model.fit(bad, y, check_input=False))
    calls += [model.predict] if hasattr(model, "predict") else []
    for dtype in np.float64, np.int32:
        sound = sparse.coo_array(np.ceil(np.abs(X)).astype(dtype)).asformat(storage)
        for fault in FAULTS[storage]:
            bad = sound.copy()
            fault(bad)
            for call in calls:
                with pytest.raises(ValueError, match=r"Malformed|index|indices"):
                    call(bad)


@pytest.mark.parametrize(
    "fit",
    [
        LassoCODER().fit,
        LassoCODERCV(alphas=3).fit,
        QuantileCODER(alpha=0.01).fit,
        lambda X, y: LassoCODER().fit(X, np.column_stack([X, y])),
        lambda X, y: lasso_path(X, y, alphas=3),
    ],
)
def test_a_model_too_large_for_float32_is_refused(fit):
    X = np.random.default_rng(0).normal(size=(50, 3)).astype(np.float32)
    with pytest.raises(ValueError, match="too large for float32"):
        fit(X, 1e41 * X[:, 0].astype(float))

"""Any container of the same numbers gives the same model, and comes back unchanged."""

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import (
    ALL_MODELS,
    CLASSIFIERS,
    ESTIMATORS,
    arrays_of,
    assert_same_model,
    each,
    noisy_data,
    small_data,
    stored,
    variant,
)
from numpy.testing import assert_allclose, assert_array_equal
from reference import assert_optimal, values
from scipy import sparse
from sklearn.base import clone
from sklearn.preprocessing import LabelEncoder
from sklearn.utils import check_array

from sklearn_coder.estimators.inputs import check_features
from sklearn_coder.estimators.responses import check_labels

NAMES = list("abcde")


def rebuilt(X, storage, change):
    """Compressed X, with `change` applied to the values and indices of each row or column."""
    X = stored(X, storage)
    lines = zip(*(np.split(array, X.indptr[1:-1]) for array in (X.data, X.indices)), strict=True)
    data, indices = zip(*(change(*line) for line in lines), strict=True)
    indptr = np.cumsum([0, *map(len, data)])
    return type(X)((np.concatenate(data), np.concatenate(indices), indptr), shape=X.shape)


def with_explicit_zeros(X, storage):
    full = stored(np.ones_like(X), storage)
    full.data = X.flatten("C" if storage == "csr" else "F")
    return full


def halved(X, storage):
    return rebuilt(X, storage, lambda data, at: (np.tile(data / 2, 2), np.tile(at, 2)))


def halved_but_called_canonical(X, storage):
    X = halved(X, storage)
    X.has_canonical_format = True
    return X


def unsorted(X, storage):
    return rebuilt(X, storage, lambda data, at: (data[::-1], at[::-1]))


def assert_same_answer(model, other_X, X, y):
    expected = clone(model).fit(X, y)
    model.fit(other_X, y)
    assert_allclose(values(expected, X, y, at=model), values(expected, X, y), rtol=1e-6)
    if hasattr(model, "predict"):
        scores = getattr(model, "decision_function", model.predict)(other_X)
        assert_allclose(scores, X @ np.ravel(model.coef_) + model.intercept_, atol=1e-10)


@each(ALL_MODELS)
@pytest.mark.parametrize("storage", ["csr", "csc"])
def test_non_canonical_sparse_input_gives_the_dense_answer(model, storage):
    X, y = noisy_data(model.set_params(tol=1e-8), n=30, d=5)
    for make in halved, halved_but_called_canonical, unsorted, with_explicit_zeros:
        odd = make(X, storage)
        before = [array.copy() for array in arrays_of(odd)]
        assert_same_answer(model, odd, X, y)
        for array, copy in zip(arrays_of(odd), before, strict=True):
            assert_array_equal(array, copy)


@each(ALL_MODELS)
@pytest.mark.parametrize("storage", ["csr", "csc"])
def test_the_width_of_the_indices_changes_nothing(model, storage):
    X, y = noisy_data(model)
    expected, mixed = clone(model).fit(stored(X, storage), y), stored(X, storage)
    mixed.indptr = mixed.indptr.astype(np.int64)
    for wide in stored(X, storage + "64"), mixed:
        assert_same_model(model.fit(wide, y), expected, atol=1e-9)


@each(ALL_MODELS)
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_every_sparse_format_and_view_gives_the_numpy_answer(model):
    X, y = noisy_data(model.set_params(tol=1e-8), n=30, d=5)
    containers = [
        kind(X).asformat(name)
        for kind, names in [(sparse.coo_array, "coo lil dok"), (sparse.coo_matrix, "csr bsr dia")]
        for name in names.split()
    ]
    containers += [X.tolist(), X.astype(">f8"), X.astype(object)]
    containers += [X.repeat(2, axis=0).repeat(3, axis=1)[::2, ::3], X[::-1].copy()[::-1]]
    for container in containers:
        assert_same_answer(model, container, X, y)


@each(ALL_MODELS)
def test_targets_and_weights_may_be_any_vector(model):
    X, y = small_data(model)
    weights = 1.0 + np.arange(30) % 3
    expected = clone(model).fit(X, y, weights)
    for convert in list, pd.Series, pl.Series, lambda v: v.repeat(2)[::2]:
        assert_same_model(model.fit(X, convert(y), convert(weights)), expected)
    assert_same_model(model.fit(X, pd.Series(y).convert_dtypes(), weights), expected)


FRAMES = {
    "pandas": lambda X: pd.DataFrame(X, columns=NAMES),
    "nullable": lambda X: pd.DataFrame(X, columns=NAMES).astype("Float64"),
    "sparse": lambda X: pd.DataFrame(X, columns=NAMES).astype(pd.SparseDtype(float, 0.0)),
    "sparse_filled_with_one": lambda X: FRAMES["pandas"](X).astype(pd.SparseDtype(float, 1.0)),
    "polars": lambda X: pl.DataFrame(X, schema=NAMES),
}


@each(ALL_MODELS)
@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_data_frames_give_the_numpy_answer_and_their_names(model, frame):
    X, y = noisy_data(model.set_params(tol=1e-8), n=30, d=5)
    X[::4, 0] = 1
    assert_same_answer(model, frame(X), X, y)
    if hasattr(model, "predict"):
        assert model.feature_names_in_.tolist() == NAMES
        with pytest.raises(ValueError, match="feature names"):
            model.predict(frame(X)[NAMES[::-1]])


@pytest.mark.parametrize(
    "dtypes",
    ["f4 f4", "f4 f8", "f4 ?", "f4 i2", "f4 i8", "f2 f2", "i8 u8", "? ?", ">f8 f4", "O f4"],
)
def test_a_frame_has_the_values_and_the_precision_that_scikit_learn_gives_it(dtypes):
    columns = [(np.arange(9) / 3).astype(dtype) for dtype in dtypes.split()]
    frame = pd.DataFrame(dict(zip("ab", columns, strict=True)))
    expected = check_array(frame, dtype=[np.float64, np.float32])
    assert_array_equal(check_features(frame), expected, strict=True)


@pytest.mark.parametrize("shape", [(0, 2), (2, 0)])
def test_an_empty_frame_is_refused(shape):
    with pytest.raises(ValueError, match=r"0 sample|0 feature"):
        check_features(pd.DataFrame(np.zeros(shape)))


@each(ALL_MODELS)
@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64])
def test_integer_and_boolean_features_fit(model, dtype):
    X, y = small_data(model)
    X = np.maximum(40 * X, 0).astype(dtype)
    for container in X, sparse.csr_array(X):
        assert_optimal(model.fit(container, y), X, y)
        assert model.coef_.dtype == np.float64


@each(CLASSIFIERS)
def test_labels_of_any_type_come_back_from_predict(model):
    X, y = small_data(model)
    expected, words = clone(model).fit(X, y), np.array(["no", "yes"])
    for classes in words, words.astype(object), np.array([False, True]), np.array([-3.0, 7.0]):
        assert_same_model(model.fit(X, classes[y]), expected)
        assert_array_equal(model.predict(X), classes[expected.predict(X)])
    for series in pd.Series(words[y]), pd.Series(words[y], dtype="category"), pl.Series(words[y]):
        assert model.fit(X, series).classes_.tolist() == ["no", "yes"]


def test_python_strings_are_encoded_as_scikit_learn_encodes_them():
    y = np.array(["b", "", "B", "ä", "a b", "a"] * 5, dtype=object)[::-1]
    (classes, codes), expected = check_labels(y, 30), LabelEncoder().fit(y)
    assert_array_equal(classes, expected.classes_, strict=True)
    assert_array_equal(codes, expected.transform(y))


@pytest.mark.parametrize("odd", [None, pd.NA, 1, ["a"]])
def test_strings_with_another_object_among_them_are_refused(odd):
    y = np.array(["a", "b"] * 10, dtype=object)
    y[7] = odd
    with pytest.raises(TypeError, match=f"none missing.*{type(odd).__name__}"):
        check_labels(y, 20)


@each(ALL_MODELS)
@pytest.mark.parametrize("storage", ["C", "F", "csr", "csc"])
def test_read_only_memory_maps_fit(model, storage, tmp_path):
    X, y = noisy_data(model)
    data = stored(X, storage), y, 1.0 + np.arange(40) % 3, np.linspace(0.5, 2, 8)
    joblib.dump(data, tmp_path / "data")
    *mapped, factors = joblib.load(tmp_path / "data", mmap_mode="r")
    assert not arrays_of(mapped[0])[0].flags.writeable
    expected = clone(model).set_params(penalty_weights=data[3]).fit(*data[:3])
    assert_same_model(model.set_params(penalty_weights=factors).fit(*mapped), expected, atol=1e-9)


def test_read_only_memory_maps_fit_in_worker_processes():
    def fit(model, X, y):
        return model.fit(X, y), arrays_of(X)[0].flags.writeable

    jobs = [
        (clone(model), stored(noisy_data(model)[0], storage), noisy_data(model)[1])
        for model in ALL_MODELS.values()
        for storage in ("C", "csc")
    ]
    results = joblib.Parallel(n_jobs=2, max_nbytes=1)(joblib.delayed(fit)(*job) for job in jobs)
    for (fitted, was_writeable), (_, X, y) in zip(results, jobs, strict=True):
        assert not was_writeable
        assert_optimal(fitted, X, y)


@each(ESTIMATORS)
def test_a_refit_on_an_array_forgets_the_feature_names(model):
    X, y = small_data(model)
    assert not hasattr(model.fit(FRAMES["pandas"](X), y).fit(X, y), "feature_names_in_")


@each(ALL_MODELS)
def test_penalty_weights_that_name_the_columns_in_another_order_warn(model):
    X, y = small_data(model)
    frame, weights = pd.DataFrame(X, columns=NAMES), pd.Series([2.0, 1, 1, 1, 0.5], NAMES[::-1])
    with pytest.warns(UserWarning, match="by position"):
        labelled = variant(model, penalty_weights=weights).fit(frame, y)
    assert_same_model(labelled, variant(model, penalty_weights=weights.to_numpy()).fit(frame, y))
    variant(model, penalty_weights=weights[frame.columns]).fit(frame, y)

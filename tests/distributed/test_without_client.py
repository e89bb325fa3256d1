"""What needs no cluster: lazy predictions, and refusals."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

import sklearn_coder
from sklearn_coder import L1SVMCODER, LassoCODER, VRCODERClassifier

pytest.importorskip("distributed")
da = pytest.importorskip("dask.array")
dd = pytest.importorskip("dask.dataframe")
pd = pytest.importorskip("pandas")

LAYOUTS = {
    "dense": lambda X: da.from_array(X, ((7, 0, 593), 5)),
    "sparse": lambda X: da.from_array(X, (250, 5)).map_blocks(sparse.csr_matrix),
    "unknown sizes": lambda X: da.from_array(X, (250, -1))[da.ones(len(X), chunks=250) > 0],
    "frame": lambda X: dd.from_pandas(pd.DataFrame(X), npartitions=3),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("edges", [[0], [-1, 1]], ids=["two classes", "three classes"])
def test_a_classifier_predicts_lazily(layout, edges, data):
    X, y, weights = data
    labels = np.array(["low", "mid", "top"])[np.digitize(y, edges)]
    model, lazy = VRCODERClassifier(random_state=0).fit(X, labels), LAYOUTS[layout](X)
    for name in ("decision_function", "predict_proba", "predict_log_proba"):
        found, expected = getattr(model, name)(lazy), getattr(model, name)(X)
        assert isinstance(found, da.Array) and found.shape[1:] == expected.shape[1:]
        np.testing.assert_allclose(found.compute(), expected, atol=1e-12)
    np.testing.assert_array_equal(model.predict(lazy).compute(), model.predict(X), strict=True)
    expected = np.average(model.predict(X) == labels, weights=weights)
    found = model.sparsify().score(lazy, da.from_array(labels, 99), da.from_array(weights))
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_regressor_predicts_lazily(layout, dtype, data):
    X, y = data[0].astype(dtype), data[1]
    model, lazy = LassoCODER(0.05).fit(X, y), LAYOUTS[layout](X)
    found, expected = model.predict(lazy), X @ model.coef_ + model.intercept_
    assert isinstance(found, da.Array) and found.dtype == dtype
    r2 = 1 - np.mean((y - expected) ** 2) / y.var()
    assert model.score(lazy, da.from_array(y, 99)) == pytest.approx(r2, rel=1e-5)
    model.coef_[:] = 0
    np.testing.assert_allclose(found.compute(), expected, atol=1e-5)


def test_bad_values_are_found_only_when_the_prediction_is_computed(data):
    X, y, _ = data
    model = LassoCODER().fit(X, y)
    X[450, 3] = np.nan
    lazy = model.predict(da.from_array(X, (200, -1)))
    assert lazy.chunks == ((200, 200, 200),)
    with pytest.raises(ValueError, match="Input X contains NaN"):
        lazy.compute()


def test_predictions_check_the_features_at_once(data):
    X, y, _ = data
    with pytest.raises(ValueError, match="X has 11 features"):
        LassoCODER().fit(X, y).predict(da.from_array(X[:, 1:]))
    frame = pd.DataFrame(X, columns=list("abcdefghijkl"))
    with pytest.raises(ValueError, match="feature names should match"):
        LassoCODER().fit(frame, y).predict(dd.from_pandas(frame.iloc[:, ::-1], npartitions=2))


def test_a_vector_is_refused_as_x(data):
    X, y, _ = data
    model = LassoCODER().fit(X, y)
    for vector in (da.from_array(y), dd.from_pandas(pd.Series(y), npartitions=2)):
        with pytest.raises(ValueError, match="Expected a 2D"):
            model.fit(vector, y)
        with pytest.raises(ValueError, match="Expected a 2D"):
            model.predict(vector)


def test_a_fit_without_a_client_says_to_start_one(data):
    with pytest.raises(ValueError, match=r"needs a running distributed\.Client"):
        L1SVMCODER().fit(da.from_array(data[0]), data[1] > 0)


@pytest.mark.parametrize(
    "name", ["LassoCODERCV", "ElasticNetCODERCV", "L1SVMCODERCV", "lasso_path", "enet_path"]
)
def test_cross_validation_and_paths_say_what_to_use_without_computing_x(name, data):
    def fail(block):
        raise AssertionError("X was computed")

    X = da.from_array(data[0]).map_blocks(fail, meta=np.empty((0, 0)))
    public = getattr(sklearn_coder, name)
    with pytest.raises(TypeError, match=r"does not take Dask input.*warm_start=True"):
        (public().fit if name.endswith("CV") else public)(X, 1.0 * (data[1] > 0))


def test_a_fit_in_memory_never_imports_dask():
    code = (
        "import sys, sklearn_coder\n"
        "X, y = [[0.0], [1.0]], [0, 1]\n"
        "sklearn_coder.L1SVMCODER().fit(X, y).score(X, y)\n"
        "assert not {'dask', 'distributed'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)

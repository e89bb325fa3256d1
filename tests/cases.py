"""The estimators and the small data sets that many tests share."""

import gc
import weakref

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin, clone, is_classifier

import sklearn_coder
from sklearn_coder import (
    L1SVMCODER,
    L1SVMCODERCV,
    ElasticNetCODER,
    ElasticNetCODERCV,
    LassoCODER,
    LassoCODERCV,
    LinearSVCCODER,
    QuantileCODER,
    VRCODERClassifier,
)
from sklearn_coder.kernels.lines import Lines
from sklearn_coder.kernels.quadratic import ResidualQuadratic
from sklearn_coder.solvers.quadratic import bounds


class PathEnd(RegressorMixin, BaseEstimator):
    """The last model of `enet_path`, or of `lasso_path`, so that paths share the same tests."""

    fit_intercept, intercept_ = False, 0.0

    def __init__(
        self, alpha=0.1, l1_ratio=1.0, positive=False, penalty_weights=None, tol=1e-4,
        max_iter=1000, polish=True, selection="cyclic", random_state=None,
    ):  # fmt: skip
        vars(self).update({name: value for name, value in locals().items() if name != "self"})

    def fit(self, X, y, sample_weight=None, check_input=True):
        settings = self.get_params() | {"sample_weight": sample_weight, "check_input": check_input}
        alpha, path = settings.pop("alpha"), sklearn_coder.enet_path
        if self.l1_ratio == 1:
            path = sklearn_coder.lasso_path
            del settings["l1_ratio"]
        _, coefs, gaps = path(X, y, alphas=[3 * alpha, alpha], **settings)
        self.coef_, self.dual_gap_, self.path_gaps_ = coefs[:, -1], gaps[-1], gaps
        return self


#: Every estimator that solves one given problem, and every method behind them.
MODELS = {
    "elastic_net": ElasticNetCODER(alpha=0.1),
    "lasso": LassoCODER(alpha=0.1, precompute=False),
    "quantile": QuantileCODER(quantile=0.3, alpha=0.02),
    "svm": L1SVMCODER(),
    "svm_l2": L1SVMCODER("l2"),
    "svm_squared": L1SVMCODER(loss="squared_hinge"),
    "linear_svc": LinearSVCCODER(),
    "vr": VRCODERClassifier(random_state=0),
    "vr_hinge": VRCODERClassifier(loss="hinge", random_state=0),
}
CV_MODELS = {
    "lasso_cv": LassoCODERCV(alphas=4, eps=0.03, cv=2),
    "elastic_net_cv": ElasticNetCODERCV(alphas=4, eps=0.03, cv=2),
    "svm_cv": L1SVMCODERCV(Cs=3, cv=2),
}
PATHS = {"lasso_path": PathEnd(), "enet_path": PathEnd(l1_ratio=0.5)}
ESTIMATORS = MODELS | CV_MODELS
ALL_MODELS = ESTIMATORS | PATHS
REGRESSORS = [name for name, model in ALL_MODELS.items() if not is_classifier(model)]
CLASSIFIERS = [name for name, model in ALL_MODELS.items() if is_classifier(model)]
LEAST_SQUARES = [name for name in REGRESSORS if name != "quantile"]
PUBLIC_ESTIMATORS = [
    item for item in map(vars(sklearn_coder).get, sklearn_coder.__all__) if hasattr(item, "fit")
]

STORAGES = ["C", "F", "csr", "csc", "csr64", "csc64"]
ROW_STORAGES = ["C", "csr", "csr64"]


def each(names):
    """Run a test once per named estimator, which the `model` fixture then makes."""
    return pytest.mark.parametrize("model", list(names), indirect=True)


def variant(model, **settings):
    return clone(model).set_params(**settings)


def at_strength(model, value):
    """A copy with this alpha or C, which for a CV estimator is then its whole grid."""
    settings = model.get_params()
    (name,) = {"alpha", "C", "alphas", "Cs"} & settings.keys()
    if name.endswith("s"):
        return variant(model, **{name: [value]}, eps=type(model)().eps)
    return variant(model, **{name: value})


def stored(X, storage, dtype=np.float64):
    """A copy of X in one of `STORAGES`, where "64" is the width of the indices."""
    if storage in ("C", "F"):
        return np.array(X, dtype=dtype, order=storage)
    X = sparse.coo_array(np.asarray(X, dtype=dtype)).asformat(storage[:3])
    index_type = np.int64 if storage.endswith("64") else np.int32
    X.indices, X.indptr = X.indices.astype(index_type), X.indptr.astype(index_type)
    return X


def lines_of(X, storage, dtype=np.float64):
    """The rows of X as the kernels take them, from one of `ROW_STORAGES`."""
    X = stored(X, storage, dtype)
    return Lines(*X.shape, *(arrays_of(X) if sparse.issparse(X) else [X.reshape(-1)]))


def ridge_model(X, y, x, storage="csr", dtype=np.float64, l1=0.0):
    """|X x - y|^2 / 2 + |x|^2 / 2 + l1 |x|, which changes x in place."""
    d = X.shape[1]
    terms = X.T @ (X @ x - y), x, (X**2).sum(axis=0), np.full(d, l1), np.ones(d)
    lines = lines_of(X.T, storage, dtype)
    return ResidualQuadratic(lines, np.arange(d), np.zeros(d), 0, *terms, *bounds(d, False))


def random_matrix(n, d, dtype=np.float64, density=0.4):
    """A float64 matrix that `dtype` holds exactly, with an empty row and an empty column."""
    random = np.random.RandomState(1)
    X = random.randn(n, d) * (random.rand(n, d) < density)
    X[n // 2] = X[:, d // 2] = 0
    return X.astype(dtype).astype(float)


def arrays_of(X):
    return [X.data, X.indices, X.indptr] if sparse.issparse(X) else [X]


def target_for(model, y):
    return (y > 0).astype(int) if is_classifier(model) else y


def small_data(model=None):
    """30 samples of 5 features, with labels if `model` is a classifier."""
    random = np.random.RandomState(0)
    X = random.randn(30, 5)
    y = X @ [1, 2, 0, 0, -1] + 0.1 * random.randn(30)
    return X, y if model is None else target_for(model, y)


def noisy_data(model, n=40, d=8, density=0.5, seed=0):
    """Correlated, uncentred columns with many zeros. float32 holds every entry exactly."""
    random = np.random.RandomState(seed)
    X = (random.randn(n, d) + 0.7 * random.randn(n, 1) + 0.5) * (random.rand(n, d) < density)
    X = X.astype(np.float32).astype(float)
    y = X @ (random.randn(d) * (np.arange(d) % 3 == 0)) + 0.7 * random.randn(n)
    return X, target_for(model, y - np.quantile(y, 0.4))


def three_classes(n=45, d=6):
    random = np.random.RandomState(0)
    X = random.randn(n, d) * (random.rand(n, d) < 0.7)
    return X, (X[:, :3] + 0.5 * random.randn(n, 3)).argmax(axis=1)


def calls_of(monkeypatch, owner, name):
    """A list that gets the arguments of each call of that function or method."""
    calls, function = [], getattr(owner, name)

    def record(*args):
        calls.append(args)
        return function(*args)

    monkeypatch.setattr(owner, name, record)
    return calls


def assert_same_model(first, second, atol=0.0):
    np.testing.assert_allclose(first.coef_, second.coef_, rtol=0, atol=atol, equal_nan=False)
    np.testing.assert_allclose(first.intercept_, second.intercept_, rtol=0, atol=atol)


def assert_lets_go_of_the_data(model, storage, fit):
    X, y = noisy_data(model)
    X = stored(X, storage)
    alive = [weakref.ref(a if a.base is None else a.base) for a in (*arrays_of(X), y)]
    fit(X, y)
    del X, y
    gc.collect()
    assert all(reference() is None for reference in alive)

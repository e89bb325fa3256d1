"""Each estimator against the one of scikit-learn's that it replaces."""

import inspect

import numpy as np
import pytest
from cases import assert_same_model, noisy_data, three_classes
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model, svm

import sklearn_coder as coder

ESTIMATORS = [
    (coder.LassoCODER, linear_model.Lasso),
    (coder.ElasticNetCODER, linear_model.ElasticNet),
    (coder.LassoCODERCV, linear_model.LassoCV),
    (coder.ElasticNetCODERCV, linear_model.ElasticNetCV),
    (coder.QuantileCODER, linear_model.QuantileRegressor),
    (coder.LinearSVCCODER, svm.LinearSVC),
]
FUNCTIONS = [(coder.lasso_path, linear_model.lasso_path), (coder.enet_path, linear_model.enet_path)]
#: Defaults that mean the same, or only choose a method, as (name, scikit-learn's, ours).
EQUIVALENT = [
    ("precompute", False, "auto"),
    ("alphas", None, 100),
    ("alphas", "warn", 100),
    ("n_alphas", 100, None),
    ("n_alphas", "deprecated", None),
]


def assert_extends(ours, theirs):
    """Any call of `theirs` is a call of `ours` with the same meaning."""
    ours, theirs = inspect.signature(ours).parameters, inspect.signature(theirs).parameters
    for name, their in theirs.items():
        our = ours[name]
        assert our.kind == their.kind, name
        assert our.default == their.default or (name, their.default, our.default) in EQUIVALENT
    # scikit-learn is dropping n_alphas, a keyword, so it has no place in the order.
    order = [name for name in theirs if name != "n_alphas"]
    assert [name for name in ours if name != "n_alphas"][: len(order)] == order


@pytest.mark.parametrize(("ours", "theirs"), ESTIMATORS + FUNCTIONS)
def test_arguments_have_the_same_names_order_and_defaults(ours, theirs):
    assert_extends(ours, theirs)


@pytest.mark.parametrize(("ours", "theirs"), ESTIMATORS)
def test_every_method_is_there_with_the_same_arguments(ours, theirs):
    for name in dir(theirs):
        if not name.startswith("_"):
            assert name in dir(ours)
            if inspect.isfunction(getattr(theirs, name)):
                assert_extends(getattr(ours, name), getattr(theirs, name))


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize(("ours", "theirs"), ESTIMATORS)
def test_every_fitted_attribute_is_there_with_the_same_shape_and_type(ours, theirs, fit_intercept):
    X, y = noisy_data(ours())
    X = pytest.importorskip("pandas").DataFrame(X, columns=list("abcdefgh"))
    ours, theirs = (cls(fit_intercept=fit_intercept).fit(X, y) for cls in (ours, theirs))
    fitted = {name for name in vars(theirs) if name.endswith("_")}
    extra = {name for name in vars(ours) if name.endswith("_")} - fitted
    assert extra | {"dual_gap_"} == {"dual_gap_", "n_passes_", "history_"}
    for name in fitted:
        our, their = (np.asarray(getattr(model, name)) for model in (ours, theirs))
        assert (our.shape, our.dtype.kind) == (their.shape, their.dtype.kind), name


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("ours", "theirs", "settings"),
    [
        (*ESTIMATORS[0], {"alpha": 0.05}),
        (*ESTIMATORS[0], {"alpha": 0.05, "positive": True, "fit_intercept": False}),
        (*ESTIMATORS[1], {"alpha": 0.05, "l1_ratio": 0.3}),
        (*ESTIMATORS[2], {}),
        (*ESTIMATORS[3], {}),
        (*ESTIMATORS[4], {"alpha": 0.02, "quantile": 0.33}),
        (*ESTIMATORS[5], {}),
        (*ESTIMATORS[5], {"penalty": "l1", "C": 0.3}),
        (*ESTIMATORS[5], {"loss": "hinge", "intercept_scaling": 3.0}),
        (*ESTIMATORS[5], {"class_weight": {0: 2.0}, "fit_intercept": False}),
    ],
)
def test_results_match_at_a_tight_tol(ours, theirs, settings, weighted):
    X, y = noisy_data(ours())
    weights = np.random.RandomState(0).uniform(0.5, 2, len(y)) if weighted else None
    theirs = theirs(**settings)
    if "tol" in theirs.get_params():
        theirs.set_params(tol=1e-10, max_iter=1_000_000, random_state=0)
    ours, theirs = ours(**settings, tol=1e-11).fit(X, y, weights), theirs.fit(X, y, weights)
    assert_same_model(ours, theirs, atol=2e-5)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-4)


@pytest.mark.parametrize("class_weight", [None, "balanced", {1: 3.0}])
@pytest.mark.parametrize("dual", ["auto", True, False])
def test_several_classes_match_linear_svc_whatever_dual_is(class_weight, dual):
    X, y = three_classes()
    ours = coder.LinearSVCCODER(dual=dual, class_weight=class_weight, tol=1e-12).fit(X, y)
    theirs = svm.LinearSVC(dual=False, class_weight=class_weight, tol=1e-10).fit(X, y)
    assert_same_model(ours, theirs, atol=1e-5)


def test_several_targets_and_sparse_coefficients_match_lasso():
    X, y = noisy_data(coder.LassoCODER())
    Y = np.column_stack([y, X[:, 1] - y])
    ours = coder.LassoCODER(0.1, tol=1e-12).fit(X, Y, check_input=False)
    theirs = linear_model.Lasso(0.1, tol=1e-12).fit(X, Y)
    assert_same_model(ours, theirs, atol=1e-7)
    assert type(ours.sparse_coef_) is type(theirs.sparse_coef_)
    assert_allclose(ours.sparse_coef_.toarray(), theirs.coef_, atol=1e-7)


def test_sparsify_and_densify_keep_the_predictions():
    X, y = three_classes()
    model = coder.LinearSVCCODER("l1", C=0.1).fit(X, y)
    coef, scores = model.coef_, model.decision_function(X)
    assert type(model.sparsify().coef_) is type(svm.LinearSVC().fit(X, y).sparsify().coef_)
    assert_allclose(model.decision_function(X), scores)
    assert_array_equal(model.densify().coef_, coef)


def test_crammer_singer_is_refused_with_what_to_use():
    with pytest.raises(ValueError, match=r"crammer_singer.*not supported.*'ovr'"):
        coder.LinearSVCCODER(multi_class="crammer_singer").fit(*three_classes())

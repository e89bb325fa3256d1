"""Fitted attributes, warm starts, and life inside scikit-learn's tools."""

import inspect
import pickle
import pickletools
import re

import numpy as np
import pytest
from cases import (
    CLASSIFIERS,
    ESTIMATORS,
    MODELS,
    PUBLIC_ESTIMATORS,
    STORAGES,
    assert_lets_go_of_the_data,
    assert_same_model,
    each,
    noisy_data,
    small_data,
    stored,
    three_classes,
    variant,
)
from numpy.testing import assert_allclose, assert_array_equal
from reference import assert_optimal, values
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet, Lasso, LogisticRegression, QuantileRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import sklearn_coder
from sklearn_coder import L1SVMCODER, VRCODERClassifier

PLAIN_CLASSIFIERS = [name for name in CLASSIFIERS if name in MODELS]


@pytest.mark.parametrize(
    ("model", "peer"),
    [
        ("elastic_net", ElasticNet()),
        ("lasso", Lasso()),
        ("quantile", QuantileRegressor()),
        ("linear_svc", LinearSVC()),
        ("svm", LogisticRegression()),
        ("vr", LogisticRegression()),
    ],
    indirect=["model"],
)
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_attributes_have_scikit_learns_shapes(model, peer, fit_intercept):
    X, y = three_classes()
    targets = [y, y == 0] if is_classifier(model) else [X[:, 0]]
    targets += [X[:, :1], X[:, :2]] if isinstance(peer, ElasticNet) else []
    for target in targets:
        ours, theirs = (
            variant(e, fit_intercept=fit_intercept).fit(X, target) for e in (model, peer)
        )
        assert ours.coef_.shape == theirs.coef_.shape
        assert np.shape(ours.intercept_) == np.shape(theirs.intercept_)
        assert ours.predict(X).shape == theirs.predict(X).shape
        assert type(ours.n_iter_) is (list if isinstance(theirs.n_iter_, list) else int)


@each(ESTIMATORS)
def test_history_follows_the_fit_to_its_reported_end(model):
    X, y = noisy_data(model, d=20)
    history = model.set_params(polish=False, tol=1e-7).fit(X, y).history_
    assert history.dtype.names == ("passes", "objective", "gap")
    assert len(history) == model.n_iter_ > 1
    assert (np.diff(history["passes"]) > 0).all()
    assert (np.diff(history["objective"]) <= 1e-12).all()
    assert (np.diff(history["gap"]) <= 1e-12).all()
    assert (history["passes"][-1], history["gap"][-1]) == (model.n_passes_, model.dual_gap_)
    assert_allclose(history["objective"][-1], values(model, X, y), rtol=1e-10)


@each(PLAIN_CLASSIFIERS)
def test_several_classes_report_one_solve_each(model):
    model.fit(*three_classes())
    assert model.dual_gap_.shape == model.n_passes_.shape == (3,)
    assert [history["gap"][-1] for history in model.history_] == model.dual_gap_.tolist()
    assert model.n_iter_ == max(map(len, model.history_))


def test_only_the_log_loss_gives_probabilities_and_they_sum_to_one():
    X, y = three_classes()
    model = VRCODERClassifier(random_state=0).fit(X, y)
    assert_allclose(model.predict_proba(1e4 * X).sum(axis=1), 1)
    assert np.isfinite(model.predict_log_proba(1e4 * X)).all()
    assert_array_equal(model.predict_proba(X).argmax(axis=1), model.predict(X))
    assert not hasattr(VRCODERClassifier(loss="hinge"), "predict_proba")


@each(MODELS)
def test_verbose_prints_a_line_per_round(model, capsys):
    X, y = noisy_data(model.set_params(polish=False))
    model.fit(X, y)
    assert capsys.readouterr().out == ""
    model.set_params(verbose=1).fit(X, y)
    rounds = re.findall(r"^round (\d+): objective .*gap", capsys.readouterr().out, re.MULTILINE)
    assert rounds == [str(k + 1) for k in range(model.n_iter_)]


@each(MODELS)
def test_missing_tol_warns_once_at_the_callers_line(model):
    with pytest.warns(ConvergenceWarning, match="gap.*max_iter") as caught:
        model.set_params(max_iter=1, tol=1e-12, polish=False).fit(*noisy_data(model))
    assert [warning.filename for warning in caught] == [__file__]


@each(MODELS)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_warm_start_on_the_same_data_has_nothing_left_to_do(model, dtype):
    X, y = noisy_data(model)
    X = np.column_stack([X, np.full(40, 3.0)]).astype(dtype)
    cold = clone(model).fit(X, y)
    assert_same_model(model.set_params(warm_start=True).fit(X, y), cold)
    assert model.fit(X, y).n_iter_ <= 1
    assert model.n_passes_ < cold.n_passes_
    assert_optimal(model, X, y)


@each(MODELS)
@pytest.mark.parametrize("rows", [40, 25])
def test_a_warm_start_on_new_data_converges_and_spares_the_old_coefficients(model, rows):
    X, y = noisy_data(model)
    old = model.set_params(warm_start=True).fit(X, y).coef_
    copy = old.copy()
    X, y = noisy_data(model, n=rows, seed=1)
    X[:, np.abs(old).argmax()] = 2
    assert_optimal(model.fit(X, y), X, y)
    assert_array_equal(old, copy)


@each(MODELS)
def test_a_warm_start_with_another_shape_names_the_cause(model):
    X, y = three_classes()
    model.set_params(warm_start=True).fit(X, y)
    with pytest.raises(ValueError, match=r"warm_start.*features"):
        model.fit(X[:, :4], y)
    if is_classifier(model) or isinstance(model, sklearn_coder.ElasticNetCODER):
        with pytest.raises(ValueError, match=r"warm_start.*(classes|targets)"):
            model.fit(X, y > 0 if is_classifier(model) else X[:, :2])


@each(ESTIMATORS)
def test_a_failed_fit_keeps_the_last_model(model):
    X, y = small_data(model)
    expected = model.fit(X, y).predict(X)
    with pytest.raises(ValueError, match="sample_weight"):
        model.fit(X[:, :3], y + 5, np.zeros(30))
    assert_array_equal(model.predict(X), expected)


@each(ESTIMATORS)
@pytest.mark.parametrize("storage", ["C", "csc"])
def test_a_fitted_model_holds_no_reference_to_the_data(model, storage):
    assert_lets_go_of_the_data(model, storage, model.fit)


@each(ESTIMATORS)
def test_a_model_pickles_as_plain_arrays(model):
    X, y = small_data(model)
    stream = pickle.dumps(model.fit(X, y), protocol=3)
    names = {name for code, name, _ in pickletools.genops(stream) if code.name == "GLOBAL"}
    assert len({name for name in names if not name.startswith("numpy")}) == 1
    assert_array_equal(pickle.loads(stream).predict(X), model.predict(X))


@each(ESTIMATORS)
def test_a_grid_search_over_a_pipeline_is_the_same_in_two_processes(model):
    X, y = small_data(model)
    pipeline = make_pipeline(StandardScaler(), model)
    grid = {f"{pipeline.steps[-1][0]}__penalty_weights": [np.full(5, 1e3), np.ones(5)]}
    serial, parallel = (
        GridSearchCV(pipeline, grid, cv=2, n_jobs=n_jobs, error_score="raise").fit(X, y)
        for n_jobs in (1, 2)
    )
    assert_array_equal(*(search.cv_results_["mean_test_score"] for search in (serial, parallel)))
    assert parallel.score(X, y) > 0.8


def documented(item, section):
    """The entries of one section of a numpydoc docstring, as a dict from name to type."""
    text = re.search(
        rf"^{section}\n-+\n(.*?)(\n\n[\w ]+\n---|\Z)", inspect.getdoc(item), re.S | re.M
    )
    return dict(re.findall(r"^\**(\w+) : (.*)$", text[1], re.M)) if text else {}


@pytest.mark.parametrize(
    "item",
    [*PUBLIC_ESTIMATORS, sklearn_coder.lasso_path, sklearn_coder.enet_path]
    + [estimator.fit for estimator in PUBLIC_ESTIMATORS],
)
def test_docstrings_match_signatures(item):
    parameters = {k: v for k, v in inspect.signature(item).parameters.items() if k != "self"}
    entries = documented(item, "Parameters")
    assert list(entries) == list(parameters)
    for name, parameter in parameters.items():
        if parameter.default is not parameter.empty:
            assert eval(entries[name].partition("default=")[2]) == parameter.default, name


@each(ESTIMATORS)
def test_documented_attributes_are_the_fitted_ones(model):
    sections = (documented(cls, "Attributes") for cls in type(model).__mro__)
    entries = next(filter(None, sections)).keys() - {"feature_names_in_"}
    model.fit(*small_data(model))
    assert {name for name in vars(model) if re.fullmatch(r"[a-zA-Z]\w*_", name)} <= entries
    assert all(hasattr(model, name) for name in entries)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("is_sparsified", [False, True])
def test_float32_scores_keep_what_is_left_of_terms_that_cancel(storage, classes, is_sparsified):
    # Whole numbers, in more rows than are converted at a time.
    X = np.random.default_rng(0).integers(1, 100, (30_000, 3))
    X[:, 2] = X[:, 0]
    model = L1SVMCODER().fit(stored(X[:30], storage, np.float32), np.arange(30) % classes)
    model.coef_[:], model.intercept_[:] = [1e9, 1, -1e9], 0.5
    model = model.sparsify() if is_sparsified else model
    scores = model.decision_function(stored(X, storage, np.float32))
    assert scores.dtype == np.float32
    assert not (scores.T - X[:, 1] - 0.5).any()

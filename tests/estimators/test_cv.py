import numpy as np
import pytest
from cases import CV_MODELS, assert_same_model, each, noisy_data, stored, three_classes, variant
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNetCV, LassoCV
from sklearn.metrics import get_scorer
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    ShuffleSplit,
    StratifiedKFold,
    TimeSeriesSplit,
    cross_validate,
)
from sklearn.svm import l1_min_c

from sklearn_coder import (
    L1SVMCODER,
    L1SVMCODERCV,
    ElasticNetCODERCV,
    LassoCODER,
    LassoCODERCV,
    lasso_path,
)

TIGHT = {"tol": 1e-13, "max_iter": 100_000}
ROWS = np.arange(40)
SPLITTERS = {
    "shuffled": ShuffleSplit(3, train_size=0.4, random_state=0),
    "time": TimeSeriesSplit(2),
    "masks": [(~test, test) for test in (ROWS % 3 == 0, ROWS % 3 == 1)],
    "repeats": [(np.r_[ROWS[:25], 3, 3, 7], [39, 30, 30, -2, 26])],
}


def table(model):
    return model.scores_ if isinstance(model, L1SVMCODERCV) else model.mse_path_


def grid(model):
    return model.Cs_ if isinstance(model, L1SVMCODERCV) else model.alphas_


def assert_twins(ours, theirs):
    assert ours.mse_path_.shape == theirs.mse_path_.shape
    assert ours.alphas_.shape == theirs.alphas_.shape
    assert_allclose(ours.alphas_, theirs.alphas_, rtol=1e-10)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-5)
    assert ours.alpha_ == pytest.approx(theirs.alpha_, rel=1e-10)
    assert getattr(ours, "l1_ratio_", None) == getattr(theirs, "l1_ratio_", None)
    assert_same_model(ours, theirs, atol=1e-6)


@pytest.mark.parametrize("storage", ["C", "F", "csr", "csc"])
@pytest.mark.parametrize(("n", "d"), [(60, 5), (30, 40)])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_a_weighted_lasso_is_scikit_learns(storage, n, d, fit_intercept):
    X, y = noisy_data(LassoCODER(), n, d, density=0.25)
    weights = np.random.RandomState(0).randint(4, size=n).astype(float)
    settings = {"eps": 0.05, "cv": 3, "fit_intercept": fit_intercept, **TIGHT}
    ours = LassoCODERCV(**settings).fit(stored(X, storage), y, weights)
    assert_twins(ours, LassoCV(**settings).fit(X, y, weights))


@pytest.mark.parametrize("cv", SPLITTERS.values(), ids=SPLITTERS)
@pytest.mark.parametrize(
    "settings",
    [
        {"l1_ratio": [0.2, 0.9], "eps": 0.05},
        {"l1_ratio": [0.2, 0.9], "alphas": [0.01, 0.3, 0.1], "positive": True},
        {"alphas": [0.1]},
    ],
)
def test_an_elastic_net_is_scikit_learns_under_any_splitter(cv, settings):
    X, y = noisy_data(LassoCODER(), d=4)
    settings = {"cv": cv, **settings, **TIGHT}
    assert_twins(ElasticNetCODERCV(**settings).fit(X, y), ElasticNetCV(**settings).fit(X, y))


def test_n_alphas_from_older_code_sizes_the_grid():
    X, y = noisy_data(LassoCODER())
    old, new = LassoCODERCV(n_alphas=7, alphas=None).fit(X, y), LassoCODERCV(alphas=7).fit(X, y)
    assert_array_equal(old.mse_path_, new.mse_path_)


def test_penalty_weights_are_a_rescaling_of_the_columns():
    X, y = noisy_data(LassoCODER())
    factors = np.linspace(0.5, 3, X.shape[1])
    ours = LassoCODERCV(penalty_weights=factors, **TIGHT).fit(X, y)
    ours.coef_ = ours.coef_ * factors
    assert_twins(ours, LassoCV(**TIGHT).fit(X / factors, y))


@each(CV_MODELS)
def test_whole_weights_give_the_grid_and_scores_of_repeated_rows(model):
    X, y = noisy_data(model)
    weights, part = np.random.RandomState(0).randint(10, size=len(y)), ROWS % 2
    repeated = np.repeat(ROWS, weights)

    def fit(rows, weights):
        cv = [(part[rows] != k, part[rows] == k) for k in range(2)]
        return variant(model, cv=cv, tol=1e-9).fit(X[rows], y[rows], weights)

    weighted, copies = fit(ROWS, weights), fit(repeated, None)
    assert_allclose(grid(weighted), grid(copies), rtol=1e-7)
    assert_allclose(table(weighted), table(copies), rtol=1e-4)


@each(CV_MODELS)
def test_groups_reach_the_splitter_through_metadata_routing(model):
    (X, y), groups = noisy_data(model), ROWS % 5
    expected = variant(model, cv=list(GroupKFold(3).split(X, y, groups))).fit(X, y, 1.0 + groups)
    model.set_params(cv=GroupKFold(3))
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        model.fit(X, y, groups=groups)
    with config_context(enable_metadata_routing=True):
        assert_array_equal(table(model.fit(X, y, 1.0 + groups, groups=groups)), table(expected))
        nested = cross_validate(model, X, y, cv=GroupKFold(2), params={"groups": ROWS % 7})
        assert np.isfinite(nested["test_score"]).all()
        with pytest.raises(TypeError, match="colours"):
            model.fit(X, y, groups=groups, colours=groups)


@each(CV_MODELS)
def test_threads_give_the_serial_result_bit_for_bit(model):
    X, y = noisy_data(model)
    serial = variant(model, cv=4, random_state=0).fit(X, y)
    threaded = variant(serial, n_jobs=2).fit(X, y)
    assert_array_equal(table(threaded), table(serial))
    assert_same_model(threaded, serial)


def test_data_in_memory_fits_under_joblibs_dask_backend():
    distributed = pytest.importorskip("dask.distributed")
    cluster = {"processes": False, "n_workers": 1, "threads_per_worker": 2}
    with distributed.Client(**cluster, protocol="inproc://", dashboard_address="127.0.0.1:0"):
        for model in CV_MODELS.values():
            X, y = noisy_data(model)
            with parallel_config(backend="dask"):
                under_dask = variant(model, n_jobs=2).fit(X, y)
            assert_array_equal(table(under_dask), table(clone(model).fit(X, y)))


@pytest.mark.parametrize("fit", [LassoCODERCV().fit, L1SVMCODERCV().fit, lasso_path])
def test_dask_input_is_refused_without_being_computed(fit):
    array = pytest.importorskip("dask.array")

    def fail(block):
        raise AssertionError("X was computed")

    X = array.ones((40, 3), chunks=20).map_blocks(fail, meta=np.empty((0, 0)))
    with pytest.raises(TypeError, match=r"Dask.*LassoCODER"):
        fit(X, ROWS % 2)


@each(CV_MODELS)
@pytest.mark.parametrize(
    ("cv", "weights", "cause"),
    [
        ([(ROWS[:30], [40])], None, "Fold 0 of cv does not index"),
        ([(ROWS[:30], [])], None, "test set of fold 0"),
        (KFold(2), 1.0 * (ROWS < 20), "training set of fold 0"),
        ([], None, "no folds"),
    ],
)
def test_a_useless_split_is_named_and_the_last_model_stays(model, cv, weights, cause):
    X, y = noisy_data(model)
    coef, values = model.fit(X, y).coef_, grid(model)
    with pytest.raises(ValueError, match=cause):
        model.set_params(cv=cv).fit(2 * X, y, weights)
    assert model.coef_ is coef
    assert grid(model) is values


@each(CV_MODELS)
def test_folds_that_miss_tol_warn(model):
    with pytest.warns(ConvergenceWarning) as caught:
        model.set_params(max_iter=1, tol=1e-14, polish=False).fit(*noisy_data(model))
    assert "folds did not converge" in str(caught[0].message)
    assert caught[0].filename == __file__


@each(CV_MODELS)
def test_verbose_prints_each_fold_and_each_round_of_the_last_fit(model, capsys):
    model.set_params(verbose=1).fit(*noisy_data(model))
    lines = capsys.readouterr().out.splitlines()
    assert [line[:6] for line in lines[:2]] == ["fold 0", "fold 1"]
    assert len(lines) == 2 + model.n_iter_


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (ElasticNetCODERCV(l1_ratio=[0.5, 2]), "l1_ratio must be from 0 to 1"),
        (ElasticNetCODERCV(l1_ratio=[0, 1]), "l1_ratio=0"),
        (LassoCODERCV(alphas=[1, -1]), "alphas must be 0 or more"),
        (L1SVMCODERCV(Cs=[0, 1]), "Cs must be above 0"),
        (L1SVMCODERCV("l2"), "Pass the values as Cs"),
        (L1SVMCODERCV(scoring="luck"), "luck"),
        (L1SVMCODERCV(Cs=[1], scoring=lambda model, X, y: np.nan), "NaN"),
        (L1SVMCODERCV(Cs=[1], scoring=lambda model, X, y: {"a": 1}), "one number"),
    ],
)
def test_a_bad_grid_or_scorer_is_named(model, cause):
    with pytest.raises(ValueError, match=cause):
        model.fit(*noisy_data(model))


def test_a_fold_that_trains_on_one_class_is_named():
    X, y = noisy_data(L1SVMCODERCV())
    splits = [(np.arange(30), np.arange(30, 40)), (np.flatnonzero(y), np.flatnonzero(1 - y))]
    with pytest.raises(ValueError, match="training set of fold 1 has fewer than 2 classes"):
        L1SVMCODERCV(cv=splits).fit(X, y)


def largest_empty_C_by_lp(X, y, weights, factors, fit_intercept):
    """Of the optimal duals without penalised features, the one whose strongest pull is least."""
    signed = np.column_stack([X, np.full(len(y), float(fit_intercept))]).T * np.where(y, 1, -1)
    factors, box = np.append(factors, 0), [(0, weight) for weight in weights]
    free, pulls = signed[factors == 0], signed[factors > 0] / factors[factors > 0, None]
    ones, zeros = np.ones(len(y)), np.zeros(len(free))
    least_loss = -linprog(-ones, A_eq=free, b_eq=zeros, bounds=box).fun
    result = linprog(
        np.append(0 * ones, 1),
        A_ub=np.column_stack([np.vstack([pulls, -pulls]), -np.ones(2 * len(pulls))]),
        b_ub=np.zeros(2 * len(pulls)),
        A_eq=np.column_stack([np.vstack([free, ones]), np.zeros(len(free) + 1)]),
        b_eq=np.append(zeros, least_loss),
        bounds=[*box, (0, None)],
    )
    return 1 / result.fun


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("first_two", [[1, 1], [0.5, 3], [1, 0]])
def test_the_hinge_grid_starts_at_the_C_that_an_lp_gives(first_two, fit_intercept, seed):
    model = L1SVMCODERCV(Cs=2, eps=0.25, cv=2, fit_intercept=fit_intercept)
    X, y = noisy_data(model, seed=seed)
    weights = np.random.RandomState(seed).uniform(0.5, 2, len(y))
    factors = np.array([*first_two, *[1.0] * 6])
    model.set_params(penalty_weights=factors).fit(stored(X, ["C", "csr", "csc"][seed]), y, weights)
    expected = largest_empty_C_by_lp(X, y, weights, factors, fit_intercept)
    assert_allclose(model.Cs_, [expected, 4 * expected], rtol=1e-5)


def test_several_classes_start_where_the_first_gets_a_feature():
    X, y = three_classes()
    each_class = [largest_empty_C_by_lp(X, y == k, np.ones(45), np.ones(6), True) for k in range(3)]
    model = L1SVMCODERCV(Cs=1, cv=2).fit(X, y)
    assert_allclose(model.Cs_, [min(each_class)], rtol=1e-5)
    assert not model.coef_.any()


def test_the_squared_hinge_grid_starts_at_scikit_learns_l1_min_c():
    model = L1SVMCODERCV(loss="squared_hinge", Cs=1, cv=2, intercept_scaling=2.0)
    X, y = noisy_data(model)
    assert_allclose(model.fit(X, y).Cs_, [l1_min_c(X, y, intercept_scaling=2.0)], rtol=1e-5)


@pytest.mark.parametrize("loss", ["hinge", "squared_hinge"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"penalty": "elasticnet", "l1_ratio": 0.3},
        {"class_weight": "balanced"},
        {"penalty_weights": [1, 0, 1, 1, 1, 1, 1, 1]},
    ],
)
def test_the_model_is_empty_just_below_the_grid_and_not_just_above(loss, settings):
    X, y = noisy_data(L1SVMCODER())
    (C,) = L1SVMCODERCV(loss=loss, Cs=1, cv=2, **settings).fit(X, y).Cs_
    below, above = (
        L1SVMCODER(loss=loss, C=factor * C, tol=1e-10, **settings).fit(X, y).coef_
        * settings.get("penalty_weights", 1)
        for factor in (0.99, 1.01)
    )
    assert np.abs(below).max() < 1e-7
    assert np.abs(above).max() > 1e-4


def test_a_model_that_is_empty_at_every_C_has_a_grid_from_one():
    # The rare class lies inside the common one, so no line beats calling everything common.
    X = np.array([-3, -2, -1, 1, 2, 4, 0, 0.5])[:, None]
    model = L1SVMCODERCV(Cs=2, eps=0.1, cv=2).fit(X, [0] * 6 + [1] * 2)
    assert_allclose(model.Cs_, [1, 10])
    assert not model.coef_.any()


@pytest.mark.parametrize("storage", ["C", "csr"])
@pytest.mark.parametrize(
    ("scoring", "classes"), [(None, 2), (None, 3), ("roc_auc", 2), ("f1_macro", 3)]
)
def test_scores_and_choice_are_those_of_a_grid_search(scoring, classes, storage):
    X, y = three_classes(90)
    X, y = stored(X, storage), np.array(["a", "b", "c"])[np.minimum(y, classes - 1)]
    settings = {"loss": "squared_hinge", "class_weight": "balanced", "tol": 1e-11}
    model = L1SVMCODERCV(Cs=[3, 0.03, 0.3], cv=3, scoring=scoring, **settings).fit(X, y)
    search = GridSearchCV(L1SVMCODER(**settings), {"C": [0.03, 0.3, 3]}, cv=3, scoring=scoring)
    results = search.fit(X, y).cv_results_
    assert_allclose(model.scores_, [results[f"split{k}_test_score"] for k in range(3)])
    assert search.best_params_ == {"C": model.C_}
    assert_same_model(model, search.best_estimator_)


@pytest.mark.parametrize("scoring", ["accuracy", "balanced_accuracy"])
def test_hinge_scores_are_weighted(scoring):
    X, y = noisy_data(L1SVMCODER(), n=80)
    weights, cv = np.random.RandomState(0).rand(80), StratifiedKFold(2)
    model = L1SVMCODERCV(Cs=[0.5, 4], cv=cv, scoring=scoring, tol=1e-9).fit(X, y, weights)
    for scores, (train, test) in zip(model.scores_, cv.split(X, y), strict=True):
        for score, C in zip(scores, model.Cs_, strict=True):
            alone = L1SVMCODER(C=C, tol=1e-9).fit(X[train], y[train], weights[train])
            expected = get_scorer(scoring)(alone, X[test], y[test], sample_weight=weights[test])
            assert score == pytest.approx(expected)


def test_of_equal_scores_the_smallest_C_wins():
    model = L1SVMCODERCV(Cs=[4, 1, 2, 0.5], cv=2, scoring=lambda model, X, y: min(model.C, 1))
    assert model.fit(*noisy_data(model)).C_ == 1


@pytest.mark.parametrize(
    "model", [LassoCODERCV(alphas=[0.1, 1], eps=0.1), L1SVMCODERCV(Cs=[0.1, 1], eps=0.1)]
)
def test_eps_beside_a_given_grid_warns(model):
    with pytest.warns(UserWarning, match="eps has no effect"):
        clone(model).fit(*noisy_data(model))

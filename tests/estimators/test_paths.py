import numpy as np
import pytest
from cases import STORAGES, stored
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning

from sklearn_coder import (
    ElasticNetCODER,
    ElasticNetCODERCV,
    LassoCODER,
    LassoCODERCV,
    enet_path,
    lasso_path,
)

TIGHT = {"tol": 1e-13, "max_iter": 100_000}


def data(n=40, d=12):
    random = np.random.RandomState(0)
    X = (random.randn(n, d) + random.randn(n, 1)) * (random.rand(n, d) < 0.25)
    return X, X[:, :4] @ [2, -3, 1, 1] + 0.3 * random.randn(n)


X, y = data()


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("shape", [(40, 12), (30, 60)])
@pytest.mark.parametrize("path", [lasso_path, enet_path])
def test_the_default_path_is_scikit_learns(path, shape, storage):
    X, y = data(*shape)
    alphas, coefs, gaps = path(stored(X, storage), y, eps=0.02, **TIGHT)
    expected = getattr(linear_model, path.__name__)(X, y, eps=0.02, **TIGHT)
    assert_allclose(alphas, expected[0], rtol=1e-12)
    assert_allclose(coefs, expected[1], atol=1e-6)
    assert gaps.shape == (100,)
    assert not coefs[:, 0].any()


@pytest.mark.parametrize(
    "settings",
    [
        {"positive": True},
        {"precompute": True},
        {"precompute": False},
        {"precompute": X.T @ X, "Xy": X.T @ y},
        {"selection": "random", "random_state": 0},
        {"coef_init": np.ones(12)},
        {"l1_ratio": 0.05},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_given_alphas_are_sorted_and_solved_as_in_scikit_learn(settings):
    given = np.array([0.01, 0.5, 0.1])
    alphas, coefs, _ = enet_path(X, y, alphas=given, **settings, **TIGHT)
    assert_array_equal(alphas, [0.5, 0.1, 0.01])
    assert_array_equal(given, [0.01, 0.5, 0.1])
    assert_array_equal(settings.get("coef_init", 1), 1)
    settings = {name: value for name, value in settings.items() if name != "coef_init"}
    expected = linear_model.enet_path(X, y, alphas=given, **settings, **TIGHT)[1]
    # The gap is quadratic in the coefficients' error.
    assert_allclose(coefs, expected, atol=1e-5)


@pytest.mark.parametrize("settings", [{}, {"polish": False}, {"do_screening": False}])
def test_each_gap_bounds_the_distance_to_the_optimum(settings):
    X, y = data(30, 60)
    alphas, coefs, gaps = lasso_path(X, y, alphas=8, eps=0.02, tol=1e-2, **settings)
    best = linear_model.lasso_path(X, y, alphas=alphas, **TIGHT)[1]

    def objectives(coefs):
        return ((y[:, None] - X @ coefs) ** 2).mean(axis=0) / 2 + alphas * np.abs(coefs).sum(axis=0)

    assert (objectives(coefs) - objectives(best) <= gaps + 1e-12).all()
    assert (gaps <= 1e-2 * np.mean(y**2)).all()


@pytest.mark.parametrize(
    ("settings", "count"),
    [
        ({"alphas": 7}, 7),
        ({"n_alphas": 7}, 7),
        ({"n_alphas": 7, "alphas": None}, 7),
        ({"alphas": None}, 100),
        ({"n_alphas": "deprecated", "alphas": "warn"}, 100),
    ],
)
def test_every_versions_way_to_size_the_grid(settings, count):
    largest = np.abs(X.T @ y).max() / len(y)
    assert_allclose(lasso_path(X, y, **settings)[0], np.geomspace(largest, largest / 1e3, count))


@pytest.mark.parametrize(("name", "value"), [("n_alphas", 5), ("eps", 0.1)])
def test_the_automatic_grids_settings_beside_alphas_warn(name, value):
    with pytest.warns(UserWarning, match=f"{name} has no effect") as caught:
        assert len(lasso_path(X, y, alphas=[1, 0.1], **{name: value})[0]) == 2
    assert caught[0].filename == __file__


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("first_two", [[1, 1], [0.5, 3], [0, 0]])
def test_the_grid_starts_where_the_first_penalised_feature_enters(first_two, positive):
    factors = np.array([*first_two, *[1.0] * 10])
    settings = {"penalty_weights": factors, "positive": positive, **TIGHT}
    coefs = enet_path(X, y, alphas=2, eps=0.999, **settings)[1][factors > 0]
    assert np.abs(coefs[:, 0]).max() < 1e-10
    assert np.abs(coefs[:, 1]).max() > 1e-6


def test_weights_give_scikit_learns_weighted_lasso():
    weights = np.random.RandomState(0).rand(len(y))
    coefs = lasso_path(X, y, alphas=[0.05], sample_weight=weights, **TIGHT)[1]
    expected = linear_model.Lasso(0.05, fit_intercept=False, **TIGHT).fit(X, y, weights)
    assert_allclose(coefs[:, 0], expected.coef_, atol=1e-7)


def test_coef_init_is_where_the_first_solve_starts():
    best = linear_model.Lasso(0.05, fit_intercept=False, **TIGHT).fit(X, y).coef_
    assert_array_equal(lasso_path(X, y, alphas=[0.05], coef_init=best)[1][:, 0], best)


def test_returns_have_scikit_learns_shapes_and_types():
    for target in (y, y[:, None]):
        arguments = X.astype(np.float32), target.astype(np.float32)
        settings = {"alphas": [0.3, 0.1], "return_n_iter": True}
        *ours, rounds = lasso_path(*arguments, **settings)
        *theirs, _ = linear_model.lasso_path(*arguments, **settings)
        assert [(a.shape, a.dtype) for a in ours] == [(a.shape, a.dtype) for a in theirs]
        assert_allclose(ours[1], theirs[1], atol=1e-2)
        assert [type(count) for count in rounds] == [int, int]


def test_a_zero_target_has_scikit_learns_grid():
    alphas, coefs, _ = lasso_path(X, 0 * y)
    assert_array_equal(alphas, linear_model.lasso_path(X, 0 * y + 1e-30, tol=1)[0])
    assert not coefs.any()


def test_missing_tol_warns_once_for_the_whole_path():
    with pytest.warns(ConvergenceWarning, match=r"lasso_path .* of 5 solves") as caught:
        lasso_path(*data(30, 60), alphas=5, tol=1e-14, max_iter=1, polish=False)
    assert [warning.filename for warning in caught] == [__file__]


def test_verbose_prints_a_line_per_alpha(capsys):
    lasso_path(X, y, alphas=4)
    assert not capsys.readouterr().out
    lasso_path(X, y, alphas=4, verbose=True)
    assert len(capsys.readouterr().out.splitlines()) == 4


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"y": np.column_stack([y, y])}, "multi-task"),
        ({"Xy": X.T @ y + 1}, "Xy is not"),
        ({"Xy": np.ones(3)}, "Xy must have"),
        ({"coef_init": np.ones(3)}, "coef_init must have"),
        ({"coef_init": np.full(12, np.nan)}, "coef_init contains NaN"),
        ({"precompute": np.eye(12)}, "Gram matrix"),
        ({"alphas": [1, -1]}, "alphas must be 0 or more"),
        ({"alphas": []}, "alphas must be a list"),
        ({"alphas": [np.inf]}, "alphas contains infinity"),
        ({"l1_ratio": 0}, "l1_ratio=0"),
        ({"fit_intercept": True}, "Unexpected .*fit_intercept"),
        ({"X_offset": np.ones(12)}, "Unexpected .*X_offset"),
    ],
)
def test_what_cannot_be_honoured_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        enet_path(**{"X": X, "y": y, **settings})


def test_the_estimators_carry_their_path():
    assert LassoCODERCV().path is lasso_path
    assert linear_model.Lasso.path is linear_model.enet_path
    assert LassoCODER.path is enet_path
    assert ElasticNetCODER().path is ElasticNetCODERCV.path is enet_path

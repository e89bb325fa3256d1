"""Wide L2 SVMs converge on unscaled columns, where the dual alone crawls."""

import pickle

import numpy as np
import pytest
from reference import values
from scipy import sparse
from scipy.optimize import nnls
from sklearn import config_context, svm
from sklearn.exceptions import ConvergenceWarning
from sklearn.preprocessing import OneHotEncoder

from sklearn_coder import L1SVMCODER, LinearSVCCODER
from sklearn_coder.solvers import choose, contest

LOSSES = ["hinge", "squared_hinge"]


def census(n=1500, levels=60, fields=10, numeric=True):
    """One-hot fields, beside an age, an income and a year as they come."""
    random = np.random.default_rng(0)
    columns = random.integers(levels, size=(n, fields)) + levels * np.arange(fields)
    X = np.zeros((n, levels * fields))
    np.put_along_axis(X, columns, 1, axis=1)
    raw = random.normal(size=(n, 3))
    y = X @ random.normal(size=X.shape[1]) + raw.sum(axis=1) + random.normal(size=n) > 0
    if numeric:
        X = np.c_[X, 40 + 12 * raw[:, 0], 3e4 * np.exp(0.7 * raw[:, 1]), 2000 + 10 * raw[:, 2]]
    return sparse.csr_array(X), y


def assert_within_gap_of_gram_form(model, X, y):
    """The reference takes Newton or interior-point steps on a Gram matrix of the features."""
    settings = model.get_params() | {"tol": 1e-7, "warm_start": False, "polish": True}
    reference = type(model)(**settings | {"max_iter": 1000}).fit(X.toarray(), y)
    best = values(model, X, y, at=reference)
    assert values(model, X, y) - best <= model.dual_gap_ + 1e-10 * best
    assert model.dual_gap_ <= 1.01 * model.tol * best


@pytest.fixture
def primals(monkeypatch):
    """The primal methods that get made."""
    made = []
    for method in (choose.NewtonMethod, choose.SaddleMethod):

        def record(self, *args, start=method.__init__):
            made.append(self)
            start(self, *args)

        monkeypatch.setattr(method, "__init__", record)
    return made


@pytest.mark.parametrize("estimator", [L1SVMCODER, LinearSVCCODER])
@pytest.mark.parametrize("loss", LOSSES)
def test_raw_numbers_beside_one_hot_fields_converge(estimator, loss):
    X, y = census()
    model = estimator(penalty="l2", loss=loss, max_iter=40).fit(X, y)
    assert_within_gap_of_gram_form(model, X, y)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_huge_C_reaches_the_hard_margin(loss):
    """The gap is a tiny share of the first objective long before it is one of the last."""
    X, y = census(n=200, levels=100, fields=5)
    rows = np.c_[X.toarray(), np.ones(len(y))] * np.where(y, 1, -1)[:, None]
    # Lawson and Hanson's least-distance problem: the shortest w with rows @ w >= 1.
    target = np.append(np.zeros(rows.shape[1]), 1)
    distance = nnls(np.vstack([rows.T, np.ones(len(y))]), target, maxiter=10_000)[1]
    model = LinearSVCCODER(loss=loss, C=1e9).fit(X, y)
    assert values(model, X, y) == pytest.approx((distance**-2 - 1) / 2, rel=model.tol)


def test_far_columns_converge_without_room_for_a_gram_matrix():
    random = np.random.default_rng(0)
    X = random.normal(size=(1000, 300))
    y = X[:, :10].sum(axis=1) + random.normal(size=1000) > 0
    X[:, :3] += 1e3
    with config_context(working_memory=2):
        model = LinearSVCCODER(max_iter=40).fit(X, y)
    assert_within_gap_of_gram_form(model, sparse.csr_array(X), y)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_brisk_dual_gets_no_rival(primals, loss):
    LinearSVCCODER(loss=loss, tol=1e-8).fit(*census(numeric=False))
    assert not primals


@pytest.mark.parametrize(
    ("fields", "C", "is_primal"),
    [
        (10, 0.01, False),
        (10, 0.2, True),
        (10, 10.0, True),
        (40, 0.1, False),
        (40, 10.0, True),
        (4, 0.01, True),
    ],
)
def test_tall_data_starts_on_the_primal_if_stiff_or_in_short_rows(primals, fields, C, is_primal):
    X, y = census(n=6000, levels=1000 // fields, fields=fields, numeric=False)
    model = LinearSVCCODER(C=C).fit(X, y)
    best = values(model, X, y, at=svm.LinearSVC(C=C, tol=1e-10, dual=False).fit(X, y))
    assert values(model, X, y) - best <= model.dual_gap_ + 1e-10 * best
    assert bool(primals) == is_primal and model.n_passes_ < contest.HEAD_START


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("polish", [False, True])
def test_sides_that_change_from_the_start_reach_the_optimum(monkeypatch, primals, loss, polish):
    for name in ("HEAD_START", "LEAST_HEAD_START", "NEAR"):
        monkeypatch.setattr(contest, name, 0)
    X, y = census(numeric=False)
    model = L1SVMCODER(penalty="l2", loss=loss, polish=polish, tol=1e-8).fit(X, y)
    assert primals
    assert (np.diff(model.history_["passes"]) > 0).all()
    assert_within_gap_of_gram_form(model, X, y)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_warm_start_goes_on_with_the_side_that_won(loss):
    X, y = census()
    model = LinearSVCCODER(loss=loss, C=0.01, warm_start=True).fit(X, y)
    model = pickle.loads(pickle.dumps(model)).set_params(C=0.012).fit(X, y)
    assert model.history_["passes"][0] < contest.HEAD_START / 2
    assert_within_gap_of_gram_form(model, X, y)


def categories(noise):
    """Six one-hot fields whose levels are ever rarer, at about three samples per level."""
    random, odds = np.random.default_rng(0), 1 / np.arange(1, 151)
    X = OneHotEncoder().fit_transform(random.choice(150, (2400, 6), p=odds / odds.sum()))
    scores = X @ random.normal(size=X.shape[1])
    return X, scores + noise * scores.std() * random.normal(size=2400) > np.median(scores)


@pytest.mark.parametrize("estimator", [L1SVMCODER, LinearSVCCODER])
@pytest.mark.parametrize(("noise", "takes_primal"), [(0, False), (2, True)])
def test_noisy_labels_end_the_dual_before_its_polish(
    monkeypatch, primals, estimator, noise, takes_primal
):
    (X, y), polished, polish = categories(noise), [], contest.DualMethod.polish
    monkeypatch.setattr(contest.DualMethod, "polish", lambda *a: polished.append(1) or polish(*a))
    model = estimator(penalty="l2", loss="squared_hinge", C=2, tol=1e-7).fit(X, y)
    assert (bool(primals), not polished) == (takes_primal, takes_primal)
    assert_within_gap_of_gram_form(model, X, y)


@pytest.mark.parametrize("estimator", [L1SVMCODER, LinearSVCCODER])
@pytest.mark.parametrize(("C", "takes_primal"), [(0.01, False), (5, True)])
def test_a_hinge_with_several_free_duals_per_feature_gives_way_to_the_saddle_form(
    primals, estimator, C, takes_primal
):
    random = np.random.default_rng(0)
    X = OneHotEncoder().fit_transform(random.integers(400, size=(16_000, 4)))
    y = X @ random.normal(size=1600) + random.normal(size=16_000) > 0
    model = estimator(penalty="l2", loss="hinge", C=C, tol=1e-7).fit(X, y)
    assert bool(primals) == takes_primal
    peer = svm.LinearSVC(loss="hinge", C=C, tol=1e-3, max_iter=10**6, random_state=0).fit(X, y)
    assert values(model, X, y) <= values(model, X, y, at=peer) + model.dual_gap_


def test_a_warm_sweep_through_a_crowded_dual_matches_liblinear():
    (X, y), model = categories(2), LinearSVCCODER(tol=1e-8, warm_start=True)
    for C in (0.01, 0.3, 3, 0.01):
        peer = svm.LinearSVC(C=C, dual=False, tol=1e-10).fit(X, y)
        model.set_params(C=C).fit(X, y)
        assert values(model, X, y) == pytest.approx(values(model, X, y, at=peer), rel=1e-7)


@pytest.mark.parametrize("estimator", [L1SVMCODER, LinearSVCCODER])
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("n", [400, 1500])
@pytest.mark.usefixtures("without_secants")
def test_raw_numbers_end_the_dual_within_the_first_round(primals, estimator, loss, n):
    with pytest.warns(ConvergenceWarning):
        model = estimator(penalty="l2", loss=loss, max_iter=1, tol=1e-14).fit(*census(n))
    assert primals
    assert model.coef_.any()


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("factor", [1e3, 1e5])
@pytest.mark.parametrize("width", [800, 4000])
def test_a_few_large_rows_do_not_end_the_dual(primals, loss, factor, width):
    random = np.random.default_rng(0)
    X = sparse.random(2000, width, 12 / width, "csr", random_state=0)
    y = X @ random.normal(size=width) + random.normal(size=2000) > 0
    X.data[: X.indptr[5]] *= factor
    LinearSVCCODER(loss=loss).fit(X, y)
    assert not primals

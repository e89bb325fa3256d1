"""A column of timestamps or IDs, whose correlation is mostly rounding beside its penalty."""

import numpy as np
import pytest
from cases import calls_of, stored, target_for, variant
from reference import assert_optimal, fit_and_tell_if_warned, minima, values

from sklearn_coder import (
    L1SVMCODER,
    ElasticNetCODER,
    LinearSVCCODER,
    QuantileCODER,
    VRCODERClassifier,
)
from sklearn_coder.problem.linear import Factor
from sklearn_coder.solvers import interior, schedule, simplex

MODELS = {
    "elastic net": ElasticNetCODER(alpha=0.01),
    "ridge": ElasticNetCODER(alpha=0.01, l1_ratio=0),
    "squared hinge": LinearSVCCODER(),
    "hinge": LinearSVCCODER(loss="hinge"),
    "elastic-net hinge": L1SVMCODER(penalty="elasticnet"),
    "logistic": VRCODERClassifier(random_state=0),
}


def events(model, unit):
    """X with a start and an end in that `unit`, y, and the model's minimum if those were free."""
    random = np.random.default_rng(0)
    start, others = random.random(300), random.normal(size=(300, 4))
    plain = np.column_stack([others, 5 + start, 5 + start + 0.01 * random.random(300)])
    y = target_for(model, others.sum(axis=1) + 4 * start - 2 + random.normal(size=300))
    free = variant(model, penalty_weights=np.array([1, 1, 1, 1, 0, 0.0]))
    return plain * [1, 1, 1, 1, unit, unit], y, minima(free, plain, y)


@pytest.mark.parametrize("estimator", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("storage", ["C", "csr"])
@pytest.mark.parametrize("unit", [1e15, 1e18, 1e30])
def test_timestamps_are_certified(estimator, storage, unit):
    X, y, minimum = events(estimator, unit)
    model = variant(estimator)
    assert not fit_and_tell_if_warned(model, stored(X, storage), y)
    assert values(model, X, y) - model.dual_gap_ <= minimum * (1 + 1e-9)


@pytest.mark.parametrize("estimator", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("max_iter", [1, 3])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_an_unfinished_fit_is_forgiven_only_rounding(estimator, max_iter):
    X, y, minimum = events(estimator, 1e18)
    model = variant(estimator, max_iter=max_iter, polish=False).fit(X, y)
    assert values(model, X, y) - model.dual_gap_ <= minimum * (1 + 1e-9)


def test_the_rounding_of_a_huge_column_is_no_reason_for_steps_by_qr(monkeypatch):
    monkeypatch.setattr(simplex, "cost", lambda *_: np.inf)
    monkeypatch.setattr(schedule, "ROUND_OVERHEAD", np.inf)
    steps, by_qr = (
        calls_of(monkeypatch, interior, "solve"),
        calls_of(monkeypatch, Factor, "of_rows"),
    )
    random = np.random.default_rng(0)
    plain = random.random((300, 5))
    y = plain.sum(axis=1) + random.normal(size=300)
    X, model = plain * [1, 1, 1, 1, 1e13], QuantileCODER(alpha=1e-3, tol=1e-8)
    minimum = minima(variant(model, penalty_weights=np.array([1, 1, 1, 1, 0.0])), plain, y)
    assert values(model.fit(X, y), X, y) == pytest.approx(minimum, rel=2e-8)
    assert steps
    assert not by_qr


def in_mixed_units(seed):
    random = np.random.default_rng(seed)
    units = np.where(np.arange(300) % 3, 1, 1e11 * np.exp(random.normal(size=300)))
    units[1::3] = 1e3
    X = units[:, None] * np.exp(random.normal(size=(300, 1)) + 0.3 * random.normal(size=(300, 5)))
    totals = X.sum(axis=1) * np.exp(0.2 * random.normal(size=300))
    return X, totals > np.median(totals)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_unfinished_steps_keep_their_gain_on_rows_in_other_units():
    """Single fits are erratic, and a few stall. Without the gain the median is 45 rounds."""
    assert np.median([L1SVMCODER(C=100).fit(*in_mixed_units(k)).n_iter_ for k in range(15)]) < 38


@pytest.mark.parametrize("storage", ["csr", "csc"])
def test_a_full_float32_column_among_sparse_ones_is_not_rounded_by_its_shift(storage):
    random = np.random.default_rng(0)
    sizes, levels = np.exp(random.normal(size=300)), random.integers(20, size=300)
    y = sizes + random.normal(size=20)[levels] + random.normal(size=300) > 1
    X = np.column_stack([1e7 * sizes, np.eye(20)[levels]]).astype(np.float32)
    model = L1SVMCODER(max_iter=20)
    assert not fit_and_tell_if_warned(model, stored(X, storage, np.float32), y)
    assert_optimal(model, X, y)

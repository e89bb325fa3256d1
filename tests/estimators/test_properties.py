"""Properties that hold on any problem. Set PROPERTY_EXAMPLES to search for longer."""

import os
from dataclasses import dataclass

import numpy as np
from cases import STORAGES, arrays_of, at_strength, stored, variant
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from reference import (
    allowed_gaps,
    assert_gap_is_a_bound,
    fit_and_tell_if_warned,
    rounding,
    values,
)
from sklearn.base import clone, is_classifier

from sklearn_coder import L1SVMCODER, ElasticNetCODER, QuantileCODER, VRCODERClassifier

seeded = settings(
    max_examples=int(os.environ.get("PROPERTY_EXAMPLES", 60)),
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=[HealthCheck.too_slow],
)


def one_of(*choices):
    return st.sampled_from(choices)


@dataclass
class Case:
    model: object
    n: int
    d: int
    seed: int
    density: float
    decades: int
    weighted: bool
    storage: str
    dtype: type

    def data(self):
        """X in double precision, with entries that `dtype` holds exactly; y; and the weights."""
        random, shape = np.random.RandomState(self.seed), (self.n, self.d)
        X = (random.randn(*shape) + random.randn(self.d)) * (random.rand(*shape) < self.density)
        y = X[:, :3].sum(axis=1) + random.randn(self.n)
        weights = random.exponential(size=self.n) * (random.rand(self.n) < 0.8)
        if is_classifier(self.model):
            y = np.r_[False, True, y[2:] > np.median(y)]
        weights[:2] = 1
        X *= 10 ** random.uniform(-self.decades, self.decades, self.d)
        return X.astype(self.dtype).astype(float), y, weights if self.weighted else np.ones(self.n)

    def fit(self, model, X, y, weights):
        return model.fit(stored(X, self.storage, self.dtype), y, weights)


@st.composite
def models(draw):
    kind = draw(one_of(ElasticNetCODER, QuantileCODER, L1SVMCODER, VRCODERClassifier))
    choices = {"fit_intercept": st.booleans(), "polish": st.booleans()}
    if is_classifier(kind()):
        choices |= {"C": one_of(1.0, 0.02, 30.0), "penalty": one_of("l1", "l2", "elasticnet")}
        choices |= {"class_weight": one_of(None, "balanced"), "random_state": st.integers(0, 9)}
        losses = ["log_loss"] * (kind is VRCODERClassifier) + ["squared_hinge", "hinge"]
        choices["loss"] = one_of(*losses)
    else:
        choices |= {"alpha": one_of(0.1, 0.003, 2.0), "l1_ratio": one_of(1.0, 0.5, 0.0)}
    if kind is ElasticNetCODER:
        choices |= {"positive": st.booleans(), "precompute": one_of("auto", True, False)}
    if kind is QuantileCODER:
        choices["quantile"] = one_of(0.5, 0.1, 0.8)
    return kind(**draw(st.fixed_dictionaries(choices)))


@st.composite
def cases(draw, dtypes=(np.float64, np.float32), unpenalised=False):
    model, d = draw(models()), draw(one_of(6, 1, 2, 14, 25))
    if draw(st.booleans()):
        factors = one_of(1.0, 0.2, 5.0, *[0.0] * unpenalised)
        model.set_params(penalty_weights=np.array([draw(factors) for _ in range(d)]))
    return Case(
        model,
        n=draw(one_of(20, 3, 9, 35)),
        d=d,
        seed=draw(st.integers(0, 999)),
        density=draw(one_of(1.0, 0.5, 0.1)),
        decades=draw(one_of(0, 1, 3)),
        weighted=draw(st.booleans()),
        storage=draw(one_of(*STORAGES)),
        dtype=draw(one_of(*dtypes)),
    )


def assert_same_objective(first, first_data, second, second_data):
    """Each objective is within its own gap of the one minimum."""
    difference = values(first, *first_data) - values(second, *second_data)
    slack = 100 * rounding(first, *first_data)
    assert -second.dual_gap_ - slack <= difference <= first.dual_gap_ + slack


@seeded
@given(cases(unpenalised=True), one_of(1, 2, 5, 30), one_of(1e-4, 1e-2, 1e-7))
def test_the_gap_bounds_the_distance_to_an_independent_optimum(case, max_iter, tol):
    X, y, weights = case.data()
    model = variant(case.model, max_iter=max_iter, tol=tol)
    fit_and_tell_if_warned(model, stored(X, case.storage, case.dtype), y, weights)
    assert_gap_is_a_bound(model, X, y, weights)


@seeded
@given(cases(), one_of(1, 2, 5, 30), one_of(1e-4, 1e-2, 1e-7))
def test_a_fit_meets_tol_or_warns_and_never_both(case, max_iter, tol):
    X, y, weights = case.data()
    model = variant(case.model, max_iter=max_iter, tol=tol)
    warned = fit_and_tell_if_warned(model, stored(X, case.storage, case.dtype), y, weights)
    (allowed,) = allowed_gaps(model, X, y, weights)
    if warned:
        assert model.dual_gap_ > allowed * (1 - 1e-4)
    else:
        assert model.dual_gap_ <= allowed * (1 + 1e-4)


@seeded
@given(cases(), one_of(*STORAGES))
def test_storage_and_order_do_not_change_the_objective(case, storage):
    X, y, weights = data = case.data()
    rows, columns = map(np.random.RandomState(0).permutation, X.shape)
    shuffled, other = (X[rows][:, columns], y[rows], weights[rows]), clone(case.model)
    if other.penalty_weights is not None:
        other.set_params(penalty_weights=other.penalty_weights[columns])
    other.fit(stored(shuffled[0], storage, case.dtype), *shuffled[1:])
    assert_same_objective(case.fit(clone(case.model), *data), data, other, shuffled)


@seeded
@given(cases(), one_of(0.3, 3.0), st.booleans())
def test_a_warm_start_does_not_change_the_objective(case, strength, other_data):
    X, y, weights = data = case.data()
    warm = at_strength(case.model, strength).set_params(warm_start=True)
    case.fit(warm, X[::-1] if other_data else X, y, weights)
    case.fit(warm.set_params(**case.model.get_params() | {"warm_start": True}), *data)
    assert_same_objective(case.fit(clone(case.model), *data), data, warm, data)


@seeded
@given(cases(unpenalised=True), one_of(1, 30), one_of("targets", "rows", "opposite"))
def test_the_gap_is_a_bound_after_a_warm_start_from_other_data(case, max_iter, change):
    X, y, weights = case.data()
    other = {
        "targets": (X, y[::-1], weights[::-1]),
        "rows": (X[::-1], y, weights),
        "opposite": (X, ~y if is_classifier(case.model) else -y, weights),
    }[change]
    model = variant(case.model, warm_start=True, max_iter=max_iter)
    for rows, *rest in other, (X, y, weights):
        fit_and_tell_if_warned(model, stored(rows, case.storage, case.dtype), *rest)
    assert_gap_is_a_bound(model, X, y, weights)


@seeded
@given(cases(dtypes=[np.float64]), one_of(1.0, -30.0, 1000.0))
def test_an_unpenalised_intercept_absorbs_a_shift_of_the_columns(case, size):
    X, y, weights = data = case.data()
    shifted = X + size * np.abs(X).max(axis=0) * np.cos(np.arange(case.d)), y, weights
    first, second = (case.fit(variant(case.model, fit_intercept=True), *d) for d in (data, shifted))
    assert_same_objective(first, data, second, shifted)


@seeded
@given(cases(unpenalised=True), st.booleans())
def test_the_callers_arrays_are_unchanged(case, copy_X):
    X, y, weights = case.data()
    X, model = stored(X, case.storage, case.dtype), variant(case.model, max_iter=3)
    if isinstance(model, ElasticNetCODER):
        model.set_params(copy_X=copy_X)
    arrays = [*arrays_of(X), y, weights, model.penalty_weights]
    copies = [np.copy(array) for array in arrays]
    fit_and_tell_if_warned(model, X, y, weights)
    model.predict(X)
    for array, copy in zip([*arrays_of(X), *arrays[-3:]], copies, strict=True):
        assert_array_equal(array, copy)

"""Rounds that are taken back."""

import numpy as np
import pytest
from cases import variant
from reference import assert_optimal

from sklearn_coder import L1SVMCODER
from sklearn_coder.solvers import setback


def rare_class(n, seed):
    random = np.random.default_rng(seed)
    X = np.exp(3 * random.normal(size=(n, 5)))
    scores = X @ random.normal(size=5)
    return X, scores > np.quantile(scores, 0.99)


def test_passes_do_not_swing_about_the_size_of_a_rare_class_model(monkeypatch):
    X, y = rare_class(4000, 13)
    model = L1SVMCODER(C=0.1, polish=False).fit(X, y)
    assert_optimal(model, X, y)
    monkeypatch.setattr(setback, "THROWN", np.inf)
    assert model.n_passes_ < variant(model).fit(X, y).n_passes_ / 3


def test_passes_do_not_go_on_over_all_samples_after_a_thrown_round():
    assert L1SVMCODER(C=0.1, polish=False).fit(*rare_class(20000, 18)).n_passes_ < 20000


@pytest.mark.parametrize(("count", "expected"), [(1, [3]), (2, [1, 3]), (3, [0, 1, 3])])
def test_the_first_samples_to_cross_are_not_just_the_nearest(count, expected):
    # They reach zero after 1/2, 1/10 and none of the way. The third is not asked about.
    before, after = np.array([-1.0, 2.0, -0.1, 0.0]), np.array([1.0, -18.0, 9.0, 0.0])
    assert sorted(setback.first_to_cross(np.array([0, 1, 3]), count, before, after)) == expected

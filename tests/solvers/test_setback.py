"""Rounds that are taken back."""

from types import SimpleNamespace

import numpy as np
import pytest
from cases import variant
from reference import assert_optimal

from sklearn_coder import L1SVMCODER
from sklearn_coder.problem.base import Point
from sklearn_coder.solvers import setback


def rare_class(n, seed, d=5):
    random = np.random.default_rng(seed)
    X = np.exp(3 * random.normal(size=(n, d)))
    scores = X @ random.normal(size=d)
    return X, scores > np.quantile(scores, 0.99)


def test_passes_do_not_swing_about_the_size_of_a_rare_class_model(monkeypatch):
    X, y = rare_class(4000, 13)
    model = L1SVMCODER(C=0.1, polish=False).fit(X, y)
    assert_optimal(model, X, y)
    monkeypatch.setattr(setback, "THROWN", np.inf)
    assert model.n_passes_ < variant(model).fit(X, y).n_passes_ / 3


def test_passes_do_not_go_on_over_all_samples_after_a_thrown_round():
    assert L1SVMCODER(C=0.1, polish=False).fit(*rare_class(20000, 18)).n_passes_ < 20000


@pytest.mark.parametrize(("seed", "d"), [(114, 5), (151, 12)])
def test_passes_settle_a_model_whose_size_swings_slowly(seed, d):
    assert L1SVMCODER(polish=False).fit(*rare_class(6000, seed, d)).n_passes_ < 100_000


def test_only_the_first_few_thrown_rounds_of_each_row_are_taken_back():
    start, thrown = (
        SimpleNamespace(objective=size, margins=np.full(3, size), point=Point(np.ones(1)))
        for size in (1.0, 10.0)
    )
    verdict, verdicts = setback.Setback(), []
    for end in [thrown] * 5 + [start, thrown]:
        verdict.judge(start, end, 0.0, 1.0, True)
        verdicts.append(verdict.was_thrown)
    assert verdicts == [True, True, True, False, False, False, True]


@pytest.mark.parametrize(("count", "expected"), [(1, [3]), (2, [1, 3]), (3, [0, 1, 3])])
def test_the_first_samples_to_cross_are_not_just_the_nearest(count, expected):
    # They reach zero after 1/2, 1/10 and none of the way. The third is not asked about.
    before, after = np.array([-1.0, 2.0, -0.1, 0.0]), np.array([1.0, -18.0, 9.0, 0.0])
    assert sorted(setback.first_to_cross(np.array([0, 1, 3]), count, before, after)) == expected

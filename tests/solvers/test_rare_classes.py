"""A rare class with heavy tails, whose model swings in size before it settles."""

import numpy as np
import pytest
from reference import assert_optimal

from sklearn_coder import L1SVMCODER
from sklearn_coder.solvers import sample_set


def rare_class(n, seed, d=5):
    random = np.random.default_rng(seed)
    X = np.exp(3 * random.normal(size=(n, d)))
    scores = X @ random.normal(size=d)
    return X, scores > np.quantile(scores, 0.99)


def test_margins_that_all_move_do_not_all_join_the_set(monkeypatch):
    def passes():
        fits = [L1SVMCODER(C=0.1, polish=False).fit(*rare_class(4000, seed)) for seed in range(5)]
        assert_optimal(fits[0], *rare_class(4000, 0))
        return sum(fit.n_passes_ for fit in fits)

    limited = passes()
    monkeypatch.setattr(sample_set, "ROOM_TO_MOVE", np.inf)
    assert limited < passes() / 3


def test_passes_do_not_go_on_over_all_samples_after_a_round_that_misled():
    assert L1SVMCODER(C=0.1, polish=False).fit(*rare_class(20000, 18)).n_passes_ < 20000


@pytest.mark.parametrize(("seed", "d"), [(114, 5), (151, 12)])
def test_passes_settle_a_model_whose_size_swings_slowly(seed, d):
    assert L1SVMCODER(polish=False).fit(*rare_class(6000, seed, d)).n_passes_ < 100_000


@pytest.mark.parametrize(("count", "expected"), [(1, [3]), (2, [1, 3]), (3, [0, 1, 3])])
def test_the_first_samples_to_cross_are_not_just_the_nearest(count, expected):
    # They reach zero after 1/2, 1/10 and none of the way. The third is not asked about.
    before, after = np.array([-1.0, 2.0, -0.1, 0.0]), np.array([1.0, -18.0, 9.0, 0.0])
    assert sorted(sample_set.first_to_cross(np.array([0, 1, 3]), count, before, after)) == expected

"""The saddle form stretches each round's point to the least objective along its ray."""

import numpy as np
import pytest
from reference import assert_optimal
from scipy.sparse import csr_array

from sklearn_coder import L1SVMCODER
from sklearn_coder.problem.losses import PiecewiseLinear
from sklearn_coder.solvers import saddle


@pytest.mark.parametrize("kind", ["hinge", "pinball"])
@pytest.mark.parametrize("share", [0.02, 0.1, 0.9])
def test_the_stretch_is_the_best_on_a_fine_grid(kind, share):
    random = np.random.default_rng(0)
    signs, weights = random.choice([-1.0, 1.0], 200), random.uniform(0, 2, 200)
    loss = PiecewiseLinear.hinge(signs, weights)
    if kind == "pinball":
        loss = PiecewiseLinear.pinball(signs, weights, 0.3)
    margins = signs * (0.99 + 0.01 * random.normal(size=200))
    margins[:10], margins[10:15] = signs[:10], 0
    price = share * weights.sum()
    stretch = loss.best_stretch(margins, price, 0.1)
    reached, *grid = (
        loss.value((1 + s) * margins) + price * s for s in (stretch, *np.linspace(0, 0.1, 2001))
    )
    assert reached <= min(grid) + 1e-12
    assert (stretch > 0) == (share < 0.5)


def test_a_stretch_past_the_limit_is_not_taken():
    loss, margins = PiecewiseLinear.hinge(np.ones(2), np.ones(2)), np.array([0.8, 0.999])
    assert loss.best_stretch(margins, 0.1, 0.3) == pytest.approx(0.25)
    assert loss.best_stretch(margins, 0.1, 0.01) == 0


def test_it_saves_passes_on_separable_classes_under_a_large_C(monkeypatch):
    random = np.random.default_rng(0)
    X = random.normal(size=(60, 300))
    y = X[:, :10].sum(axis=1) > 0
    model = L1SVMCODER(C=100, tol=1e-3, polish=False)
    assert_optimal(model.fit(X, y), X, y)
    passes = model.history_["passes"][-1]
    monkeypatch.setattr(saddle, "MOST_STRETCH", 0)
    assert passes < model.fit(X, y).history_["passes"][-1] / 2


def test_a_witness_is_sought_whenever_the_stretched_point_may_meet_tol(monkeypatch):
    def rounds(seed):
        random = np.random.default_rng(seed)
        X = csr_array(random.poisson(3 / np.arange(1, 1001) ** 0.7, size=(200, 1000)))
        scores = X[:, :10] @ random.normal(size=10)
        return L1SVMCODER(C=10, tol=1e-3, polish=False).fit(X, scores > np.median(scores)).n_iter_

    gated = sum(map(rounds, range(8)))
    monkeypatch.setattr(saddle, "least_gap", lambda *_: 0.0)
    assert gated <= sum(map(rounds, range(8))) + 3

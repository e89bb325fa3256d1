"""Hinges whose classes nearly separate."""

import numpy as np
import pytest
from cases import stored, variant
from reference import assert_optimal, minima, values

from sklearn_coder import L1SVMCODER, QuantileCODER
from sklearn_coder.problem.design import DataDesign
from sklearn_coder.problem.losses import PiecewiseLinear
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers import growth, interior
from sklearn_coder.solvers.subproblem import Subproblem

MODELS = [L1SVMCODER(C=100), L1SVMCODER(C=100, intercept_scaling=1.0)]


def on_a_line(positions, folded=0):
    """A hinge of one feature with an L1 weight of 0.1. Its last `folded` samples are held at 1."""
    ones, size = np.ones(len(positions)), len(positions) - folded
    design = DataDesign(LocalMatrix.wrap(np.array(positions)[:, None]), ones, False)
    loss = PiecewiseLinear.hinge(ones, ones)
    problem = MarginProblem(design, loss, Penalty(np.array([0.1]), np.zeros(1)))
    held = (np.arange(len(ones)) >= size).astype(float)
    return Subproblem(problem, np.arange(1), np.arange(size), held), loss.only(np.arange(size))


def factor_from(coef, sub, loss):
    x = np.array([coef, 0.0])
    return growth.best_factor(sub, loss, x, sub.matvec(x))


@pytest.mark.parametrize("coef", [0.3, 0.7, 1.0, 2.0])
def test_a_model_grows_to_within_a_stride_of_its_best_size(coef):
    # The objective is least at 2, which puts the nearest sample on the margin.
    grown = coef * factor_from(coef, *on_a_line([0.5, 1.0, 2.0]))
    assert 2 / growth.STRIDE < grown < 2 * growth.STRIDE


def test_a_model_does_not_grow_for_a_small_gain():
    # Samples at zero add the same loss at any size.
    assert factor_from(1.0, *on_a_line([0.5, 1.0, 2.0] + [0.0] * 20)) == 1


def test_a_model_grows_no_more_once_a_round_has_overshot():
    (sub, loss), state = on_a_line([0.5, 1.0, 2.0]), growth.Growth()
    grew = [
        state.apply(sub, loss, np.array([0.3, 0.0]), np.ones(3), before) > 1
        for before in (3.0, 2.0, 2.5, 1.0)
    ]
    assert grew == [True, True, False, False]


def test_a_model_does_not_grow_on_the_word_of_folded_samples():
    assert factor_from(0.3, *on_a_line([0.5, 1.0, 2.0], folded=1)) == 1


@pytest.mark.parametrize("coef", [0.1, 3.0])
@pytest.mark.parametrize(("positions", "is_enough"), [([1, -1, 0.3], True), ([1, 2, 0.3], False)])
def test_steps_tell_a_set_whose_optimum_takes_a_folded_sample_past_the_margin(
    coef, positions, is_enough
):
    sub, loss = on_a_line(positions, folded=1)
    result = interior.solve(sub, loss, np.array([coef, 0.0]), loss.upper / 2, 10.0, 1e-6)
    assert (result.solved, result.outgrown) == (is_enough, not is_enough)
    if is_enough:
        assert result.x[0] == pytest.approx(1)


def separable(seed=0, n=2000):
    random = np.random.default_rng(seed)
    X = random.normal(size=(n, 8)) + random.normal(size=(n, 1))
    return X, X @ random.normal(size=8) + 0.01 * random.normal(size=n) > 0.5


@pytest.fixture
def factors(monkeypatch):
    """Lists how much each round's model grew."""
    found, best_factor = [], growth.best_factor

    def record(*args):
        found.append(best_factor(*args))
        return found[-1]

    monkeypatch.setattr(growth, "best_factor", record)
    return found


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("storage", ["C", "csr"])
def test_a_grown_model_reaches_the_minimum(factors, model, storage):
    X, y = separable()
    assert_optimal(variant(model).fit(stored(X, storage), y), X, y)
    assert max(factors) > 1


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", [0, 5, 9, 12])
def test_passes_alone_reach_the_minimum_of_nearly_separable_classes(model, seed):
    X, y = separable(seed)
    assert_optimal(variant(model, polish=False, tol=1e-3).fit(X, y), X, y)


def test_a_quantile_model_does_not_grow(factors):
    X, y = separable()
    QuantileCODER(alpha=1e-4).fit(X, y)
    assert not factors


def test_a_hard_margin_survives_the_rounding_of_its_model_to_float32():
    random = np.random.default_rng(0)
    X = random.standard_t(2, size=(20000, 8))
    scores = X @ random.normal(size=8)
    X, y = X.astype(np.float32), scores > np.quantile(scores, 0.99)
    model = L1SVMCODER(C=1e7).fit(X, y)
    # Leaving samples out can only lower the minimum.
    nearest = np.argsort(np.abs(model.decision_function(X)))[:200]
    assert values(model, X, y) <= (1 + 1e-4) * minima(model, X[nearest], y[nearest])


def test_a_few_hundred_separable_samples_do_not_wait_long_for_their_pivots():
    def rounds(seed):
        X = np.exp(np.random.default_rng(seed).normal(size=(300, 5)))
        scores = X @ np.linspace(-1, 2, 5)
        return L1SVMCODER(C=100).fit(X, scores > np.median(scores)).n_iter_

    assert np.mean([rounds(seed) for seed in range(10)]) < 3

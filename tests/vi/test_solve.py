"""The steps, the stopping rule and the input checks of the two entry points."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from sklearn_coder import vi


def identity(x, j):
    return x[j]


def finite_sum(operator, x0, **options):
    """VR-CODER on two equal terms."""
    options = {"n_terms": 2, "lipschitz": 1.0, "lipschitz_full": 1.0} | options
    return vi.solve_finite_sum(lambda x, j, t: operator(x, j), x0, **options)


BOTH = pytest.mark.parametrize("solve", [vi.solve, finite_sum])


@pytest.mark.parametrize(
    ("method", "second"), [("coder", [-1 / 4, 9 / 8]), ("pccm", [-1 / 8, 19 / 16])]
)
def test_two_passes_match_a_calculation_by_hand(method, second):
    """F(x, y) = (y, -x) from (1, 1) with a = 1/2: the first pass ends at (1/2, 5/4)."""
    operator = vi.affine_operator([[0, 1], [-1, 0]])
    result = vi.solve(operator, [1, 1], method=method, lipschitz=1, max_iter=2, tol=None)
    assert_allclose(result.x, second)
    assert_allclose(result.x_average, np.mean([[1 / 2, 5 / 4], second], axis=0))


def test_vr_coder_matches_a_calculation_by_hand():
    """F(x) = x from 1 with K = 4 and L = L_hat = 1, so that a = 1/4 and beta = 1."""
    x = [1.0, 1.0]
    for _ in range(4):
        x.append(x[-1] - (x[-1] + (x[-1] - x[-2]) + (x[-1] - 1)) / 16)
    x_hat = np.mean(x[1:5])
    for _ in range(4):
        x.append(x[-1] - (x[-1] + (x[-1] - x[-2]) + (x[-1] - x_hat)) / 16)
    result = finite_sum(identity, [1], n_inner=4, max_iter=2, tol=None)
    assert_allclose([*result.x, *result.x_average], [x[-1], np.mean(x[2:])])


def test_growing_steps_match_a_calculation_by_hand():
    """F(x) = x and g(x) = x^2 from 1: a = 1/2 gives x = 1/4, then a = 1 meets q = -1/8."""
    prox = vi.elastic_net_prox(0, 2)
    result = vi.solve(identity, [1], prox=prox, gamma=2, lipschitz=1, max_iter=2, tol=None)
    assert_allclose([*result.x, *result.x_average, result.step_sum], [5 / 32, 3 / 16, 3 / 2])


def test_growing_epochs_match_a_calculation_by_hand():
    """With beta = gamma = 1: a = 1/4 gives x = 3/5, x_hat = 4/5; then a = 5/16 meets q = 2/25."""
    options = {"lipschitz": 0.5, "lipschitz_full": 0.5, "n_inner": 1, "max_iter": 2, "tol": None}
    result = finite_sum(identity, [1], prox=vi.elastic_net_prox(0, 1), gamma=1, **options)
    assert_allclose([*result.x, *result.x_average, result.step_sum], [58 / 125, 118 / 225, 9 / 16])


def test_a_rejected_pass_leaves_no_trace():
    """For F(x) = 3 x the test fails until the estimate is 4, all within the first pass."""
    options = {"max_iter": 5, "tol": None, "prox": vi.l1_prox(0.01)}
    searched = vi.solve(lambda x, j: 3 * x[j], [1, -2], lipschitz_init=0.25, **options)
    told = vi.solve(lambda x, j: 3 * x[j], [1, -2], lipschitz=4, **options)
    assert_array_equal(searched.history, told.history)
    assert_array_equal(searched.x_average, told.x_average)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_first_estimate_follows_the_scale_of_the_operator(scale):
    result = vi.solve(lambda x, j: scale * (x[j] - 2), [0.0], tol=1e-6 * scale, max_iter=100)
    assert_allclose(result.x, 2, atol=1e-6)


def test_a_constant_operator_and_a_solved_start_need_no_constant():
    assert_array_equal(vi.solve(lambda x, j: 1, [0.5], prox=vi.box_prox(0, 1)).x, 0)
    assert vi.solve(identity, [0, 0]).n_iter == 1


def test_a_nonlinear_operator_is_solved():
    result = vi.solve(lambda x, j: np.tanh(x[j]) - 0.5, [2.0], tol=1e-10)
    assert_allclose(result.x, np.arctanh(0.5))


@pytest.mark.parametrize("method", ["coder", "parameter-free", "pccm", "prcm", "vr"])
def test_a_long_strongly_convex_run_does_not_overflow(method):
    """Left alone, A_k would pass 1e308 within 700 iterations."""
    target, gamma = np.array([30.0, -0.5]), 20.0
    options = {"prox": vi.elastic_net_prox(1, gamma), "gamma": gamma, "tol": None, "max_iter": 1000}
    if method in ("coder", "pccm", "prcm"):
        options |= {"method": method, "lipschitz": 1, "random_state": 0}
    solve = finite_sum if method == "vr" else vi.solve
    result = solve(lambda x, j: x[j] - target[j], [5, 5], **options)
    assert_allclose([result.x, result.x_average], [[29 / 21, 0]] * 2, atol=1e-12)
    assert 1e45 < result.step_sum < 1e55


@BOTH
def test_the_run_stops_at_the_first_residual_within_tol(solve):
    result = solve(lambda x, j: x[j] - 3, [0, 1], prox=vi.l1_prox(1), tol=1e-4)
    assert result.converged
    assert result.history["residual"][:-1].min() > 1e-4 >= result.residual
    assert result.residual == pytest.approx(np.linalg.norm(result.x - 2))


@BOTH
def test_without_tol_every_pass_runs_and_is_reported(solve):
    states = []
    result = solve(identity, [0.0], tol=None, max_iter=7, callback=states.append)
    assert [state.n_iter for state in states] == list(range(1, 8))
    assert (result.n_iter, len(result.history), result.converged) == (7, 7, False)


@BOTH
def test_missing_tol_warns(solve):
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        assert not solve(identity, [1.0], max_iter=2).converged


@BOTH
def test_user_code_cannot_change_the_state(solve):
    x0 = np.ones(2)
    spoiled = solve(identity, x0, callback=lambda state: state.x.fill(9))
    assert_array_equal(spoiled.history, solve(identity, x0).history)
    assert_array_equal(x0, 1)
    with pytest.raises(ValueError, match="read-only"):
        solve(lambda x, j: x.fill(0), x0)


def test_prcm_follows_its_seed():
    def run(seed):
        options = {"method": "prcm", "lipschitz": 1, "max_iter": 3, "tol": None}
        return vi.solve(identity, np.ones(9), random_state=seed, **options).x

    assert_array_equal(run(0), run(0))
    assert not np.array_equal(run(0), run(1))


def test_vr_coder_draws_a_fresh_term_for_every_block():
    calls = []
    vi.solve_finite_sum(
        lambda x, j, t: calls.append((j, t)) or x[j],
        np.ones(3),
        n_terms=1000,
        n_inner=2,
        lipschitz=1,
        lipschitz_full=1,
        mean_operator=identity,
        max_iter=1,
        tol=None,
        random_state=0,
    )
    draws = np.random.RandomState(0).randint(1000, size=6)
    assert calls == [(i % 3, t) for i, t in enumerate(draws) for _ in range(4)]


@BOTH
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"blocks": [[0, 1], [1, 2]]}, "index 1 appears more than once"),
        ({"blocks": [[0], [2]]}, "index 1 is in no block"),
        ({"blocks": []}, "index 0 is in no block"),
        ({"blocks": [[0, 1], [2, 3]]}, "index 3 is out of range"),
        ({"blocks": [[0, 1], [-1]]}, "index -1 is out of range"),
        ({"blocks": [[0, 1, 2], []]}, "block 1 is empty"),
        ({"blocks": [[0.0, 1.0, 2.0]]}, "integer indices"),
        ({"blocks": [0, 1, 2]}, "1-D array"),
        ({"blocks": 3}, "list of index arrays"),
        ({"blocks": [[0, 1], [2]]}, r"returned shape \(\) for block 0, expected \(2,\)"),
        ({"x0": np.ones((3, 1))}, "x0 must be a non-empty 1-D"),
        ({"x0": [1, np.nan, 1]}, "x0 contains NaN"),
        ({"operator": lambda x, j: x}, r"operator.* returned shape \(3,\)"),
        ({"operator": lambda x, j: [1, np.inf, 1][j]}, "operator.* non-finite value for block 1"),
        ({"operator": lambda x, j: None}, "must return real numbers"),
        ({"prox": lambda u, tau, j: np.nan}, "prox returned a non-finite"),
        ({"prox": lambda u, tau, j: np.ones(2)}, "prox returned shape"),
        ({"prox": "l1"}, "prox must be callable"),
        ({"callback": 1}, "callback must be callable"),
        ({"lipschitz": 0}, "lipschitz must be finite and > 0"),
        ({"gamma": -1}, "gamma must be finite and >= 0"),
        ({"tol": np.nan}, "tol must be finite"),
        ({"max_iter": 0}, "max_iter must be >= 1"),
        ({"max_iter": 1.5}, "max_iter must be an integer"),
    ],
)
def test_bad_input_is_named(solve, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(**({"operator": identity, "x0": np.ones(3)} | options))


@pytest.mark.parametrize(
    ("solve", "options", "message"),
    [
        (vi.solve, {"method": "sgd"}, "method must be"),
        (vi.solve, {"method": "pccm"}, "needs lipschitz"),
        (vi.solve, {"lipschitz": 1, "lipschitz_init": 1}, "give only one"),
        (finite_sum, {"n_terms": 0}, "n_terms"),
        (finite_sum, {"n_inner": 0}, "n_inner"),
        (finite_sum, {"lipschitz_full": np.inf}, "lipschitz_full"),
    ],
)
def test_bad_method_options_are_named(solve, options, message):
    with pytest.raises(ValueError, match=message):
        solve(identity, [1.0], **options)


def test_the_search_ends_on_an_operator_with_a_jump():
    with pytest.raises(ValueError, match="not Lipschitz"):
        vi.solve(lambda x, j: 1.0 if x[j] >= 0 else -1.0, [0.0])

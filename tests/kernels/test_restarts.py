"""The rules by which the saddle form's passes restart."""

import pytest

from sklearn_coder.kernels.restarts import Restarts, Verdict, rebalanced


@pytest.mark.parametrize(
    ("violations", "verdict"),
    [
        ([1, 0.5], Verdict.GO_ON),
        ([1, 0.1], Verdict.REBALANCE),
        ([1, 0.5, 0.6], Verdict.REBALANCE),
        ([1, 0.5, 0.9], Verdict.GO_ON),
        ([1] * 17, Verdict.REBALANCE),
    ],
)
def test_a_run_ends_once_it_has_gained_enough_or_stops_gaining(violations, verdict):
    restarts = Restarts(1.0, 1.0)
    verdicts = [restarts.verdict(violation**2, 0, 0) for violation in violations]
    assert verdicts == [*[Verdict.GO_ON] * (len(violations) - 1), verdict]


@pytest.mark.parametrize(("earlier", "verdict"), [(0, Verdict.TAKE_BACK), (1, Verdict.RESTART)])
def test_too_strong_a_coupling_ends_the_run_and_raises_the_estimate(earlier, verdict):
    restarts = Restarts(0.1, 1.0)
    for _ in range(earlier):
        restarts.verdict(1, 1, 0)
    assert restarts.verdict(4, 9, -3) == verdict
    assert restarts.lipschitz > 0.5
    assert restarts.run_length == 0


@pytest.mark.parametrize(("say", "expected"), [(1, 3), (0.5, 3**0.5), (0, 1)])
def test_the_balance_moves_in_proportion_to_a_runs_say(say, expected):
    assert rebalanced(1.0, 1.0, 81.0, say) == pytest.approx(expected)

"""When the saddle form's polish is due."""

import numpy as np
import pytest

from sklearn_coder.solvers.schedule import Polish, Schedule

ROUND = 1e8


def rounds_until_polish(cost, excess):
    schedule = Schedule()
    for count in range(1, 1000):
        schedule.count_passes(ROUND)
        if schedule.choose(np.inf, cost, True, excess) is Polish.STEPS:
            return count
    return np.inf


@pytest.mark.parametrize("excess", [1e4, np.inf])
def test_far_from_tol_the_polish_starts_before_the_passes_have_cost_as_much(excess):
    assert rounds_until_polish(20 * ROUND, excess) < 20


def test_near_tol_the_polish_waits_but_not_for_ever():
    assert 20 < rounds_until_polish(20 * ROUND, 1.01) <= 60

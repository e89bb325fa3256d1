"""On wide data, the L1 penalty of a least-squares solve falls to its value in stages.

Under a weak penalty, any set with as many features as samples fits y all but exactly. Each round
would then fill the model with the wrong ones, and the next would have to drop them one by one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sklearn_coder.problem.least_squares import LeastSquares
from sklearn_coder.solvers.driver import Status

# Stages begin once the model has this many features per sample. Small models gain nothing.
FULL = 0.1
# A stage is this many times weaker than the penalty that would admit no further feature.
FALL = 4.0
# It is at least this many times weaker than the last stage, and stronger than the real penalty.
LEAST_FALL = 1.5


class Stages:
    def __init__(self, problem: LeastSquares) -> None:
        self.problem = problem
        self._samples = int(np.count_nonzero(problem.data.weights))
        self._level = np.inf if problem.design.shape[1] > self._samples else 0.0

    def next(self, status: Status) -> LeastSquares:
        """The problem that this round should work on."""
        problem, penalty, certificate = self.problem, self.problem.penalty, status.certificate
        if status.stalled:
            self._level = 0.0
        if not self._level or np.count_nonzero(certificate.point.coef != 0) < FULL * self._samples:
            return problem
        # A ridge term takes up its part of each pull.
        pulls = certificate.correlations - penalty.l2 * certificate.point.coef
        pulls = pulls if penalty.positive else np.abs(pulls)
        with np.errstate(over="ignore"):
            worst = float((pulls / np.where(penalty.l1 > 0, penalty.l1, np.inf)).max())
        self._level = min(worst / FALL, self._level / LEAST_FALL)
        if not LEAST_FALL < self._level < np.inf:
            self._level = 0.0
            return problem
        return LeastSquares(problem.data, replace(penalty, l1=self._level * penalty.l1))

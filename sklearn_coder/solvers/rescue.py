"""Interior-point steps for a squared hinge whose least-squares models make little headway.

On nearly separable data the loss is all but a constraint. A model sees only the samples inside the
margin, so the others cut its step short, and hundreds of models can pass. The steps see them all.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.problem.base import Point
from sklearn_coder.problem.losses import ClassificationLoss, SquaredHinge
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.solvers import interior
from sklearn_coder.solvers.driver import Status
from sklearn_coder.solvers.options import Options
from sklearn_coder.solvers.subproblem import Subproblem
from sklearn_coder.solvers.working_set import FeatureSet

# The models crawl while the halvings of their steps, fading by this factor, add up to this many,
# and after a round without progress.
FADE, CRAWL = 0.7, 7
# Interior-point steps wait until the models have cost this share of them: if crawling, and if not.
SHARE_IF_CRAWLING, SHARE = 0.3, 2.5
# A missing feature would waste them, so they take those from this share of their L1 bound on, up
# to this many for each in the support.
NEAR, ROOM = 0.5, 2
# After steps that gained nothing the next wait this many times longer.
DOUBT = 4
# The steps' accuracy is a share of the objective that they start from. If they leave under this
# share of it, they stay due.
PLUNGE = 1e-3
# They start as if the gap were at least this share of the objective. The margins' dual may be far
# from the central path, and from nearer the boundary they would not find it.
LEAST_GAP = 0.1


class Rescue:
    def __init__(self, problem: MarginProblem[ClassificationLoss], options: Options) -> None:
        self._problem, self._options = problem, options
        self._halvings, self._spent, self._doubt = 0.0, 0.0, 1.0

    def count(self, cost: float, halvings: int) -> None:
        """Note a model that took this work, in entries swept, and the `halvings` of its step."""
        self._halvings = FADE * self._halvings + halvings
        self._spent += cost

    def _can_afford(self, features: FeatureSet, is_stalled: bool) -> bool:
        design, columns = self._problem.design, features.columns
        shape = design.shape[0], len(columns)
        cost = self._doubt * interior.cost(self._problem, shape, design.entries(columns))
        is_crawling = is_stalled or self._halvings >= CRAWL
        return self._spent >= cost * (SHARE_IF_CRAWLING if is_crawling else SHARE)

    def run_if_due(
        self, status: Status, features: FeatureSet, start: Point, margins: Floats
    ) -> tuple[Point | None, float]:
        """A better point or dual than those of `start` and its `margins`, or None; and the work."""
        problem, loss = self._problem, self._problem.loss
        if not isinstance(loss, SquaredHinge) or problem.design.matrix.is_remote:
            return None, 0.0
        if not (self._options.polish and self._can_afford(features, status.stalled)):
            return None, 0.0
        wider = FeatureSet(self._options.working_sets)
        room = ROOM * int(np.count_nonzero(start.coef))
        wider.choose(problem, replace(status.certificate, point=start), True, room, NEAR)
        wider.round_up(problem, 0)
        if not self._can_afford(wider, status.stalled):
            return None, 0.0
        samples = np.flatnonzero(loss.weights)
        sub = Subproblem(problem, wider.columns, samples)
        part = loss.only(samples)
        x, u = sub.pack(start), part.dual(margins[samples])
        gap = max(status.gap, LEAST_GAP * status.certificate.objective)
        result = interior.solve(sub, part, x, u, gap, status.threshold)
        point = sub.unpack(result.x)
        before, after = problem.objective(start), problem.objective(point)
        if not after < PLUNGE * before:
            self._spent = 0.0
        if not after < before:
            self._doubt *= DOUBT
            if not result.solved:
                return None, result.work
            # With a large C, the dual that the margins give has lost digits that this one keeps.
            point = Point(start.coef, start.intercept)
        point.witness = np.zeros(len(margins))
        point.witness[samples] = result.u
        return point, result.work

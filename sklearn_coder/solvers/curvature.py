"""The weights of the samples in a smooth loss's least-squares models.

Any weights give a direction of descent, since a model's slope is the true one. So they depart from
the loss's curvature where that makes the models cheaper or their steps longer.
"""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.problem.losses import ClassificationLoss, SquaredHinge
from sklearn_coder.solvers.line_search import Line

# Share of the curvature at the empty model that a step assumes however flat the loss is.
LEAST_CURVATURE = 1e-10
# A squared hinge's samples that cut a step short stay in the next models, or they would cut those
# short too. Their curvature fades by this factor per model, and is gone after this many.
FADE, REMEMBERED_MODELS = 0.3, 6
# Samples with under this share of the mean curvature are left out, if they are this share of all.
FAINT, WORTH_LEAVING = 0.03, 0.2
# If those curve a step by over this share of what the others do, the worst come back for good,
# until the rest curve it by this share.
MISLEADING, HARMLESS = 0.1, 0.01


class ModelWeights:
    def __init__(self, loss: ClassificationLoss) -> None:
        self._loss = loss
        self._blocking: Floats | None = None
        self._blocking_age = 0
        self._left_out: Floats | None = None
        self._has_misled = np.zeros(len(loss.weights), dtype=bool)

    def at(self, dual: Floats, may_leave_out: bool) -> Floats:
        """Those of the model at the point that has this `dual`."""
        weights, self._left_out = self._loss.curvature(dual), None
        faint = FAINT * weights.mean()
        if self._blocking is not None:
            weights = np.maximum(weights, self._blocking)
        if may_leave_out:
            is_faint = (weights < faint) & (weights > 0) & ~self._has_misled
            if np.count_nonzero(is_faint) > WORTH_LEAVING * np.count_nonzero(weights):
                self._left_out = weights * is_faint
                weights -= self._left_out
        if not weights.sum() > LEAST_CURVATURE**2 * self._loss.weights.sum():
            weights = weights + LEAST_CURVATURE * self._loss.weights
        self._weights = weights
        return weights

    def review(self, line: Line) -> None:
        """Learn from the search along the last model's step."""
        if self._left_out is not None:
            squares = line.change**2
            self._bring_back(self._left_out * squares, float(self._weights @ squares))
        if isinstance(self._loss, SquaredHinge):
            self._remember(line)

    def forget_blocking(self) -> None:
        self._blocking = None

    def _bring_back(self, missed: Floats, counted: float) -> None:
        if missed.sum() > MISLEADING * counted:
            order = np.argsort(missed)
            self._has_misled[order[np.cumsum(missed[order]) > HARMLESS * counted]] = True

    def _remember(self, line: Line) -> None:
        self._blocking_age = 0 if line.halvings else self._blocking_age + 1
        if self._blocking is not None:
            is_old = self._blocking_age >= REMEMBERED_MODELS
            self._blocking = None if is_old else FADE * self._blocking
        if line.halvings:
            loss, refused = self._loss, line.at(2 * 0.5**line.halvings)[1]
            curvature = loss.curvature(loss.dual(refused))
            if self._blocking is not None:
                recent = self._blocking > FADE**REMEMBERED_MODELS * loss.weights
                curvature = np.maximum(curvature, recent * self._blocking)
            self._blocking = curvature

"""A witness: a nearly feasible dual point, for the bound of a pure L1 problem in saddle form.

The bound pays for the worst violation of an L1 constraint, so it lags far behind the objective.
Finding a feasible point is much easier than finding the best one.
"""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.kernels.coder import Coder
from sklearn_coder.kernels.quadratic import ResidualQuadratic
from sklearn_coder.problem.design import FAR_VARIANCE, SMALL_COPY
from sklearn_coder.problem.losses import SaddleLoss, SquaredHinge
from sklearn_coder.solvers.quadratic import bounds
from sklearn_coder.solvers.subproblem import Subproblem


def least_gap(sub: Subproblem, loss: SaddleLoss, x: Floats, u: Floats) -> float:
    """About the least gap of x against a witness near u.

    A projection only takes back the pulls in excess, so those that fall short stay in the gap.
    A hinge's passes may make up for them.
    """
    gap = loss.misfit(sub.matvec(x), u)
    if isinstance(loss, SquaredHinge):
        gap += np.maximum(sub.l1 * np.abs(x) - (sub.rmatvec(u) + sub.linear) * x, 0)[:-1].sum()
    return float(gap)


def suits_projection(sub: Subproblem, loss: SaddleLoss, u: Floats) -> bool:
    """A hinge has too many duals at a bound, where they could not move. And it takes a copy."""
    has_room = sub.matrix.nnz <= max(sub.problem.design.nnz / 2, SMALL_COPY)
    return isinstance(loss, SquaredHinge) and has_room and bool(u.any())


class Projection:
    """Passes towards the feasible dual nearest `u`, which they change in place.

    Each sample moves in proportion to its room in the box. The multipliers then solve a Lasso.
    """

    def __init__(self, sub: Subproblem, loss: SaddleLoss, u: Floats) -> None:
        self._sub, self._loss, self._u, self._start = sub, loss, u, u.copy()
        self._room, pulls = loss.room(u), sub.rmatvec(u) + sub.linear
        block, offsets, means = sub.block.weighted_columns(
            np.arange(len(sub.features)), self._room, sub.problem.has_intercept
        )
        squares = block.moments(np.ones(block.shape[0]))[1]
        curvature = squares - offsets**2
        # No move of these samples changes the pull on a column that is constant over them.
        self._members = members = np.flatnonzero(curvature > FAR_VARIANCE * squares)
        self._means, self._shift = means[members], pulls[-1] / self._room.sum()
        self._x = np.zeros(len(members))
        model = ResidualQuadratic(
            *(block.lines, members, offsets[members], -1, self._means * pulls[-1] - pulls[members]),
            *(self._x, curvature[members], sub.l1[members], sub.l2[members]),
            *bounds(len(members), False),
        )
        self._coder = Coder(model, np.arange(len(members)), 1.0, True)
        self._coder.prunes = True

    def run(self, passes: int) -> None:
        self._coder.run(passes, 0.0)
        multipliers = np.zeros(len(self._sub.l1))
        with np.errstate(all="ignore"):
            multipliers[self._members] = self._x
            multipliers[-1] = self._shift - self._means @ self._x
            moved = self._start - self._room * self._sub.matvec(multipliers)
        if np.isfinite(moved).all():
            self._u[:] = self._loss.in_box(moved)

"""A penalised intercept in a model in residual form, solved for exactly at every move.

It is the coefficient of a constant column, which is coupled to every column whose mean is not zero.
Eliminating it centres those columns, as for a free intercept, and spares the passes its entries.
"""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.kernels.quadratic import ResidualQuadratic
from sklearn_coder.problem.design import FAR_VARIANCE
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers.quadratic import bounds


class WithoutConstant:
    """The model of `block`'s columns around x, less the one `at` that place.

    An L1 term on it counts as linear, which holds while it keeps its sign.
    """

    def __init__(self, block: LocalMatrix, at: int, x: Floats, penalty: Penalty) -> None:
        self._block, self._at, self._x, self._penalty = block, at, x, penalty
        self._others = np.delete(np.arange(len(x)), at)
        unit = np.zeros(len(x))
        unit[at] = 1
        products = block.rmatvec(block.matvec(unit))
        self._root = np.sqrt(products[at] + penalty.l2[at])
        self._offsets = products[self._others] / self._root

    def model(self, gradient: Floats, curvature: Floats) -> ResidualQuadratic | None:
        """None if a column is so nearly constant that centring it would cancel its digits."""
        at, others, x, penalty = self._at, self._others, self._x, self._penalty
        least, centred = FAR_VARIANCE * curvature[others], curvature[others] - self._offsets**2
        if not (centred + penalty.l2[others] >= least).all():
            return None
        slope = gradient[at] + penalty.l2[at] * x[at] + penalty.l1[at] * np.sign(x[at])
        self._pull, self._moved = slope / self._root, x[others]
        return ResidualQuadratic(
            *(self._block.lines, others, self._offsets, -1),
            *(gradient[others] - self._pull * self._offsets, self._moved),
            *(np.maximum(centred, least), penalty.l1[others], penalty.l2[others]),
            *bounds(len(others), False),
        )

    def solution(self) -> Floats | None:
        """All coefficients at the model's point. None if the constant's has crossed its kink."""
        at, x = self._at, self._x
        pull = self._pull + self._offsets @ (self._moved - x[self._others])
        value = x[at] - pull / self._root
        if self._penalty.l1[at] and np.sign(value) != np.sign(x[at]):
            return None
        return np.insert(self._moved, at, value)

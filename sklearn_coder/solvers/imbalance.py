"""What the duality gap pays for an interior-point dual that is out of balance with the penalty."""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.problem.penalty import SUM_ROUNDING
from sklearn_coder.solvers.subproblem import Subproblem

# The certificate forgives a sum its rounding. The steps aim at this share of that.
FORGIVEN = 0.3


class ImbalancePrice:
    """For a subproblem with about this `objective`. A price under `least` does not matter."""

    def __init__(self, sub: Subproblem, objective: float, least: float) -> None:
        self._sub, self._least = sub, least
        self._norms = np.append(sub.problem.design.product_norms[sub.features], 0.0)
        with np.errstate(over="ignore"):
            # An L1 term scales the whole dual by its worst excess. A ridge term charges a square.
            self._per_l1 = objective / np.where(sub.l1 > 0, sub.l1, np.inf)
            self._per_square = 0.5 / np.where((sub.l1 == 0) & (sub.l2 > 0), sub.l2, np.inf)

    def follow(self, x: Floats, u: Floats) -> None:
        """Go on to this point and these duals of the samples."""
        sub, sizes = self._sub, np.abs(u)
        self._x, self._rounding, share = np.abs(x), None, FORGIVEN * SUM_ROUNDING
        length = sizes.sum()
        if self._of_penalty(share * length * self._norms) > self._least:
            terms = np.append(sub.matrix.moments(sizes, absolute=True)[0], 0.0)
            self._rounding = share * (terms + length * np.abs(sub.offsets))

    def _of_penalty(self, sizes: Floats) -> float:
        return float((sizes * self._per_l1).max() + sizes @ (sizes * self._per_square))

    def of(self, imbalance: Floats) -> float:
        sizes = np.abs(imbalance)
        real = sizes if self._rounding is None else sizes * (sizes > self._rounding)
        return float(sizes @ self._x) + self._of_penalty(real)

    def exceeds(self, limit: float, imbalance: Floats) -> bool:
        return self.of(imbalance) > limit

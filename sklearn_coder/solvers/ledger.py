"""What least squares has spent in residual form, against what the Gram form would have.

Nothing cheap tells beforehand how many conjugate gradients a support needs: a few dozen on text,
and thousands on the nested rules of a forest. So the residual form runs until it has overspent by
the price of the Gram form, which is then bought.
"""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Indices
from sklearn_coder.kernels.cholesky import drop_cost
from sklearn_coder.problem.design import DataDesign, largest_gram
from sklearn_coder.problem.gram_costs import factor_cost
from sklearn_coder.solvers.options import Options

# Factoring a support and settling it costs about as much as dropping this share of it.
SETTLING = 0.06
# A further round in Gram form, or a path's next strength, costs this per square of the support.
UPKEEP = 3.0
# A working set has about this many times the support. A purchase covers up to this many times.
SET_SIZE, ROOM = 1.5, 4
# Near the end of a solve there is little left to gain, so the price counts this many times.
LATE = 3


class Ledger:
    """Work is in entries read."""

    def __init__(self, design: DataDesign, options: Options) -> None:
        self._design, self._may_buy = design, options.polish and options.use_gram is None
        self._overspent, self._price = 0.0, np.inf
        self._size = self._bought = 0
        self.is_near_end = False

    def open(self, support: Indices, refactors: bool = False) -> None:
        """Begin a solve from this support. The Gram form `refactors` for a new ridge term."""
        matrix, self._size, self._price = self._design.matrix, len(support), np.inf
        size = self._size
        if not (self._may_buy and 0 < SET_SIZE * size <= largest_gram()):
            return
        price = SET_SIZE**2 * matrix.gram_price(support) + SETTLING * size * drop_cost(size)
        upkeep = UPKEEP * size**2 + refactors * factor_cost(size)
        self._price = price / matrix.entry_cost
        self._overspent = max(self._overspent, 0.0) - upkeep / matrix.entry_cost

    def charge(self, work: float) -> None:
        self._overspent += work

    @property
    def left(self) -> float:
        """The work after which the Gram form is due."""
        return self._price * (LATE if self.is_near_end else 1) - self._overspent

    def buy(self) -> None:
        self._overspent, self._bought = 0.0, ROOM * self._size

    def covers(self, width: int) -> bool:
        """Whether the Gram form of so many features is paid for."""
        return width <= self._bought and width <= largest_gram()

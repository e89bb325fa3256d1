"""What a quadratic has cost in residual form, against what the Gram form would have.

Nothing cheap tells beforehand how many conjugate gradients a support needs: a few dozen on text,
and thousands on the nested rules of a forest. So the residual form runs until it has overspent by
the price of the Gram form, which is then bought.
"""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Indices
from sklearn_coder.kernels.cholesky import drop_cost
from sklearn_coder.problem.design import largest_gram
from sklearn_coder.problem.gram_costs import factor_cost
from sklearn_coder.problem.matrix import Matrix
from sklearn_coder.solvers.options import Options

# Factoring a support and settling it costs about as much as dropping this share of it.
SETTLING = 0.06
# A further round in Gram form, or a path's next strength, costs this per square of the support.
UPKEEP = 3.0
# A working set has about this many times the support. A purchase covers up to this many times.
SET_SIZE, ROOM = 1.5, 4


class Ledger:
    """Work is in entries read. A purchase is due at this `share` of the price."""

    def __init__(self, options: Options, share: float = 1.0) -> None:
        self._may_buy = options.polish and options.use_gram is None
        self._overspent, self._price, self._share = 0.0, np.inf, share
        self._size = self._bought = 0

    def open(self, matrix: Matrix, support: Indices, refactors: bool = False) -> None:
        """Begin a solve on these columns. The Gram form `refactors` for a new ridge term."""
        size = self._size = len(support)
        self._price = np.inf
        if not (self._may_buy and 0 < SET_SIZE * size <= largest_gram()):
            return
        price = SET_SIZE**2 * matrix.gram_price(support) + SETTLING * size * drop_cost(size)
        upkeep = UPKEEP * size**2 + refactors * factor_cost(size)
        self._price = self._share * price / matrix.entry_cost
        self._overspent = max(self._overspent, 0.0) - upkeep / matrix.entry_cost

    def charge(self, work: float) -> None:
        self._overspent += work

    @property
    def left(self) -> float:
        """The work after which the Gram form is due."""
        return self._price - self._overspent

    def buy(self) -> None:
        """A set far larger than its support gains nothing by it, so each repeat waits longer."""
        if ROOM * self._size <= SET_SIZE * self._bought:
            self._share *= 2
        self._overspent, self._bought = 0.0, ROOM * self._size

    def covers(self, width: int) -> bool:
        """Whether the Gram form of so many features is paid for."""
        return width <= self._bought and width <= largest_gram()

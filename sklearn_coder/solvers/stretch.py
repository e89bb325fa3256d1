"""Consecutive strengths of a path in residual form, all on one copy of some columns."""

from __future__ import annotations

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.interrupt import checkpoint
from sklearn_coder.kernels.quadratic import ResidualQuadratic
from sklearn_coder.problem.least_squares import Regression, dual_bound
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers.ledger import Ledger
from sklearn_coder.solvers.quadratic import EXACT, ROUGH, SAFETY, QuadraticSolver, bounds
from sklearn_coder.solvers.trend import Knot
from sklearn_coder.solvers.working_set import NEAR_BOUND

# A strength that is not solved in this many rounds ends the stretch, and is left to the driver.
MOST_ROUNDS = 4
# The share of the allowed gap that is used. The rest is for the rounding of the true certificate.
GAP_SHARE = 0.9


class ResidualStretch:
    """Least squares on `columns` alone. They include the support of `start`."""

    def __init__(
        self,
        data: Regression,
        columns: Indices,
        start: Knot,
        solver: QuadraticSolver,
        ledger: Ledger,
    ) -> None:
        design, self._ledger = data.design, ledger
        self._solver, self._norms, self._scale = solver, design.norms[columns], data.squares
        self._block, self._offsets, _ = design.weighted_columns(
            columns, data.weights, design.centred
        )
        self._squares, correlations = data.evaluate(start.coef)
        self._start, self._correlations = start.only(columns), correlations[columns]

    def follow(self, penalty: Penalty, strengths: Floats) -> Floats:
        """A row of coefficients for each strength, ending with the first that is not solved."""
        knot, rows = self._start, []
        for strength in strengths:
            checkpoint()
            rows.append(knot.ahead(strength))
            self._ledger.open(self._block, rows[-1].nonzero()[0], bool(penalty.l2.any()))
            if not self._solve(rows[-1], penalty.times(strength)):
                break
            knot = knot.then(strength, rows[-1])
        return np.array(rows)

    def _evaluate(self, x: Floats) -> tuple[float, Floats]:
        move, block = x - self._start.coef, self._block
        correlations = self._correlations - block.rmatvec(block.matvec(move))
        correlations += (self._offsets @ move) * self._offsets
        squares = self._squares - float(move @ (self._correlations + correlations))
        return max(squares, 0.0), correlations

    def _solve(self, x: Floats, penalty: Penalty) -> bool:
        """Move x until its gap on these columns is small enough."""
        solver, norms = self._solver, self._norms
        threshold = GAP_SHARE * solver.options.tol * self._scale
        for _ in range(MOST_ROUNDS):
            squares, correlations = self._evaluate(x)
            bound = dual_bound(penalty, norms, self._scale**0.5, x, squares, correlations)
            gap = 0.5 * squares + penalty.value(x) - bound
            if gap <= threshold:
                return True
            if self._ledger.left < 0:
                break
            doubtful = ((x != 0) | (np.abs(correlations) > NEAR_BOUND * penalty.l1)).nonzero()[0]
            moving = x[doubtful]
            model = ResidualQuadratic(
                *(self._block.lines, doubtful, self._offsets[doubtful], -1),
                *(-correlations[doubtful], moving, norms[doubtful] ** 2),
                *(penalty.l1[doubtful], penalty.l2[doubtful]),
                *bounds(len(doubtful), penalty.positive),
            )
            reduction = min(max(SAFETY * threshold / gap, EXACT), ROUGH)
            self._ledger.charge(solver.iterate(model, reduction, False))
            self._ledger.charge(solver.polish(budget=self._ledger.left))
            x[doubtful] = moving
        return False

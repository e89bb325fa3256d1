"""An elastic-net path: many strengths of one penalty, on one target.

A stretch of strengths is solved on one working set, and one sweep of X certifies them all. The
driver takes over at a strength that fails.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.kernels.interrupt import checkpoint
from sklearn_coder.problem.base import Point
from sklearn_coder.problem.least_squares import LeastSquares, Regression, certify_rows
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers.driver import Solution
from sklearn_coder.solvers.fits import LeastSquaresFits, Model
from sklearn_coder.solvers.trend import Knot

# A stretch has at most this many strengths, each with a residual and correlations to hold. With a
# Gram matrix of all features it needs no residuals and can miss no feature, so it may be longer.
LONGEST_STRETCH, LONGEST_ON_GRAM = 8, 128
# In residual form a missed feature wastes dear solves, so the penalty falls by at most this factor.
WIDEST_STRETCH = 1.35


@dataclass
class Stretch:
    """The models at consecutive strengths, one in each row, over the kept columns."""

    coefs: Floats
    intercepts: Floats
    gaps: Floats
    rounds: list[int]
    #: The solves that missed `tol`.
    missed: list[Solution] = field(default_factory=list)


class Path:
    """Iterating over it solves for `penalty` times each of `strengths`, in that order.

    If it `is_rounded`, the models have X's precision, and their gaps count that rounding.
    """

    def __init__(
        self,
        fits: LeastSquaresFits,
        target: Regression,
        penalty: Penalty,
        strengths: Floats,
        start: Model | None = None,
        is_rounded: bool = True,
    ) -> None:
        self.target, self.penalty, self.strengths = target, penalty, np.array(strengths, float)
        frame, self._method, self._coef = fits.begin(target, penalty, start)
        self._frame = frame if is_rounded else replace(frame, dtype=np.dtype(np.float64))
        self._takes_shortcuts = fits.options.polish and not len(self._method.problem.unpenalised)
        self._knot = Knot.first(0.0, self._coef)
        self._longest = self._length = LONGEST_STRETCH if target.gram is None else LONGEST_ON_GRAM
        # The strength and the correlations at the start of the last stretch.
        self._mark: tuple[float, Floats] | None = None

    def __iter__(self) -> Iterator[Stretch]:
        done = 0
        if self._coef.any():
            # The driver keeps a start that already meets tol.
            yield self._drive(self.strengths[0])
            done = 1
        while done < len(self.strengths):
            checkpoint()
            strengths, coefs = self.strengths[done : done + self._length], None
            if not self._method.has_gram:
                is_near = WIDEST_STRETCH * strengths >= self._knot.position
                strengths = strengths[np.logical_and.accumulate(is_near)]
            if self._takes_shortcuts and len(strengths) and strengths.all():
                coefs = self._run_ahead(strengths, self.strengths[done - 1] if done else None)
            if coefs is not None:
                stretch = self._certified(strengths[: len(coefs)], coefs)
                done += len(stretch.gaps)
                yield stretch
                if len(stretch.gaps) == len(strengths):
                    self._length = min(2 * self._length, self._longest)
                    continue
            elif self._takes_shortcuts:
                self._go_ahead(self.strengths[done])
            self._length = (self._length + 1) // 2
            yield self._drive(self.strengths[done])
            done += 1

    def _aim(self, strength: float) -> None:
        self._method.problem = LeastSquares(self.target, self.penalty.times(strength))

    def _go_ahead(self, strength: float) -> None:
        """Start on the line through the last two solutions, if that is better than the last."""
        self._aim(strength)
        objective, ahead = self._method.problem.objective, self._knot.ahead(strength)
        if objective(Point(self._coef)) > objective(Point(ahead)):
            self._coef = ahead

    def _run_ahead(self, strengths: Floats, last: float | None) -> Floats | None:
        """Uncertified solutions. The set foresees the correlations going on as they have come."""
        foreseen = correlations = self.target.evaluate(self._coef)[1]
        if last is not None:
            if self._mark is not None and self._mark[0] > last:
                ratio = min((last - strengths[-1]) / (self._mark[0] - last), self._longest)
                foreseen = correlations + ratio * (correlations - self._mark[1])
            self._mark = last, correlations
        self._aim(strengths.min())
        return self._method.run_ahead(self._knot, foreseen, self.penalty, strengths)

    def _certified(self, strengths: Floats, coefs: Floats) -> Stretch:
        """The rows before the first that misses `tol`. The next solve starts from that one."""
        target = self.target
        rows = certify_rows(target, self.penalty, strengths, coefs, self._frame.dtype)
        meets = rows.gaps <= self._method.options.tol * target.squares
        count = len(meets) if meets.all() else int(meets.argmin())
        row = min(count, len(meets) - 1)
        self._coef = coefs[row]
        for solved in range(max(count - 2, 0), count):
            self._knot = self._knot.then(strengths[solved], coefs[solved])
        target.remember(self._coef, rows.squares[row], rows.correlations[row])
        return Stretch(rows.coefs[:count], rows.intercepts[:count], rows.gaps[:count], [1] * count)

    def _drive(self, strength: float) -> Stretch:
        self._aim(strength)
        model, solution = self._frame.solve(self._method, Point(self._coef), None)
        self._coef = solution.point.coef
        self._knot = self._knot.then(strength, self._coef)
        return Stretch(
            self._coef[np.newaxis].astype(model.coef.dtype),
            np.array([model.intercept]),
            np.array([solution.gap]),
            [len(solution.rounds)],
            [] if solution.converged else [solution.without_point()],
        )

"""Making the samples' duals orthogonal to the unpenalised columns, within their box."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sklearn_coder.arrays import Floats, Mask
from sklearn_coder.problem.base import WANTED_IMBALANCE, Problem
from sklearn_coder.problem.refit import Refit

if TYPE_CHECKING:
    from sklearn_coder.problem.margin import MarginProblem

# Each projection may push more of the dual onto its bounds, and then needs another.
MOST_PROJECTIONS = 12
# If one stays in the box and yet leaves this share of the imbalance, that lies along faint
# combinations of the columns, or is rounding. They cannot explain an imbalance of that size.
LEFT_BY_STEP, MOST_FAINT = 0.1, 1e-2
# They start again, this often in all, with zero duals for the samples of columns that resist them.
# Without those samples, a further column may separate the rest of its own.
MOST_ATTEMPTS = 10
# They do so at once if those hold under this share of the dual. Over that share, all are as bad.
NEGLIGIBLE, RUINOUS = 1e-7, 0.5
# A certificate tends to cost about this many factors of the columns' Gram matrix.
USUAL_FACTORS = 10


def usual_work(problem: Problem) -> float:
    """What a certificate tends to spend here, in entries swept."""
    design, columns = problem.design, problem.unpenalised
    if not (len(columns) and problem.can_project):
        return 0.0
    return USUAL_FACTORS * design.matrix.factoring_cost(len(columns), design.entries(columns))


class Trial:
    """A dual with its `balanced_products`, and the samples of columns that are out of balance."""

    def __init__(self, problem: Problem, dual: Floats) -> None:
        self.dual = dual
        self.pulls, self.sizes = problem.design.balanced_products(dual)
        is_even = problem.imbalances(self.pulls, self.sizes) <= problem.sum_rounding
        self.is_orthogonal = bool(is_even.all())
        #: The share of the dual that the `loose` samples hold.
        self.share = 0.0
        if not self.is_orthogonal:
            columns, signs = problem.unpenalised[~is_even], np.zeros(len(self.pulls))
            signs[columns] = np.sign(self.pulls[columns])
            self.loose: Mask = problem.design.matrix.matvec(signs) != 0
            self.share = min(float(np.abs(dual) @ self.loose / np.abs(dual).sum()), RUINOUS)

    def is_as_good_as(self, other: Trial) -> bool:
        return self.is_orthogonal or (not other.is_orthogonal and self.share <= other.share)


def orthogonal_dual(problem: MarginProblem[Any], dual: Floats) -> Trial | None:
    """One near `dual`, if any is found."""
    may_move = np.ones(len(dual), dtype=bool)
    for _ in range(MOST_ATTEMPTS):
        trial = _projected(problem, dual, may_move)
        if trial.is_orthogonal:
            return trial
        # A column that separates its samples is in balance only once all their duals are zero.
        may_move &= ~trial.loose
        dual = problem.balanced(trial.dual * may_move)
    return None


def _projected(problem: MarginProblem[Any], dual: Floats, may_move: Mask) -> Trial:
    """The best of some projections. Among dependent columns, a later one can be far worse.

    Each sample moves in proportion to its room in the box, so a near-optimal dual stays so.
    """
    best = now = Trial(problem, dual)
    first_sizes, last, must_fall = now.sizes, np.inf, False
    for _ in range(MOST_PROJECTIONS):
        room = problem.loss.room(now.dual) * may_move
        imbalance = problem.imbalances(now.pulls, first_sizes).max()
        is_stuck = imbalance > LEFT_BY_STEP * last
        is_done = is_stuck if now.is_orthogonal else now.share <= NEGLIGIBLE
        if is_done or imbalance <= WANTED_IMBALANCE or not room.any():
            break
        shares = room / room.sum()
        is_faint = must_fall and is_stuck and problem.sum_rounding < imbalance < MOST_FAINT
        refit = _refit(problem, shares)
        step = refit.faint_newton_step if is_faint else refit.newton_step
        with np.errstate(all="ignore"):
            moved = now.dual - shares * step(now.pulls)[1]
        if not np.isfinite(moved).all():
            break
        inside = problem.loss.in_box(moved)
        last, must_fall = imbalance, inside is moved and not is_faint
        now = Trial(problem, problem.balanced(inside))
        best = now if now.is_as_good_as(best) else best
    return best


def _refit(problem: Problem, shares: Floats) -> Refit:
    design, columns = problem.design, problem.unpenalised
    gram, sums = design.gram(columns, shares)
    if not design.centred:
        return Refit(design, shares, columns, gram)
    return Refit(design, shares, columns, gram - np.outer(sums, sums), sums)

"""A polish for losses with kinks: interior-point Newton steps on the working set.

An L1 term is one more piecewise linear loss, of the row e_j, and so is the sum of the folded
samples, which keeps the subproblem bounded. Each such row has a dual u strictly between its bounds
and two multipliers, whose difference is its residual. Mehrotra's predictor and corrector then need
one Gram matrix per step. The squared hinge only adds curvature to its duals.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.kernels.barrier import Barrier
from sklearn_coder.kernels.interrupt import checkpoint
from sklearn_coder.problem.base import Problem
from sklearn_coder.problem.losses import Loss
from sklearn_coder.solvers.imbalance import ImbalancePrice
from sklearn_coder.solvers.interior_step import CALL_COST, ROW_COST, Stepper
from sklearn_coder.solvers.normal_equations import Rows, side_costs
from sklearn_coder.solvers.subproblem import Polished, Subproblem

USUAL_STEPS, MOST_STEPS = 16, 80
# A step goes this share of the way to the boundary.
TO_BOUNDARY = 0.995
# The start is this far inside each range, unless its residual says clearly which bound is right.
START_INSIDE = 0.2
# Solve to this share of the objective at least, so that the zeros can be told from the rest.
ACCURACY = 1e-9
# From this share on, a standstill ends the steps.
LATE = 1e-8
# From then on, or once rounding undoes this share of the dual's balance, a solve is refined.
SPOILT = 1e-3
# The share of a margin that rounding may take from it.
MARGIN_ROUNDING = 1e-13
# An unpenalised feature is drawn back once it moves a typical margin by more than this.
LEASH = 1e3
# That waits until this share of the first imbalance is left, so that a coefficient can grow if it
# has to, as with collinear columns.
BALANCED = 1e-6
# Exact steps bring the error down with the complementarity. If it ends this many times larger,
# their Gram matrices have lost too many digits.
UNMET = 100
# The folded row's dual belongs at 1. Under this, the set is too small to be worth solving.
GIVEN_WAY = 0.7
# Steps crawl if this many leave over this share of the first imbalance.
TRIAL_STEPS, CRAWLING = 8, 0.5
# Zeros that cost this many times the allowed gap were mistaken, and only harmless ones are kept.
WRONG_ZEROS = 10


class _Iterate(NamedTuple):
    x: Floats
    slack: Floats
    weights: Floats


def cost(problem: Problem, shape: tuple[int, int], nnz: float) -> float:
    """The work, in entries swept, that `solve` is likely to take on such a block of the data."""
    vectors = 2 * (2 * nnz + ROW_COST * sum(shape) + CALL_COST)
    return USUAL_STEPS * (min(side_costs(problem, shape, nnz)) + vectors)


def _work(sub: Subproblem, steps: int) -> float:
    return 4.0 * steps * sub.matrix.nnz


def _clear_of_margin(sub: Subproblem, loss: Loss, x: Floats, share: float) -> Floats:
    """x, stretched by this `share` where rounding its margins would cost more than that does.

    That is so for separable classes and a huge C, whose tight samples must end on the free side.
    """
    margins = sub.matvec(x)
    value, stretch = loss.value(margins) + sub.penalty(x), 1 + share
    if MARGIN_ROUNDING * (loss.weights @ np.abs(loss.targets)) < share * value:
        return x
    stretched = loss.value(stretch * margins) + sub.penalty(stretch * x)
    return stretch * x if stretched <= stretch**3 * value else x


def _with_zeros(
    stepper: Stepper, loss: Loss, best: _Iterate, objective: float, threshold: float
) -> tuple[Floats, float]:
    """Of a coefficient and the slack in its L1 bound, one is zero: the relatively smaller.

    Where the model all but matches y, even tiny coefficients count, so the others make up for them.
    Returns the point, and what the zeros then add to the objective, if that is over `threshold`.
    """
    rows, sub = stepper.rows, stepper.rows.sub
    room = (best.slack.min(axis=0) / (rows.upper - rows.lower))[rows.count : -1]
    effects = np.abs(best.x[rows.sparse]) * sub.problem.design.norms[sub.features[rows.sparse]]
    effects *= sub.problem.loss.weights.sum()
    zeros, x = np.flatnonzero(effects < room * objective), best.x.copy()
    x[rows.sparse[zeros]] = 0
    if effects[zeros].sum() <= threshold:
        return x, 0.0
    value, exact = sub.value(loss, x), sub.value(loss, best.x)
    if value <= exact + threshold:
        return x, 0.0
    with np.errstate(all="ignore"):
        mended = x + stepper.compensation(best.x - x, zeros, best.weights)
        if (reached := sub.value(loss, mended)) < value:
            x, value = mended, reached
    if value <= exact + WRONG_ZEROS * threshold:
        return x, max(value - exact, 0.0)
    # Under a faint L1 term the steps end before its slacks tell anything.
    zeros, x = zeros[np.argsort(effects[zeros])], best.x.copy()
    x[rows.sparse[zeros[effects[zeros].cumsum() <= threshold / 2]]] = 0
    return x, 0.0


def _leashes(sub: Subproblem, loss: Loss) -> Floats:
    """For each coordinate, the size beyond which the steps draw it back.

    A hinge is flat on one side, so an unpenalised feature that only one class has can grow at no
    cost. The barrier would push it on until its rounding swamps all margins.
    """
    is_free = sub.is_unpenalised & loss.has_flat_side
    norms = np.append(sub.problem.design.norms[sub.features], 0.0)
    with np.errstate(divide="ignore", over="ignore"):
        return LEASH / (norms * is_free)


def solve(
    sub: Subproblem,
    loss: Loss,
    x: Floats,
    u: Floats,
    gap: float,
    threshold: float,
    is_patient: bool = True,
) -> Polished:
    """Solve the subproblem from CODER's point, whose gap on the whole problem is `gap`.

    Unless it `is_patient`, it gives up on a start from which the steps only crawl.
    """
    sub.unround()
    attempt = partial(_steps, sub, loss, x, u, gap, threshold)
    first, error, lacked_digits = attempt(by_qr=False, is_patient=is_patient)
    if not lacked_digits:
        return first
    second, second_error, _ = attempt(by_qr=True, is_patient=True)
    return replace(second if second_error < error else first, work=first.work + second.work)


def _steps(
    sub: Subproblem,
    loss: Loss,
    x: Floats,
    u: Floats,
    gap: float,
    threshold: float,
    by_qr: bool,
    is_patient: bool,
) -> tuple[Polished, float, bool]:
    """Where the steps ended, its error, and whether they are worth taking again `by_qr`."""
    first_value = sub.value(loss, x)
    objective = abs(first_value) + gap
    rows = Rows(sub, loss, objective)
    width, signs = rows.upper - rows.lower, np.array([[1.0], [-1.0]])
    residual = rows.targets - rows.matvec(x)
    if sub.linear.any() and residual[-1] < 0:
        return Polished(x, u, 0.0, False, True), np.inf, False
    target = min(0.02 * threshold, ACCURACY * objective)
    pulls = (sub.l2 * x - sub.rmatvec(u) - sub.linear)[rows.sparse]
    # Row 0 of `slack` and `price` is for the lower bounds, and row 1 for the upper.
    level = max(gap, 1e3 * target) / (2 * len(width))
    with np.errstate(over="ignore"):
        inside = np.minimum(START_INSIDE * width, level / np.maximum(np.abs(residual), 1e-300))
    start = np.concatenate([u, pulls, [1.0]])
    slack = np.clip([start - rows.lower, rows.upper - start], inside, width - inside)
    residual -= rows.softness * (rows.lower + slack[0])
    price = np.maximum(-signs * residual, 0) + level / slack
    barrier = Barrier(rows.lower, rows.upper, rows.softness, residual, slack, price)
    best, error, idle, steps = _Iterate(x, slack.copy(), barrier.weights.copy()), np.inf, 0, 0
    stepper, toll = Stepper(rows, barrier, by_qr), ImbalancePrice(sub, objective, target)
    foreseen, is_spoilt = np.inf, False
    leashes, share_left = _leashes(sub, loss), 1.0
    with np.errstate(all="ignore"):
        while steps < MOST_STEPS:
            apart, complementarity = barrier.linearise()
            imbalance = rows.rmatvec(barrier.dual) - sub.l2 * x
            toll.follow(x, barrier.dual[: rows.count])
            unbalanced = toll.of(imbalance)
            is_spoilt |= unbalanced > foreseen + SPOILT * complementarity
            apart += unbalanced
            late = complementarity < LATE * objective
            idle = idle + 1 if late and apart + complementarity > 0.8 * error else 0
            if apart + complementarity < error:
                best = _Iterate(x, slack.copy(), barrier.weights.copy())
                error = apart + complementarity
            if error <= target or idle > 1 or not np.isfinite(apart + complementarity):
                break
            outgrown = bool(sub.linear.any() and slack[0, -1] < GIVEN_WAY)
            if outgrown or (not is_patient and steps == TRIAL_STEPS and share_left > CRAWLING):
                return Polished(x, u, _work(sub, steps), False, outgrown), np.inf, False
            steps += 1
            limit = SPOILT * max(unbalanced, target)
            is_off = partial(toll.exceeds, limit) if late or is_spoilt else None
            # This pull outweighs the barrier's push, and yet costs the gap no more than that does.
            damping = (share_left < BALANCED) * complementarity / (leashes**2 + x**2)
            dx, change, dual_size, size = stepper.direction(
                imbalance - damping * x, damping, complementarity, is_off
            )
            barrier.advance(TO_BOUNDARY * dual_size, TO_BOUNDARY * size, change)
            x = x + TO_BOUNDARY * size * dx
            if stepper.drifts:
                actual = rows.targets - rows.matvec(x) - rows.softness * (rows.lower + slack[0])
                # Mere rounding is left alone: with a huge C it would swamp the steps' error.
                is_astray = np.abs(actual - residual) > MARGIN_ROUNDING * np.abs(loss.targets).max()
                np.copyto(residual, actual, where=is_astray)
            foreseen = (1 - TO_BOUNDARY * dual_size) * unbalanced
            share_left *= 1 - TO_BOUNDARY * dual_size
            checkpoint()
        # Steps that ended far from balance may still have found a better point.
        has_gained = not error < gap and sub.value(loss, x) < first_value
    if has_gained:
        best = _Iterate(x, slack, barrier.weights)
    slack = best.slack
    dual = np.where(slack[0] < slack[1], rows.lower + slack[0], rows.upper - slack[1])
    x, added = _with_zeros(stepper, loss, best, objective, threshold)
    if not rows.softness.any():
        x = _clear_of_margin(sub, loss, x, target / (objective or 1.0))
    is_better = has_gained or error < gap
    outgrown = bool(sub.linear.any() and slack[1, -1] > 1e-6 and is_better)
    u = np.clip(dual[: rows.count], loss.lower, loss.upper)
    result = Polished(x, u, _work(sub, steps), is_better and not outgrown, outgrown)
    is_short = error > max(threshold, ACCURACY * objective, UNMET * complementarity)
    # Steps that ran out on their way lacked time, not digits.
    is_short &= late or steps < MOST_STEPS
    return result, error + added, is_short and steps > 0 and not outgrown and stepper.can_afford_qr

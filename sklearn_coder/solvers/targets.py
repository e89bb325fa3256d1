"""Least squares for many targets on one X, with Python's overhead paid once for a batch of them.

A batch is solved on the Gram matrix of all features, and one product certifies it. The driver
takes over for a target that fails.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.kernels.quadratic import GramQuadratic
from sklearn_coder.problem.base import Point
from sklearn_coder.problem.least_squares import Regressions, certify_rows
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.problem.penalty import Penalty
from sklearn_coder.solvers.driver import USELESS_START, Solution
from sklearn_coder.solvers.fits import Fitted, Frame, LeastSquaresFits, Model
from sklearn_coder.solvers.quadratic import QuadraticSolver, bounds

# With more features than this, working sets save more than the overhead.
MOST_FEATURES = 500
# A batch's targets and models have about this many entries, or there are this many of them.
BATCH_ENTRIES, SMALLEST_BATCH = 2**16, 8


def in_batches(
    fits: LeastSquaresFits, y: Floats, penalty: Penalty, starts: Sequence[Model | None]
) -> Iterator[Fitted | None]:
    """For each column of y in turn, its fit if that meets `tol`, and else None."""
    design, count, done = fits.design, len(starts), 0
    suits = (
        count > 1
        and fits.options.polish
        and isinstance(design.matrix, LocalMatrix)
        and design.shape[1] <= MOST_FEATURES
        and not len(penalty.unpenalised(design.norms))
    )
    gram = fits.gram_for(count) if suits else None
    size = max(BATCH_ENTRIES // sum(design.shape), SMALLEST_BATCH)
    while gram is not None and done < count:
        targets = Regressions(design, y[:, done : done + size], fits.weights, gram)
        batch = _solve(fits, targets, penalty, starts[done : done + size])
        done += len(batch)
        yield from batch
        if 2 * batch.count(None) > len(batch):
            break
    yield from [None] * (count - done)


def _first_points(
    frame: Frame, targets: Regressions, starts: Sequence[Model | None], positive: bool
) -> Floats:
    coefs = np.zeros(targets.correlations.shape)
    for coef, start in zip(coefs, starts, strict=True):
        if start is not None:
            coef[:] = np.maximum(frame.point(start).coef, 0 if positive else -np.inf)
    if coefs.any():
        with np.errstate(all="ignore"):
            coefs[~(targets.evaluate_many(coefs)[0] <= USELESS_START * targets.squares)] = 0
    return coefs


def _solve(
    fits: LeastSquaresFits, targets: Regressions, penalty: Penalty, starts: Sequence[Model | None]
) -> list[Fitted | None]:
    design, frame, width = fits.design, fits.frame(), fits.design.shape[1]
    coefs, zeros = _first_points(frame, targets, starts, penalty.positive), np.zeros(width)
    # An empty column has no pull, so any curvature holds it at zero.
    curvature = np.where(design.norms > 0, design.norms**2, 1.0)
    model = GramQuadratic(
        targets.gram if fits.gram is None else fits.gram,
        *(zeros, zeros.copy(), curvature, penalty.l1, penalty.l2, *bounds(width, penalty.positive)),
    )
    gradients = -targets.evaluate_many(coefs)[1]
    work = QuadraticSolver(fits.options, {}).solve_each(model, gradients, coefs)
    coefs[:, design.norms == 0] = 0
    rows = certify_rows(targets, penalty, np.ones(len(coefs)), coefs, frame.dtype)
    thresholds, passes = fits.options.tol * targets.squares, 1 + work / max(design.nnz, 1)
    figures = np.column_stack([passes, rows.objectives, rows.gaps, thresholds]).tolist()
    batch: list[Fitted | None] = [None] * len(coefs)
    for row in np.flatnonzero(rows.gaps <= thresholds).tolist():
        spent, objective, gap, threshold = figures[row]
        rounds = [(spent, objective, gap)]
        solution = Solution(Point(coefs[row]), objective, gap, threshold, True, rounds)
        batch[row] = Model(frame.columns.expand(rows.coefs[row]), rows.intercepts[row]), solution
    return batch

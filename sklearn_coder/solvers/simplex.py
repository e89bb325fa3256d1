"""A polish for piecewise linear losses without a ridge term: simplex pivots on the working set.

Near the optimum CODER's point shows which samples lie on the margin and which features are in the
model. Those make a vertex from which few pivots are left, where interior-point steps gain little.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import logit

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.interrupt import checkpoint
from sklearn_coder.kernels.pivots import Pivots
from sklearn_coder.problem.design import largest_gram
from sklearn_coder.problem.gram_costs import BLAS_SPEEDUP
from sklearn_coder.problem.losses import PiecewiseLinear
from sklearn_coder.solvers.sample_set import AT_BOUND
from sklearn_coder.solvers.subproblem import Polished, Subproblem

# Targets are moved so that no two samples tie: by so little that it costs about this share of the
# allowed gap, but within these shares of their size.
JITTER_COST, LEAST_JITTER, MOST_JITTER = 0.01, 1e-12, 1e-8
# The odds of a sample's side are at least this. This share is left of a tight sample's move, which
# would shift all the others.
LEAST_ODDS, TIGHT_JITTER = 1e-4, 0.01
# A dual may leave its range by this share of it, and by this share of the terms that it sums.
DUAL_SLACK, SUM_SLACK = 1e-10, 1e-15
# A coefficient whose effect is under this share of the jitter's is a zero that rounding hides.
HIDDEN_ZERO = 1e-3
# The first vertex is chosen from this many samples per coordinate, and leaves out a coordinate
# rather than take a pivot under this share of the typical one.
CANDIDATES, LEAST_PIVOT = 1.5, 1e-4
# A kept inverse serves if it undoes its block to within this share.
INVERSE_ERROR = 1e-9
# Inverting a larger basis would keep Ctrl-C waiting.
LARGEST_BASIS = 1600
# Choosing a basis takes the memory of a Gram matrix of this many times the features.
MEMORY = 1.5
# The set is held by column too, with this many numbers per sample. All that may come to this share
# of X's entries, or to this many.
PER_SAMPLE, LARGEST_SHARE, SMALL_SET = 20, 0.125, 2**21
# Entries swept in the time that Python takes, and that a pivot spends per sample and per feature.
SETUP_COST, SAMPLE_COST, FEATURE_COST = 500_000, 4, 8
# Pivots to expect for each sample and feature that changed its state in the last round.
PIVOTS_PER_CHANGE, FEWEST_PIVOTS = 2, 10
# At most this many for each feature: if all duals are at a bound, and if all are in mid-range.
PIVOTS_PER_FEATURE = 1, 3
# Where more samples tie than the support explains, this share of the surplus ends up in the basis.
TIED = 0.5


def cost(
    sub: Subproblem,
    loss: PiecewiseLinear,
    before: tuple[Floats, Floats],
    after: tuple[Floats, Floats],
    gap: float,
    factor: float,
) -> float:
    """The work, in entries swept, that `solve` is likely to take.

    The last round led from x and u `before` to those `after`, from this relative `gap`. The
    pivots are expected to be more than usual by a `factor`.
    """
    x, u = after
    (height, width), nnz = sub.matrix.shape, sub.matrix.nnz
    support = int(np.count_nonzero(x))
    if (
        sub.l2.any()
        or sub.matrix.is_remote
        or support > LARGEST_BASIS
        or MEMORY * width >= largest_gram()
        or nnz + PER_SAMPLE * height > max(LARGEST_SHARE * sub.problem.design.nnz, SMALL_SET)
    ):
        return np.inf
    was_inside, is_inside = (loss.room(v) / loss.weights > AT_BOUND for v in (before[1], u))
    changes = int((was_inside != is_inside).sum() + ((before[0] != 0) != (x != 0)).sum())
    surplus = max(int(np.count_nonzero(is_inside)) - support, 0)
    size, changes = support + TIED * min(surplus, width + 1 - support), max(changes, surplus)
    most = width * np.interp(loss.room(u).sum() / loss.weights.sum(), (0, 0.5), PIVOTS_PER_FEATURE)
    # Passes that have hardly begun to close the gap may change little because they are stuck.
    pivots = FEWEST_PIVOTS + min(PIVOTS_PER_CHANGE * changes + most * min(gap, 1) ** 4, most)
    entries = nnz * size * (1 / (width + 1) + 3 / (height + 1)) / (2 if sub.matrix.is_dense else 1)
    each = entries + size**2 / 2 + SAMPLE_COST * height + FEATURE_COST * width
    setup = SETUP_COST + 12 * nnz + support**2 * (support + width) / BLAS_SPEEDUP
    return float(setup + factor * pivots * each)


class Basis(NamedTuple):
    """The tight samples, the free features with -1 for the intercept, and their block's inverse."""

    samples: Indices
    features: Indices
    inverse: Floats


def _places(wanted: Indices, among: Indices) -> Indices | None:
    """Where each of `wanted` stands, or None if one is missing."""
    order = np.argsort(among)
    places = order[np.minimum(np.searchsorted(among, wanted, sorter=order), len(among) - 1)]
    return places if np.array_equal(among[places], wanted) else None


class _Vertex:
    """The kernel's arrays. Its intercept takes in the offsets, so that sparse rows stay sparse."""

    def __init__(self, sub: Subproblem, loss: PiecewiseLinear, threshold: float) -> None:
        self.sub, self.loss, problem = sub, loss, sub.problem
        self.height, width = sub.matrix.shape
        l1 = np.append(sub.l1[:-1], 0 if problem.has_intercept else np.inf)
        self.lower, self.upper = np.append(loss.lower, -l1), np.append(loss.upper, l1)
        self.linear = sub.linear + sub.linear[-1] * np.append(sub.offsets[:-1], 0)
        self.metric = np.append(problem.design.norms[sub.features] ** 2 + sub.offsets[:-1] ** 2, 1)
        total = problem.loss.weights.sum()
        self.slack = DUAL_SLACK * (self.upper - self.lower)
        self.slack[self.height :] += SUM_SLACK * total * np.sqrt(self.metric)
        size = problem.loss.weights @ np.abs(problem.loss.targets) / total or 1.0
        self.jitter = np.clip(
            JITTER_COST * threshold / total, LEAST_JITTER * size, MOST_JITTER * size
        )
        everything = np.arange(width), np.arange(self.height), np.zeros(width)
        self.columns = sub.matrix.gather(*everything, by_column=True)[0]
        room = min(self.height, width + 1)
        self.members, self.free = np.zeros((2, room), dtype=np.intp)
        self.inverse, self.count = np.empty((room, room)), 0
        self.lengths = np.append(np.ones(self.height), self.metric)

    def _margins(self, x: Floats) -> Floats:
        return self.columns.matvec(x[:-1]) + x[-1]

    def _basis(self) -> tuple[Indices, Indices, Floats]:
        count = self.count
        return self.members[:count], self.free[:count], self.inverse[:count, :count]

    def export_basis(self) -> Basis:
        members, free, square = self._basis()
        return Basis(self.sub.samples[members], np.append(self.sub.features, -1)[free], square)

    def adopt_basis(self, basis: Basis) -> bool:
        """Take over the basis of a smaller set, unless rounding or a new centring has spoilt it."""
        rows = _places(basis.samples, self.sub.samples)
        coordinates = _places(basis.features, np.append(self.sub.features, -1))
        if rows is None or coordinates is None or not len(rows):
            return False
        probe, x = np.random.default_rng(0).uniform(-1, 1, len(rows)), np.zeros(len(self.metric))
        x[coordinates] = basis.inverse @ probe
        if not np.abs(self._margins(x)[rows] - probe).max() <= INVERSE_ERROR:
            return False
        self.count = len(rows)
        members, free, square = self._basis()
        members[:], free[:], square[:] = rows, coordinates, basis.inverse
        return True

    def choose_basis(self, x: Floats, u: Floats) -> None:
        """Match the support to samples whose duals are well inside their range, by elimination."""
        room, norms = self.loss.room(u) / self.loss.weights, np.sqrt(self.metric)
        sizes = np.abs(x) * norms
        sizes[-1] = np.inf if self.sub.problem.has_intercept else 0
        support = np.argsort(-sizes)[: np.count_nonzero(sizes)]
        size, rows = len(support), np.flatnonzero(room > AT_BOUND)
        rows = rows[np.argsort(-room[rows])[: int(CANDIDATES * size)]]
        if not len(rows):
            return
        # Under the samples stands a faint row for each coordinate, which wins where none is left.
        stacked = np.zeros((len(rows) + size, size), order="F")
        self._write_block(rows, support, room[rows, np.newaxis], stacked[: len(rows)])
        np.fill_diagonal(stacked[len(rows) :], LEAST_PIVOT * room[rows].mean() * norms[support])
        stacked, swaps, _ = lapack.dgetrf(stacked, overwrite_a=True)
        order = lapack.dlaswp(np.arange(float(len(stacked)))[:, np.newaxis], swaps)[:size, 0]
        checkpoint()
        inverse = lapack.dgetri(stacked[:size], np.arange(size), lwork=64 * size)[0]
        del stacked
        checkpoint()
        order = order.astype(np.intp)
        is_sample, is_free = order < len(rows), np.ones(size, dtype=bool)
        is_free[order[~is_sample] - len(rows)] = False
        self.count = int(np.count_nonzero(is_sample))
        members, free, square = self._basis()
        members[:], free[:] = rows[order[is_sample]], support[is_free]
        if self.count < size:
            inverse = inverse.T[is_sample].compress(is_free, axis=1).T
        np.multiply(inverse, room[members], out=square)

    def _measure_edges(self) -> None:
        members, free, square = self._basis()
        if not self.count:
            return
        self.lengths[members] = np.einsum("ij,ij,i->j", square, square, self.metric[free])
        others = np.setdiff1d(np.arange(self.columns.shape[1]), free, assume_unique=True)
        if self.columns.is_dense:
            edges: Floats = square @ self.columns.dense_block(members, others)
        else:
            block = self.columns.gather(others, members, np.zeros(len(others)))[0]
            edges = block.T.many_matvecs(np.ascontiguousarray(square))
        self.lengths[self.height + others] += self.metric[free] @ np.square(edges, out=edges)

    def _write_block(self, rows: Indices, coordinates: Indices, scale: Floats, out: Floats) -> None:
        """Write a part of the matrix, times `scale`. Only the first column may be the intercept."""
        first = int(self.sub.problem.has_intercept)
        out[:, :first] = scale
        np.multiply(self.columns.dense_block(rows, coordinates[first:]), scale, out=out[:, first:])

    def fit_basis(self, x: Floats, targets: Floats) -> None:
        """Move the free coordinates of x until the tight samples meet their `targets`."""
        members, free, square = self._basis()
        for _ in range(2):
            x[free] += square @ (targets - self._margins(x))[members]

    def balance(self, dual: Floats) -> None:
        """Set the duals of the tight terms from those of the others."""
        members, free, square = self._basis()
        u, bounds = dual[: self.height], dual[self.height + free]

        def pulls() -> Floats:
            return np.append(self.sub.matrix.rmatvec(u), u.sum()) + self.linear

        u[members] -= (pulls()[free] + bounds) @ square
        dual[self.height :] = -pulls()
        dual[self.height + free] = bounds

    def _untied_targets(self, u: Floats) -> Floats:
        """Send each tied dual to a bound at random, with the odds that keep its mean at `u`.

        So the pivots start from CODER's dual even where thousands tie.
        """
        share = np.clip((u - self.loss.lower) / self.loss.weights, LEAST_ODDS, 1 - LEAST_ODDS)
        leaning = logit(share) + np.random.default_rng(0).logistic(size=self.height)
        leaning[self.members[: self.count]] *= TIGHT_JITTER
        return self.loss.targets + self.jitter * leaning / logit(1 - LEAST_ODDS)

    def pivot(self, x: Floats, u: Floats, most_work: float) -> tuple[Pivots, bool, Floats, Floats]:
        """From the basis, with the other coordinates at x: the kernel, and where it ended."""
        n, targets = self.height, self._untied_targets(u)
        self._measure_edges()
        self.fit_basis(x, targets)
        residual = np.append(targets - self._margins(x), -x)
        residual[self.members[: self.count]] = 0
        dual = np.where(residual > 0, self.upper, self.lower)
        self.balance(dual)
        kernel = Pivots(
            self.sub.matrix.lines, self.columns.lines, self.lower, self.upper, self.slack,
            self.metric, residual, dual, self.lengths, self.members, self.free, self.inverse,
            self.count,
        )  # fmt: skip
        solved = kernel.run(most_work)
        self.count, x = kernel.count, -residual[n:]
        self.balance(dual)
        self.fit_basis(x, self.loss.targets)
        x[np.abs(x) * np.sqrt(self.metric) < HIDDEN_ZERO * self.jitter] = 0
        return kernel, solved, x, np.clip(dual[:n], self.loss.lower, self.loss.upper)


def solve(
    sub: Subproblem,
    loss: PiecewiseLinear,
    x: Floats,
    u: Floats,
    threshold: float,
    most_work: float,
    basis: Basis | None = None,
) -> tuple[Polished, Basis]:
    """Solve the subproblem from CODER's point, unless that takes more than `most_work`.

    If the point is the vertex of an earlier call, its `basis` saves choosing one.
    """
    sub.unround()
    vertex = _Vertex(sub, loss, threshold)
    with np.errstate(all="ignore"):
        if basis is None or not vertex.adopt_basis(basis):
            vertex.choose_basis(x, u)
        kernel, solved, x, u = vertex.pivot(np.append(x[:-1], -sub.offsets @ x), u, most_work)
        x[-1] += sub.offsets[:-1] @ x[:-1]
    solved = solved and bool(np.isfinite(x).all() and np.isfinite(u).all())
    return Polished(x, u, kernel.work, solved, kernel.is_unbounded), vertex.export_basis()

"""The linear system of an interior-point step, reduced to the features or to the samples.

With R for the stacked rows, it asks for the dx whose change of the duals, `drive - weights * R dx`,
cancels the `imbalance`:  imbalance + R'(drive - weights * R dx) = (l2 + damping) * dx. Only
unpenalised coordinates have a `damping`.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.products import add_outer
from sklearn_coder.problem.base import Problem
from sklearn_coder.problem.design import largest_gram
from sklearn_coder.problem.gram_costs import BLAS_SPEEDUP
from sklearn_coder.problem.linear import Factor
from sklearn_coder.problem.losses import Loss, SquaredHinge
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.solvers.subproblem import Subproblem

# The samples' side has dearer solves, so it must save this factor on the factoring.
SAMPLES_MUST_SAVE = 1.5
# A QR decomposition takes in this many rows between two looks at Ctrl-C.
SLAB_ROWS = 128


def side_costs(problem: Problem, shape: tuple[int, int], nnz: float) -> tuple[float, float]:
    """The work of a factor on the features' side and on the samples', infinite if ruled out."""
    matrix, (height, width), free = problem.design.matrix, shape, len(problem.unpenalised)
    features = matrix.factoring_cost(width, nnz, height) if width <= largest_gram() else np.inf
    if matrix.is_remote or not free < height < min(width, largest_gram()):
        return features, np.inf
    samples = matrix.factoring_cost(height, nnz, width) + free * height**2
    return features, SAMPLES_MUST_SAVE * samples


def qr_cost(height: int, width: int) -> float:
    """The work of `Factor.of_rows`, which takes no account of zeros."""
    return height * width * (4 + 2 * width / BLAS_SPEEDUP)


def _slabs(count: int) -> list[Indices]:
    return np.split(np.arange(count), range(SLAB_ROWS, count, SLAB_ROWS))


class Rows:
    """The samples, the L1 terms and the folded row, stacked."""

    def __init__(self, sub: Subproblem, loss: Loss, objective: float) -> None:
        self.sub, self.count = sub, len(loss.targets)
        self.sparse = np.flatnonzero(sub.l1)
        l1 = sub.l1[self.sparse]
        self.targets = np.concatenate([loss.targets, np.zeros(len(l1)), [sub.constant]])
        self.lower = np.concatenate([loss.lower, -l1, [0.0]])
        self.upper = np.concatenate([loss.upper, l1, [1.0]])
        self.softness = np.zeros(len(self.targets))
        if isinstance(loss, SquaredHinge):
            # No sample's loss can pass the objective, which gives its dual a second bound.
            reach, samples = 2 * np.sqrt(loss.weights * objective), slice(self.count)
            self.lower[samples] = np.maximum(loss.lower, -reach)
            self.upper[samples] = np.minimum(loss.upper, reach)
            self.softness[samples] = loss.softness

    def matvec(self, x: Floats) -> Floats:
        return np.concatenate([self.sub.matvec(x), x[self.sparse], [self.sub.linear @ x]])

    def rmatvec(self, u: Floats) -> Floats:
        product = self.sub.rmatvec(u[: self.count]) + u[-1] * self.sub.linear
        product[self.sparse] += u[self.count : -1]
        return product

    def diagonal(self, weights: Floats) -> Floats:
        """What the ridge term and the L1 rows add to each coordinate's curvature."""
        diagonal = self.sub.l2.copy()
        diagonal[self.sparse] += weights[self.count : -1]
        return diagonal

    def block(self, samples: Indices, coordinates: Indices) -> Floats:
        """A dense copy of a part of the samples' rows. The intercept may only come last."""
        sub = self.sub
        features = coordinates[coordinates < len(sub.features)]
        block = np.zeros((len(samples), len(coordinates)))
        block[:, : len(features)] = sub.matrix.dense_block(samples, features)
        return block - sub.offsets[coordinates]


class FeatureSide:
    """One unknown per coordinate of x. Samples may have a weight of zero."""

    def __init__(self, rows: Rows) -> None:
        self._rows, self._gram = rows, np.empty((len(rows.sub.l1), len(rows.sub.l1)))
        self.size = len(rows.sub.features)
        self.qr_cost = qr_cost(rows.count, self.size)

    def _weighted_rows(self, weights: Floats) -> Iterator[Floats]:
        rows, roots = self._rows, np.sqrt(weights)
        for samples in _slabs(rows.count):
            yield roots[samples, np.newaxis] * rows.block(samples, np.arange(self.size + 1))
        yield roots[-1] * rows.sub.linear[np.newaxis]

    def _write_gram(self, weights: Floats, diagonal: Floats) -> Floats:
        rows, gram, linear = self._rows, self._gram, self._rows.sub.linear
        rows.sub.write_gram(weights[: rows.count], gram)
        if linear.any():
            add_outer(gram, weights[-1] * linear, linear)
        gram.reshape(-1)[:: len(gram) + 1] += diagonal
        return gram

    def factor(self, weights: Floats, damping: Floats, by_qr: bool) -> None:
        rows, diagonal = self._rows, self._rows.diagonal(weights) + damping
        if by_qr:
            self._factor = Factor.of_rows(self._weighted_rows(weights), diagonal)
        else:
            self._factor = Factor(self._write_gram(weights, diagonal), in_place=True)
        matrix, kept = rows.sub.matrix, int(np.count_nonzero(weights[: rows.count]))
        #: The work that this took, in entries swept.
        self.cost = matrix.factoring_cost(self.size, matrix.nnz, kept)

    def solve(self, imbalance: Floats, drive: Floats | None = None) -> tuple[Floats, Floats]:
        """dx, and the change of the rows' margins."""
        rows = self._rows
        dx = self._factor.solve(imbalance if drive is None else imbalance + rows.rmatvec(drive))
        return dx, rows.matvec(dx)


class SampleSide:
    """One unknown per sample and one for the folded row: the change of their duals.

    A penalised coordinate moves by its imbalance over its curvature. The others have none, so their
    balance is a constraint, which gets a small system of its own.
    """

    def __init__(self, rows: Rows) -> None:
        self._rows, self.size, sub = rows, rows.count, rows.sub
        self._gram = np.empty((rows.count + 1, rows.count + 1))
        #: Where the samples and the folded row stand among the rows.
        self._dense = np.append(np.arange(rows.count), -1)
        self._free = np.flatnonzero(sub.is_unpenalised)
        self._squares = np.append(sub.problem.design.norms[sub.features] ** 2, 1.0)
        units = (np.eye(1, len(sub.l1), j)[0] for j in self._free.tolist())
        self._columns = np.array([self._matvec(unit) for unit in units])
        #: The work of `factor`, in entries swept.
        self.cost = sub.matrix.factoring_cost(self.size, sub.matrix.nnz, len(sub.features))
        self.qr_cost = qr_cost(len(sub.features), self.size)

    def _matvec(self, x: Floats) -> Floats:
        return np.append(self._rows.sub.matvec(x), self._rows.sub.linear @ x)

    def _rmatvec(self, u: Floats) -> Floats:
        return self._rows.sub.rmatvec(u[:-1]) + u[-1] * self._rows.sub.linear

    def _weighted_columns(self) -> Iterator[Floats]:
        rows, roots = self._rows, np.sqrt(self._ease)
        for part in _slabs(len(roots)):
            block = np.vstack([rows.block(np.arange(rows.count), part), rows.sub.linear[part]])
            yield (block * roots[part]).T

    def _write_gram(self) -> Floats:
        sub, count, ease, gram = self._rows.sub, self._rows.count, self._ease, self._gram
        assert isinstance(sub.matrix, LocalMatrix)
        gram[:-1, :-1] = sub.matrix.T.gram(np.arange(count), ease[:-1], np.zeros(count))[0]
        shifts = sub.matrix.matvec((ease * sub.offsets)[:-1]) - ease @ sub.offsets**2 / 2
        gram[:-1, :-1] -= shifts
        gram[:-1, :-1] -= shifts[:, np.newaxis]
        gram[-1] = gram[:, -1] = self._matvec(ease * sub.linear)
        gram.reshape(-1)[:: count + 2] += 1 / self._weights
        return gram

    def factor(self, weights: Floats, damping: Floats, by_qr: bool) -> None:
        free, self._weights = self._free, weights[self._dense]
        curvatures = self._rows.diagonal(weights)
        curvatures[free] = np.inf
        self._ease = ease = 1 / curvatures
        # Any value gives the same solution. One like the support's keeps the matrix regular.
        like = (ease * self._squares).max() / self._squares[free]
        # Damping adds to that curvature, and lets the constraint give way.
        stiffening = 1 + like * damping[free]
        ease[free] = like / stiffening
        if by_qr:
            self._factor = Factor.of_rows(self._weighted_columns(), 1 / self._weights)
        else:
            self._factor = Factor(self._write_gram(), in_place=True)
        self._solved = np.array([self._factor.solve(column) for column in self._columns])
        constraints = self._solved @ self._columns.T + np.diag(stiffening * damping[free])
        self._constraints = Factor(constraints, in_place=True)

    def solve(self, imbalance: Floats, drive: Floats | None = None) -> tuple[Floats, Floats]:
        """dx, and the change of the rows' margins."""
        rows, imbalance, change = self._rows, imbalance.copy(), np.zeros(len(self._rows.targets))
        if drive is not None:
            imbalance[rows.sparse] += drive[rows.count : -1]
            change[self._dense] = drive[self._dense] / self._weights
        dx, du = self._solve(imbalance, change[self._dense])
        # The margins follow from the duals: the other way, the largest weights would swell errors.
        change[self._dense] -= du / self._weights
        # Without one refinement, x drifts from those margins by more than a tight tol allows.
        extra, du = self._solve(np.zeros(len(dx)), change[self._dense] - self._matvec(dx))
        dx += extra
        change[self._dense] -= du / self._weights
        change[rows.count : -1] = dx[rows.sparse]
        return dx, change

    def _solve(self, imbalance: Floats, margins: Floats) -> tuple[Floats, Floats]:
        """dx and du that cancel `imbalance`, and move the margins by `margins - du / weights`."""
        du = self._factor.solve(margins - self._matvec(self._ease * imbalance))
        free_moves = self._constraints.solve(self._columns @ du + imbalance[self._free])
        du -= free_moves @ self._solved
        dx = self._ease * (imbalance + self._rmatvec(du))
        dx[self._free] += free_moves
        return dx, du


def cheaper_side(rows: Rows) -> FeatureSide | SampleSide:
    matrix = rows.sub.matrix
    features, samples = side_costs(rows.sub.problem, matrix.shape, matrix.nnz)
    return SampleSide(rows) if samples < features else FeatureSide(rows)

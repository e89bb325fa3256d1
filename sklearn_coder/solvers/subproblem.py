"""A working set of features and samples, with the intercept as one more coordinate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sklearn_coder.arrays import Floats, Indices, Mask
from sklearn_coder.kernels import penalty
from sklearn_coder.problem.base import Point
from sklearn_coder.problem.design import Design
from sklearn_coder.problem.losses import Loss
from sklearn_coder.problem.margin import MarginProblem
from sklearn_coder.problem.matrix import LocalMatrix


@dataclass
class Polished:
    """Where a polish of a subproblem ended."""

    x: Floats
    u: Floats
    work: float
    #: The point is better than the one it started from.
    solved: bool
    #: The optimum moves the folded samples over the margin, so the working set is too small.
    outgrown: bool


class Subproblem:
    """Minimise loss(A x) - linear'x + penalty(x) over x = (coef[features], intercept).

    `folded` is a dual point that is zero on `samples`. Its samples are held at those values, which
    makes them the linear term.
    """

    def __init__(
        self,
        problem: MarginProblem[Loss],
        features: Indices,
        samples: Indices,
        folded: Floats | None = None,
    ) -> None:
        self.problem, self.features, self.samples = problem, features, samples
        self.block = self.gather()
        self.matrix = self.block.matrix
        self.offsets = np.append(self.block.offsets, -float(problem.has_intercept))
        self.l1 = np.append(problem.penalty.l1[features], 0.0)
        self.l2 = np.append(problem.penalty.l2[features], 0.0)
        self.linear, self.constant = np.zeros(len(self.l1)), 0.0
        if folded is not None and folded.any():
            total = folded.sum() if problem.has_intercept else 0.0
            self.linear = np.append(problem.design.rmatvec(folded)[features], total)
            self.constant = float(folded @ problem.loss.targets)

    @property
    def is_unpenalised(self) -> Mask:
        """For each coordinate, the intercept too, whether it has neither penalty."""
        return (self.l1 == 0) & (self.l2 == 0)

    def gather(self) -> Design[LocalMatrix]:
        """The set's entries of the design, by row."""
        return self.problem.design.gather(self.features, self.samples, by_column=False)

    def unround(self) -> None:
        """Copy a dense float32 set again, with no shift that rounds its entries.

        A polish would find the optimum of the rounded data, whose dual can be far from feasible.
        """
        design, matrix = self.problem.design, self.matrix
        # A copy from sparse X is exact already, even where it is dense.
        is_shifted = design.centred and design.matrix.is_dense
        if not (is_shifted and matrix.is_dense_in_memory and matrix.dtype == np.float32):
            return
        del self.block, self.matrix, matrix
        self.block = design.gather_exactly(self.features, self.samples, by_column=False)
        self.matrix = self.block.matrix
        self.offsets = np.append(self.block.offsets, self.offsets[-1])

    def matvec(self, x: Floats) -> Floats:
        return self.matrix.matvec(x[:-1]) - self.offsets @ x

    def rmatvec(self, u: Floats) -> Floats:
        product = self.offsets * -u.sum()
        product[:-1] += self.matrix.rmatvec(u)
        return product

    def write_gram(self, weights: Floats, gram: Floats) -> None:
        """Write A' diag(weights) A to `gram`."""
        size = len(self.features)
        gram[:size, :size], sums = self.block.gram(np.arange(size), weights)
        gram[size, :size], gram[size, size] = sums, weights.sum()
        gram[:, size] = gram[size] = gram[size] * self.problem.has_intercept

    def penalty(self, x: Floats) -> float:
        """The objective's terms besides the loss of the samples in the set."""
        return penalty.value(x, self.l1, self.l2) + self.constant - float(self.linear @ x)

    def value(self, loss: Loss, x: Floats) -> float:
        """The objective, given the `loss` of the samples in the set."""
        return loss.value(self.matvec(x)) + self.penalty(x)

    def pack(self, point: Point) -> Floats:
        return np.append(point.coef[self.features], point.intercept)

    def unpack(self, x: Floats, dual: Floats | None = None) -> Point:
        coef = np.zeros(self.problem.design.shape[1])
        coef[self.features] = x[:-1]
        return Point(coef, float(x[-1]), dual)

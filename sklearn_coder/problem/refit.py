"""Steps that take out of a residual what some columns explain, even nearly dependent ones."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.interrupt import checkpoint
from sklearn_coder.problem.design import DataDesign, largest_gram
from sklearn_coder.problem.linear import Factor

# A combination of unit columns is faint if it is shorter than this: a Gram matrix holds its square
# to few digits or none. Under the second length it is only the rounding of an exact dependence.
FAINT, DEPENDENT = 1e-5, 1e-13


class Refit:
    """Each step is a change of all coefficients, and the change of the predictions.

    The `weights` sum to 1. `means`, if any, come off the columns, as they have off their `gram`.
    """

    def __init__(
        self,
        design: DataDesign,
        weights: Floats,
        columns: Indices,
        gram: Floats,
        means: Floats | None = None,
    ) -> None:
        self.columns, self._design, self._gram, self._means = columns, design, gram, means
        self._weights, self._factor = weights, Factor(gram)

    @cached_property
    def _roots(self) -> Floats:
        return np.sqrt(self._weights)

    def _step(self, values: Floats) -> tuple[Floats, Floats]:
        step = np.zeros(self._design.shape[1])
        step[self.columns] = values
        change = self._design.matvec(step)
        return step, change if self._means is None else change - self._means @ values

    def newton_step(self, correlations: Floats) -> tuple[Floats, Floats]:
        """The step for a residual with these `correlations`. It misses the faint combinations."""
        return self._step(self._factor.solve(correlations[self.columns]))

    def faint_step(self, residual: Floats) -> tuple[Floats, Floats]:
        """The step along the faint combinations alone."""
        combinations, images = self._faint
        return self._step(combinations @ (images @ (self._roots * residual)))

    def faint_newton_step(self, correlations: Floats) -> tuple[Floats, Floats]:
        """`faint_step`, to fewer digits, where only the `correlations` are known."""
        combinations = self._faint[0]
        return self._step(combinations @ (correlations[self.columns] @ combinations))

    @cached_property
    def _faint(self) -> tuple[Floats, Floats]:
        """Combinations, if there is room, and in rows their weighted images, orthonormal."""
        norms = self._design.product_norms[self.columns]
        squares, vectors = np.linalg.eigh(self._gram / np.outer(norms, norms))
        vectors = vectors[:, squares < FAINT**2] / norms[:, np.newaxis]
        if vectors.shape[1] * len(self._roots) > largest_gram() ** 2:
            vectors = vectors[:, :0]
        images = np.empty((vectors.shape[1], len(self._roots)))
        for image, vector in zip(images, vectors.T, strict=True):
            np.multiply(self._roots, self._step(vector)[1], out=image)
            checkpoint()
        images, lengths, turn = np.linalg.svd(images.T, full_matrices=False)
        kept = lengths > DEPENDENT
        return vectors @ (turn[kept].T / lengths[kept]), images.T[kept]

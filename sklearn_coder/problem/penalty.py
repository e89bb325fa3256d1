"""The separable penalty `sum_j l1_j |w_j| + l2_j w_j^2 / 2`, optionally with w >= 0."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels import penalty as kernel

# The rounding error of a long sum, as a share of the sizes of its terms.
SUM_ROUNDING = 1e-14


@dataclass(frozen=True)
class Penalty:
    l1: Floats
    l2: Floats
    positive: bool = False

    @classmethod
    def mixed(
        cls, strength: float, l1_ratio: float, weights: Floats, positive: bool = False
    ) -> Penalty:
        """The elastic net, with each feature's two terms multiplied by its weight."""
        l1, l2 = float(strength) * float(l1_ratio), float(strength) * (1 - float(l1_ratio))
        return cls(l1 * weights, l2 * weights, positive)

    def times(self, factor: float) -> Penalty:
        return Penalty(factor * self.l1, factor * self.l2, self.positive)

    def only(self, columns: Indices) -> Penalty:
        return Penalty(self.l1[columns], self.l2[columns], self.positive)

    def strength(self) -> float:
        """A measure that is in proportion to the factor of `times`."""
        return float(max(self.l1.max(), self.l2.max()))

    def unpenalised(self, norms: Floats) -> Indices:
        """The features that have no penalty, leaving out columns of norm zero."""
        if self.l1.all():
            return np.empty(0, dtype=np.intp)
        return np.flatnonzero((self.l1 == 0) & (self.l2 == 0) & (norms > 0))

    def value(self, coef: Floats) -> float:
        return kernel.value(coef, self.l1, self.l2)

    def dual_scalings(
        self, coef: Floats, correlations: Floats, norms: Floats, length: float
    ) -> list[tuple[float, float]]:
        """Factors worth trying on a dual point, each with the finite conjugate it leads to.

        A correlation is a sum of terms whose sizes add up to about `length` times its norm.
        """
        scale, scaled, whole = kernel.conjugates(
            coef, correlations, self.l1, self.l2, norms, SUM_ROUNDING * length, self.positive
        )
        if scale < 1 and whole < np.inf:
            return [(scale, scaled), (1.0, whole)]
        return [(scale, scaled)]

    def along_path(
        self, strengths: Floats, coefs: Floats, correlations: Floats, norms: Floats, length: float
    ) -> tuple[Floats, list[tuple[Floats | float, Floats]]]:
        """`value` and `dual_scalings` for each row, under this penalty times its strength."""
        values, scale, scaled, whole = kernel.along_path(
            coefs, correlations, strengths, self.l1, self.l2, norms, SUM_ROUNDING * length,
            self.positive,
        )  # fmt: skip
        return values, [(scale, scaled), (1.0, whole)]

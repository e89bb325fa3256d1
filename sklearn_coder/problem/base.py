"""What all problems share: points, certificates, and the rule for unpenalised features."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sklearn_coder.arrays import Floats
from sklearn_coder.problem.design import DataDesign, largest_gram
from sklearn_coder.problem.penalty import Penalty

# A dual point must be orthogonal to each unpenalised column. It is projected until every imbalance
# is under this. It gives a bound only if what is left is rounding: a column that nearly repeats
# others can hide a large gain behind a very small imbalance.
WANTED_IMBALANCE = 1e-14
# Beyond this many unpenalised features that projection costs more than the fit.
MOST_PROJECTED = 1500


@dataclass(slots=True)
class Point:
    """Coefficients, the intercept of the centred design, and a dual point if a solver has one."""

    coef: Floats
    intercept: float = 0.0
    dual: Floats | None = None
    #: A dual point nearer to feasible, for the bound. It is not one to iterate from.
    witness: Floats | None = None
    #: A'dual, if the solver has had to work that out.
    pulls: Floats | None = None

    @property
    def bounding_dual(self) -> Floats | None:
        return self.dual if self.witness is None else self.witness


@dataclass(slots=True)
class Certificate:
    """A point with its objective and a lower bound on the optimum."""

    point: Point
    objective: float
    bound: float
    #: A'u, the data's pull on each coefficient.
    correlations: Floats
    #: Stands in for the gap, in its units, where no bound can be had; infinite otherwise.
    residual: float = np.inf
    #: A w + b. Least squares needs none, and leaves it empty.
    margins: Floats = field(default_factory=lambda: np.empty(0))
    #: Most of the gap lies along nearly dependent unpenalised columns, where steps only creep.
    is_collinear: bool = False


class Problem(ABC):
    """Minimise loss(A w + b) + penalty(w)."""

    def __init__(self, design: DataDesign, penalty: Penalty) -> None:
        self.design, self.penalty = design, penalty
        self.unpenalised = penalty.unpenalised(design.norms)

    @property
    @abstractmethod
    def empty_model(self) -> Point:
        """The best model whose coefficients are all zero."""

    @property
    @abstractmethod
    def loss_at_zero(self) -> float:
        """The objective when the coefficients and the intercept are all zero."""

    @abstractmethod
    def certify(self, point: Point) -> Certificate:
        """Evaluate a point on the full data."""

    @abstractmethod
    def objective(self, point: Point) -> float:
        """The objective alone."""

    @abstractmethod
    def threshold(self, tol: float, certificate: Certificate) -> float:
        """The largest gap that meets `tol`."""

    def is_cancelling(self, certificate: Certificate, threshold: float) -> bool:
        """Whether terms of the margins are so large that their rounding counts in such a gap."""
        return False

    def is_on_kinks(self, certificate: Certificate, threshold: float) -> bool:
        """Whether rounding may hide loss that counts in such a gap, of samples at its kink."""
        return False

    @property
    def can_project(self) -> bool:
        return len(self.unpenalised) <= min(MOST_PROJECTED, largest_gram())

    @property
    def sum_rounding(self) -> float:
        """The largest imbalance that the rounding of a sum over the samples may explain."""
        return float(np.finfo(float).eps * (200 + 10 * self.design.shape[0] ** 0.5))

    def imbalances(self, correlations: Floats, sizes: Floats) -> Floats:
        """Each unpenalised column's correlation, as a share of the `sizes` of its terms in all."""
        pulls, sizes = correlations[self.unpenalised], sizes[self.unpenalised]
        pulls = np.maximum(pulls, 0) if self.penalty.positive else np.abs(pulls)
        return np.divide(pulls, sizes, out=np.where(pulls == 0, 0, np.inf), where=sizes > 0)

    def worst_cosine(self, correlations: Floats, length: float) -> float:
        """How far a dual point of this `length` is from feasible on the unpenalised columns."""
        return float(self.imbalances(correlations, length * self.design.norms).max())

    def unpenalised_error(self, coef: Floats, correlations: Floats) -> float:
        """To first order, what is left of that infeasibility is worth this much objective."""
        return float(np.abs(coef[self.unpenalised]) @ np.abs(correlations[self.unpenalised]))


def as_stored(values: Any, dtype: Any) -> Any:
    """Some coefficients or intercepts in X's precision: the same array, if they are in it."""
    if np.dtype(dtype) == np.float32 and np.abs(values).max(initial=0) > np.finfo(np.float32).max:
        raise ValueError(
            "The model is too large for float32, the precision of X. Convert X to float64, or "
            "rescale the data."
        )
    return np.asarray(values, dtype)[()]

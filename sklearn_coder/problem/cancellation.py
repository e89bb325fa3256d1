"""Margins that are small sums of large terms, as from offset or nearly collinear columns."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.problem.design import DataDesign

# A column's terms are large if they are this many times the margins that they add up to.
LARGE_TERM = 30


def large_terms(design: DataDesign, coef: Floats, margins: Floats) -> Indices:
    """The columns whose part in the `margins` the other parts all but cancel."""
    return np.flatnonzero(np.abs(coef) * design.raw_norms > LARGE_TERM * np.abs(margins).mean())


def _halves(values: Any) -> tuple[Any, Any]:
    """Veltkamp's split into two parts of 26 bits, whose products are exact."""
    spread = (2.0**27 + 1) * values
    high = spread - (spread - values)
    return high, values - high


def exact_margins(
    design: DataDesign, coef: Floats, large: Indices, constants: Iterable[float]
) -> Floats:
    """X @ coef plus the `constants`, with those and the `large` columns summed in twice float64."""
    small = coef.copy()
    small[large] = 0
    total, errors = np.zeros(design.shape[0]), design.matrix.matvec(small)

    def add(term: Floats | float) -> None:
        before = total.copy()
        total[:] += term
        added = total - before
        errors[:] += (before - (total - added)) + (term - added)

    columns = (column for block in design.matrix.dense_columns(large) for column in block.T)
    for column, value in zip(columns, coef[large], strict=True):
        product, (a, b), (c, d) = column * value, _halves(column), _halves(value)
        errors += (a * c - product) + a * d + b * c + b * d
        add(product)
    for constant in constants:
        add(constant)
    return total + errors

"""Long columns with a few huge entries, for the steps of the saddle form.

Those entries would give a column a tiny step, and a mean far from all its other entries. So it gets
the centre and up to the step of its bulk, and the samples with those entries get the tiny steps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.problem.matrix import LocalMatrix
from sklearn_coder.solvers.long_columns import is_long
from sklearn_coder.solvers.subproblem import Subproblem

# A column is probed, on about this many rows, once under this share of the samples make it up.
PROBED_ROWS, FEW_CARRIERS = 100, 0.1
# Its bulk's spread is the distance from the median that this share of those off the median pass.
TAIL = 0.1
# It has outliers if its root mean square is over this many spreads. A spread under this share of it
# is the rounding of a constant.
WILD, FINEST = 3, 1e-14
# Its unit is this many times its coefficient, since outliers that pin that near zero leave the bulk
# no say. It is at most this much over the spread.
UNIT_PER_COEFFICIENT, BULK_UNIT = 4, 0.8
# It starts with that if under this share make it up. More are rather the signal than outliers.
FEWEST_CARRIERS = 0.03
# A sample is ordinary while a unit of each column moves its margin by no more than this.
ORDINARY = 3
# Beyond that it counts in the columns' steps for at most this share of all samples.
LARGEST_SHARE = 0.02
# With over this many such columns per sample, the outliers alone can fit y, and set the scale.
MOST_COLUMNS = 0.5


class Tamed(NamedTuple):
    """The columns of a working set that have outliers."""

    #: Their places in the set, and the centres of their bulks.
    columns: Indices
    centres: Floats
    #: Less those centres, they are `matrix` minus `offsets` in every row.
    matrix: LocalMatrix
    offsets: Floats
    #: As in `Metric`, and the sums of the sizes of `matrix`'s entries under `widths`.
    units: Floats
    sums: Floats
    #: For each sample: its width, and how many ordinary ones it counts as under these units.
    widths: Floats
    excess: Floats
    #: The same under the bulks' own units.
    reach: Floats


class Outliers:
    """What one solve has found out about `count` features."""

    def __init__(self, count: int) -> None:
        self._is_probed = np.zeros(count, dtype=bool)
        #: The centre and the spread of each feature that has outliers.
        self._bulks: dict[int, tuple[float, float]] = {}

    def _probe(self, sub: Subproblem, columns: Indices, sizes: Floats) -> Indices:
        """Which of `columns`, whose root mean squares are `sizes`, have outliers."""
        rows = np.arange(0, len(sub.samples), max(len(sub.samples) // PROBED_ROWS, 1))
        entries = sub.matrix.dense_block(rows, columns)
        medians = np.sort(entries, axis=0)[len(rows) // 2]
        apart = np.sort(np.abs(entries - medians), axis=0)
        in_tail = (TAIL * np.count_nonzero(apart, axis=0)).astype(int)
        spreads = apart[-1 - in_tail, np.arange(len(columns))]
        is_wild = (spreads > FINEST * sizes) & (sizes > WILD * spreads)
        bulks = zip((medians - sub.offsets[columns])[is_wild], spreads[is_wild], strict=True)
        self._bulks.update(zip(sub.features[columns[is_wild]].tolist(), bulks, strict=True))
        self._is_probed[sub.features[columns]] = True
        return columns[is_wild]

    def tame(
        self, sub: Subproblem, x: Floats, widths: Floats, sums: Floats, squares: Floats
    ) -> Tamed | None:
        """Given the absolute moments of the set's columns under `widths`, and the point `x`."""
        if sub.matrix.is_remote:
            return None
        whole, total = sub.problem.design.matrix, widths.sum()
        carriers = sums / squares * sums / total
        suspects = np.flatnonzero(carriers < FEW_CARRIERS)
        features = sub.features[suspects]
        is_dense = is_long(whole.column_counts[features], whole.shape[0])
        new = suspects[is_dense & ~self._is_probed[features]]
        if len(new):
            new = self._probe(sub, new, np.sqrt(squares[new] / total))
        columns = np.flatnonzero(np.isin(sub.features, list(self._bulks))) if self._bulks else new
        if not len(columns) or len(self._bulks) > MOST_COLUMNS * whole.shape[0]:
            return None
        sizes = np.abs(x)
        sizes[new[(x[new] == 0) & (carriers[new] < FEWEST_CARRIERS)]] = np.inf
        return self._tamed(sub, columns, sizes[columns], widths)

    def _tamed(self, sub: Subproblem, columns: Indices, sizes: Floats, widths: Floats) -> Tamed:
        centres, spreads = np.array([self._bulks[j] for j in sub.features[columns].tolist()]).T
        rows, total = np.arange(len(widths)), widths.sum()
        matrix, offsets = sub.matrix.gather(columns, rows, sub.offsets[columns] + centres)
        sums, squares = matrix.moments(widths, absolute=True)
        # With one entry of the bulk's size, in case the set has none.
        one = widths.mean() * spreads
        least = (sums + total * np.abs(offsets) + one) / (
            squares + total * offsets**2 + one * spreads
        )
        most = BULK_UNIT / spreads
        units = np.maximum(least, np.minimum(UNIT_PER_COEFFICIENT * sizes, most))
        excess, reach = (
            np.maximum(np.sqrt(matrix.T.moments(scales)[1]) / ORDINARY, 1)
            for scales in (units**2 - least**2, most**2)
        )
        widths = widths / np.maximum(excess / (1 + LARGEST_SHARE * len(rows) / ORDINARY), 1)
        sums = matrix.moments(widths, absolute=True)[0] + one
        return Tamed(columns, centres, matrix, offsets, units, sums, widths, excess, reach)

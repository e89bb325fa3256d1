"""X as chunks of rows on Dask workers. Each operation is one round trip."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from distributed import Future
from sklearn import get_config

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.distributed import chunks
from sklearn_coder.distributed.cluster import Cluster
from sklearn_coder.problem.design import largest_gram
from sklearn_coder.problem.matrix import LocalMatrix, Matrix

# A gathered block is in the client up to four times over: as messages, as pieces, joined, and as
# the solver wants it. The other half of `working_memory` is left to Gram matrices and vectors.
GATHER_SHARE = 1 / 8
INDEX_BYTES = 4
# A working set's chunks are joined up to about this size, where a pass outweighs its tasks' cost.
JOINED_BYTES = 2**26


def gather_limit() -> float:
    """The most bytes of X that may come to the client at once."""
    return GATHER_SHARE * get_config()["working_memory"] * 2**20


def _setting_for(size: float) -> str:
    return f"sklearn.set_config(working_memory={int(size / GATHER_SHARE / 2**20) + 1})"


class DaskMatrix(Matrix):
    """`futures` give checked chunks with these `heights`, none of which is zero."""

    is_remote = True

    def __init__(
        self,
        cluster: Cluster,
        futures: list[Future],
        heights: Sequence[int],
        width: int,
        nnz: int,
        dtype: np.dtype[Any],
        is_dense: bool,
    ) -> None:
        self.cluster, self.futures = cluster, futures
        self.edges = np.concatenate([[0], np.cumsum(heights)]).astype(np.intp)
        self.shape, self.nnz = (int(self.edges[-1]), width), nnz
        self.dtype, self.is_dense = dtype, is_dense
        self._constant: float | None = None
        self._counts: Indices | None = None
        # The last least-squares targets and weights, each with its parts on the workers.
        self._kept: list[tuple[Floats, list[Future]]] = []

    def split(self, vector: Floats) -> list[Any]:
        """Each chunk's part of a vector with an entry per row."""
        for kept, futures in self._kept:
            if kept is vector:
                return futures
        return [chunks.packed(part) for part in np.split(vector, self.edges[1:-1])]

    def _total(self, task: Any, *vectors: Floats, **shared: Any) -> tuple[Any, ...]:
        futures = self.cluster.map(task, self.futures, *map(self.split, vectors), **shared)
        return self.cluster.total(futures, self.shape[1])

    def _joined(self, task: Any, **shared: Any) -> Floats:
        parts = self.cluster.fetch(self.cluster.map(task, self.futures, **shared))
        return np.concatenate(parts, axis=-1)

    @property
    def column_counts(self) -> Indices:
        if self.is_dense:
            return np.full(self.shape[1], self.shape[0])
        if self._counts is None:
            self._counts = self._total(chunks.column_counts)[0]
        return self._counts if self._constant is None else np.append(self._counts, self.shape[0])

    @property
    def T(self) -> _Transposed:
        return _Transposed(self)

    def matvec(self, coef: Floats) -> Floats:
        return self._joined(chunks.matvec, coef=coef, constant=self._constant)

    def rmatvec(self, v: Floats) -> Floats:
        return self._total(chunks.rmatvec, v, constant=self._constant)[0]

    def moments(self, weights: Floats, absolute: bool = False) -> Floats:
        return self._total(chunks.moments, weights, absolute=absolute, constant=self._constant)[0]

    def gram(
        self, columns: Indices, weights: Floats, shift: Floats, known: int = 0
    ) -> tuple[Floats, Floats]:
        if not len(columns):
            return np.empty((0, 0)), np.empty(0)
        futures = self.cluster.map(
            chunks.gram, self.futures, self.split(weights), columns=columns, shift=shift,
            known=known, constant=self._constant,
        )  # fmt: skip
        return self.cluster.total(futures, (len(columns) - known) * len(columns))

    def residual_products(
        self, coef: Floats, shift: float, targets: Floats, weights: Floats
    ) -> tuple[float, float, Floats]:
        """`targets` and `weights` are sent once, and must not change while they are in use."""
        if self._constant is not None:
            return super().residual_products(coef, shift, targets, weights)
        self._kept = [(vector, self._keep(vector)) for vector in (targets, weights)]
        return self._total(chunks.residual_products, targets, weights, coef=coef, shift=shift)

    def _keep(self, vector: Floats) -> list[Any]:
        parts = self.split(vector)
        if not any(isinstance(part, np.ndarray) for part in parts):
            return parts
        return self.cluster.map(chunks.keep, self.futures, parts)

    def with_constant(self, value: float) -> DaskMatrix:
        assert self._constant is None
        extended = copy.copy(self)
        extended._constant, extended.nnz = value, self.nnz + self.shape[0]
        extended.shape = self.shape[0], self.shape[1] + 1
        return extended

    def _locate(self, rows: Indices) -> tuple[list[Future], list[Indices | None], list[int]]:
        """The chunks that hold sorted `rows`, which rows of each (None is all), and how many."""
        ends = np.searchsorted(rows, self.edges)
        heights = np.diff(ends)
        used = np.flatnonzero(heights)
        whole = heights == np.diff(self.edges)
        inner = [None if whole[k] else rows[ends[k] : ends[k + 1]] - self.edges[k] for k in used]
        return [self.futures[k] for k in used], inner, heights[used].tolist()

    def _entries(self, columns: Indices, rows: Indices) -> int:
        """How many entries a sub-matrix stores."""
        if self.is_dense or not (len(rows) and len(columns)):
            return len(rows) * len(columns)
        if len(rows) == self.shape[0]:
            return int(self.column_counts[columns].sum())
        futures, inner, _ = self._locate(np.sort(rows))
        counts = self.cluster.map(
            chunks.selected_entries, futures, inner, columns=columns, constant=self._constant
        )
        return self.cluster.total(counts, 1)[0]

    def _bytes(self, entries: float) -> float:
        return entries * (self.dtype.itemsize + (0 if self.is_dense else INDEX_BYTES))

    def can_gather(self, columns: Indices, rows: Indices) -> bool:
        """Whether the sub-matrix is within the client's budget."""
        at_most = np.minimum(self.column_counts[columns], len(rows)).sum()
        limit = gather_limit()
        return self._bytes(at_most) <= limit or self._bytes(self._entries(columns, rows)) <= limit

    def gather(
        self,
        columns: Indices,
        rows: Indices,
        shift: Floats,
        by_column: bool | None = None,
        scale: Floats | None = None,
    ) -> tuple[LocalMatrix, Floats]:
        if not self.can_gather(columns, rows):
            size = self._bytes(self._entries(columns, rows))
            raise MemoryError(
                f"The working set has {len(columns)} features, whose columns take "
                f"{size / 2**20:.4g} MiB. Under scikit-learn's working_memory, a fit on Dask input "
                f"may bring {gather_limit() / 2**20:.4g} MiB of X to the client, or a Gram matrix "
                f"of {largest_gram()} features if it uses one. Allow more with "
                f"{_setting_for(size)}, or add or strengthen an L1 penalty."
            )
        order, zeros = np.argsort(rows), np.zeros(len(columns))
        if len(rows) and len(columns):
            block = chunks.stack(self.cluster.fetch(self._select(columns, rows[order], zeros)), 0)
        else:
            block = np.empty((len(rows), len(columns)), dtype=self.dtype)
        # The shift comes last, since which columns it would fill depends on all the rows.
        everything, positions = np.arange(len(columns)), np.argsort(order)
        return LocalMatrix.wrap(block).gather(everything, positions, shift, by_column, scale)

    def twins(
        self, columns: Indices, rows: Indices, targets: Floats
    ) -> tuple[Indices, Indices] | None:
        if not self.can_gather(columns, rows):
            return None
        block = self.gather(columns, rows, np.zeros(len(columns)))[0]
        return block.twins(np.arange(len(columns)), np.arange(len(rows)), targets)

    def _select(self, columns: Indices, rows: Indices, shift: Floats) -> list[Future]:
        futures, inner, _ = self._locate(rows)
        return self.cluster.map(
            chunks.select, futures, inner, columns=columns, shift=shift, constant=self._constant
        )

    def select(self, columns: Indices, rows: Indices, shift: Floats) -> tuple[DaskMatrix, Floats]:
        """Like `gather` by row, but the copy stays on the workers. `rows` are sorted."""
        applied = np.where(self.column_counts[columns] == self.shape[0], shift, 0.0)
        futures, heights = self._select(columns, rows, applied), self._locate(rows)[2]
        nnz = len(rows) * len(columns)
        if not self.is_dense:
            nnz = sum(self.cluster.fetch(self.cluster.map(chunks.entries, futures)))
        threads = self.cluster.threads()
        count = threads * math.ceil(self._bytes(nnz) / (threads * JOINED_BYTES) or 1)
        if 2 * count <= len(futures):
            # Each piece goes to the joined chunk in which its middle row falls.
            middles = np.cumsum(heights) - np.divide(heights, 2)
            starts = np.unique(middles * count // len(rows), return_index=True)[1].tolist()
            groups = [futures[start:end] for start, end in pairwise([*starts, len(futures)])]
            futures = self.cluster.map(chunks.stack, groups, axis=0)
            heights = np.add.reduceat(heights, starts).tolist()
        layout = len(columns), nnz, self.dtype, self.is_dense
        return DaskMatrix(self.cluster, futures, heights, *layout), shift - applied

    def dense_columns(self, columns: Indices) -> Iterator[Floats]:
        """The design keeps those that are not constant, so they count against the budget."""
        n, d = self.shape
        step, varying = max(1, int(gather_limit() // max(self._bytes(n), 8 * n))), 0
        for start in range(0, len(columns), step):
            batch = columns[start : start + step]
            if len(batch) == 1:
                block = self.matvec((np.arange(d) == batch[0]).astype(np.float64))[:, np.newaxis]
            else:
                rows = np.arange(n)
                gathered = self.gather(batch, rows, np.zeros(len(batch)))[0]
                block = gathered.dense_block(rows, np.arange(len(batch)))
            varies = np.ptp(block, axis=0) > 0
            varying += int(varies.sum())
            if varying > 1 and varying * 8 * n > gather_limit():
                raise MemoryError(
                    f"Column {batch[varies][-1]} of X and others vary by so little beside their "
                    "means that they need centred copies on the client, which scikit-learn's "
                    "working_memory has no room for. Subtract their means from X, or allow "
                    f"more with {_setting_for(len(columns) * 8 * n)}."
                )
            yield block


class _Transposed:
    """What step sizes need of the transpose."""

    def __init__(self, matrix: DaskMatrix) -> None:
        assert matrix._constant is None
        self.matrix = matrix

    def moments(self, weights: Floats, absolute: bool = False) -> Floats:
        return self.matrix._joined(chunks.row_moments, weights=weights, absolute=absolute)

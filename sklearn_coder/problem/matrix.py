"""Storage of X: the operations every storage offers, and dense, CSC and CSR data in memory."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels import batch, moments, products, twins
from sklearn_coder.kernels.compress import compress
from sklearn_coder.kernels.digest import digest
from sklearn_coder.kernels.gather import Selection
from sklearn_coder.kernels.interrupt import checkpoint
from sklearn_coder.kernels.lines import Lines
from sklearn_coder.kernels.rewrite import append_constant, renumbered
from sklearn_coder.problem import local_gram
from sklearn_coder.problem.gram_costs import compressed_cost, dense_cost, factor_cost, sparse_cost
from sklearn_coder.problem.sparsity import INDEX_BYTES, unusual_share

# From this density on, BLAS on a dense copy of a block beats indexing into a sparse one.
DENSE_BLOCK_DENSITY = 0.3
# A block of this many entries is too small for its memory to matter.
SMALL_BLOCK = 2**16
# A dense entry in memory is read without an index, in this share of the time of an entry swept.
DENSE_ENTRY_COST = 0.4
# Lines, and entries of each, that are converted from float32 at a time, and so stay in cache.
TILE = (64, 1024)
# With this few entries per column, as from hashing, vectors over the features cost as much as X.
THIN_COLUMNS = 8
# Dense columns are copied out for a product if X has this many times as many.
FEW_COLUMNS = 4


def array_identity(array: Any) -> Hashable:
    """Equal for arrays of one type that store the same. A broadcast vector stores one value."""
    stored = np.ascontiguousarray(array[:1] if array.strides == (0,) else array)
    return array.dtype, array.shape, digest(stored.reshape(-1).view(np.uint8))


def _widened_product(left: Floats, right: Any) -> Floats:
    """left @ right in float64, where `right` is float32 and is converted a tile at a time."""
    height, width = TILE[::-1] if right.flags.f_contiguous else TILE
    height = max(height, SMALL_BLOCK // (right.shape[1] + 1))
    width = max(width, SMALL_BLOCK // (len(right) + 1))
    product = np.zeros((len(left), right.shape[1]))
    for j in range(0, right.shape[1], width):
        for i in range(0, len(right), height):
            tile = right[i : i + height, j : j + width].astype(np.float64)
            product[:, j : j + width] += left[:, i : i + height] @ tile
        checkpoint()
    return product


class Matrix(ABC):
    """An uncentred matrix. Every vector in and out is float64, whatever X's precision."""

    shape: tuple[int, int]
    nnz: int
    dtype: np.dtype[Any]
    is_dense: bool
    #: The entries are in other processes, so a Gram matrix is cheaper to get than its columns.
    is_remote = False

    @property
    @abstractmethod
    def column_counts(self) -> Indices:
        """How many entries each column stores."""

    @abstractmethod
    def matvec(self, coef: Floats) -> Floats:
        """X @ coef."""

    @abstractmethod
    def rmatvec(self, v: Floats) -> Floats:
        """X.T @ v."""

    @abstractmethod
    def moments(self, weights: Floats, absolute: bool = False) -> Floats:
        """Per column, the weighted sum of the entries (or of their sizes) and of their squares."""

    @abstractmethod
    def gram(
        self, columns: Indices, weights: Floats, shift: Floats, known: int = 0
    ) -> tuple[Floats, Floats]:
        """With A = X[:, columns] - shift: rows `known:` of A' diag(weights) A, and A' weights."""

    @abstractmethod
    def gather(
        self,
        columns: Indices,
        rows: Indices,
        shift: Floats,
        by_column: bool | None = None,
        scale: Floats | None = None,
    ) -> tuple[LocalMatrix, Floats]:
        """Copy `scale[:, None] * (X[rows][:, columns] - shift)`, stored by column or by row.

        A sparse copy leaves alone the columns that a shift would fill. Returns the copy and the
        part of `shift` that is still to be subtracted. `by_column=None` keeps X's layout.
        """

    @abstractmethod
    def twins(
        self, columns: Indices, rows: Indices, targets: Floats
    ) -> tuple[Indices, Indices] | None:
        """Group `rows` by their `targets` and `columns`: each one's group, and each group's first.

        None if they are out of reach.
        """

    @abstractmethod
    def with_constant(self, value: float) -> Matrix:
        """X with one more column, full of `value`."""

    @abstractmethod
    def dense_columns(self, columns: Indices) -> Iterator[Floats]:
        """Dense float64 copies of `columns`, in order, as many at a time as there is room for."""

    def residual_products(
        self, coef: Floats, shift: float, targets: Floats, weights: Floats
    ) -> tuple[float, float, Floats]:
        """With r = targets - (X @ coef - shift): the weighted sums of r^2, of r and of r X."""
        residual = targets - (self.matvec(coef) - shift) if coef.any() else targets
        weighted = weights * residual
        return float(weighted @ residual), float(weighted.sum()), self.rmatvec(weighted)

    def survey(self, weights: Floats, v: Floats | None) -> tuple[Floats, Floats, Floats | None]:
        """The two `moments`, and X.T @ v if that is wanted and comes with them at little cost."""
        sums, squares = self.moments(weights)
        return sums, squares, None

    def columns_worth_keeping(self) -> Indices | None:
        """The columns that are not empty, if leaving out the others pays."""
        return None

    def only(self, columns: Indices) -> Matrix:
        """X with just its `columns_worth_keeping`."""
        raise NotImplementedError

    def identity(self) -> Hashable | None:
        """Equal for matrices that store the same in the same way; None if that is unknown."""
        return None

    @property
    def is_dense_in_memory(self) -> bool:
        return self.is_dense and not self.is_remote

    @property
    def entry_cost(self) -> float:
        """The work, in entries swept, that a pass spends on each entry."""
        return DENSE_ENTRY_COST if self.is_dense_in_memory else 1.0

    def gram_cost(self, width: int, nnz: float, height: int | None = None) -> float:
        """The work, in entries swept, of the Gram matrix of `width` columns with `nnz` entries.

        They are in `height` rows, by default all.
        """
        n = self.shape[0] if height is None else height
        if self.is_dense or nnz >= DENSE_BLOCK_DENSITY * n * width:
            return dense_cost(n, width, width)
        return sparse_cost(n, width, nnz)

    def gram_price(self, columns: Indices) -> float:
        """`gram_cost` for these very columns, which is closer if their lengths differ."""
        return self.gram_cost(len(columns), float(self.column_counts[columns].sum()))

    def factoring_cost(self, width: int, nnz: float, height: int | None = None) -> float:
        """`gram_cost`, and the work of factoring that matrix."""
        return self.gram_cost(width, nnz, height) + factor_cost(width)


class LocalMatrix(Matrix):
    """A matrix in this process, whose arrays are read in place and never written."""

    def __init__(
        self, shape: tuple[int, int], by_column: bool, arrays: tuple[Any, ...], lines: Any = None
    ) -> None:
        self.shape, self.by_column, self.arrays = shape, by_column, arrays
        count, width = shape[::-1] if by_column else shape
        self.lines: Lines = lines or Lines(count, width, *arrays)
        self.nnz, self.dtype, self.is_dense = self.lines.nnz, arrays[0].dtype, len(arrays) == 1

    @classmethod
    def wrap(cls, X: Any) -> LocalMatrix:
        """Wrap a float32 or float64 array, CSC or CSR matrix. Raises if it is malformed."""
        if not sparse.issparse(X):
            by_column = X.flags.f_contiguous and not (X.flags.c_contiguous and X.shape[1] > 1)
            values = np.ascontiguousarray(X.T if by_column else X)
            values = values if values.flags.aligned else values.copy()
            return cls(X.shape, by_column, (values.reshape(-1),))
        index_type = np.int32 if X.indices.dtype == np.int32 else np.int64
        arrays = (np.ascontiguousarray(X.data), np.ascontiguousarray(X.indices, index_type))
        matrix = cls(X.shape, X.format == "csc", (*arrays, X.indptr))
        if not matrix.lines.has_duplicates():
            return matrix
        # A fresh object, since X may carry a stale flag that calls it canonical.
        X = type(X)((X.data, X.indices, X.indptr), shape=X.shape, copy=True)
        X.sum_duplicates()
        return cls.wrap(X)

    @property
    def T(self) -> LocalMatrix:
        return LocalMatrix(self.shape[::-1], not self.by_column, self.arrays, self.lines)

    @cached_property
    def column_counts(self) -> Indices:
        if self.is_dense:
            return np.full(self.shape[1], self.shape[0])
        return np.diff(self.arrays[2]) if self.by_column else moments.count_positions(self.lines)

    def as_array(self) -> Floats:
        return self.arrays[0].reshape(self.shape, order="F" if self.by_column else "C")

    def columns_worth_keeping(self) -> Indices | None:
        d = self.shape[1]
        if self.is_dense or not 0 < self.nnz <= THIN_COLUMNS * d:
            return None
        is_used = self.column_counts > 0
        return is_used.nonzero()[0] if 2 * np.count_nonzero(is_used) <= d else None

    def only(self, columns: Indices) -> LocalMatrix:
        values, indices, starts = self.arrays
        if self.by_column:
            indices, starts = indices[: self.nnz], np.append(starts[columns], self.nnz)
        else:
            places = np.empty(self.shape[1], dtype=np.int32)
            places[columns] = np.arange(len(columns))
            indices = renumbered(self.lines, places)
        arrays = values[: self.nnz], indices, starts
        kept = LocalMatrix((self.shape[0], len(columns)), self.by_column, arrays)
        if "column_counts" in vars(self):
            kept.column_counts = self.column_counts[columns]
        return kept

    def by_rows(self) -> LocalMatrix:
        """Sparse X as CSR: itself, or a copy."""
        if not self.by_column:
            return self
        n, d = self.shape
        selection = self.select(np.arange(d), np.arange(n))
        arrays = selection.sparse(np.zeros(d), np.ones(n), True, self.T.column_counts)
        return LocalMatrix(self.shape, False, arrays)

    def scaled(self, factors: Floats) -> LocalMatrix:
        """X with each column times its factor."""
        if self.is_dense:
            return LocalMatrix.wrap(self.as_array() * factors)
        indices, starts = self.arrays[1][: self.nnz], self.arrays[2]
        values = np.repeat(factors, np.diff(starts)) if self.by_column else factors[indices]
        values *= self.arrays[0][: self.nnz]
        return LocalMatrix(self.shape, self.by_column, (values, indices, starts))

    def identity(self) -> Hashable:
        return self.shape, self.by_column, *map(array_identity, self.arrays)

    def matvec(self, coef: Floats) -> Floats:
        return self._product(coef, along_lines=not self.by_column)

    def rmatvec(self, v: Floats) -> Floats:
        return self._product(v, along_lines=self.by_column)

    def _product(self, v: Floats, along_lines: bool) -> Floats:
        if self.is_dense and self.dtype == np.float64:
            table = self.arrays[0].reshape(self.lines.count, self.lines.width)
            # A short support is worth skipping the zeros for; a stride costs a cache line.
            used = np.count_nonzero(v != 0) if self.nnz > SMALL_BLOCK else len(v)
            if along_lines and 24 * used < len(v):
                support = np.flatnonzero(v)
                return table.take(support, axis=1) @ v[support]
            if along_lines or 2 * used > len(v):
                return table @ v if along_lines else v @ table
        return (products.dot_lines if along_lines else products.combine_lines)(self.lines, v)

    def many_matvecs(self, coefs: Floats) -> Floats:
        """`matvec` for each row, with one sweep for every `batch.MOST_VECTORS` of them."""
        if not self.is_dense:
            kernel = batch.combine_lines if self.by_column else batch.dot_lines
            if len(coefs) <= batch.MOST_VECTORS:
                return kernel(self.lines, coefs)
            parts = np.split(coefs, range(batch.MOST_VECTORS, len(coefs), batch.MOST_VECTORS))
            return np.vstack([kernel(self.lines, part) for part in parts])
        used, table = np.flatnonzero(coefs.any(axis=0)), self.as_array()
        if FEW_COLUMNS * len(used) < self.shape[1]:
            coefs, table = coefs[:, used], table[:, used]
        return coefs @ table.T if self.dtype == np.float64 else _widened_product(coefs, table.T)

    def residual_products(
        self, coef: Floats, shift: float, targets: Floats, weights: Floats
    ) -> tuple[float, float, Floats]:
        if self.by_column:
            return super().residual_products(coef, shift, targets, weights)
        return products.residual_products(self.lines, coef, shift, targets, weights)

    def moments(self, weights: Floats, absolute: bool = False) -> Floats:
        kernel = moments.line_moments if self.by_column else moments.cross_moments
        return kernel(self.lines, weights, absolute)

    def survey(self, weights: Floats, v: Floats | None) -> tuple[Floats, Floats, Floats | None]:
        if self.is_dense or self.by_column or (v is None and "column_counts" in vars(self)):
            return super().survey(weights, v)
        factors = weights if v is None else v
        sums, squares, product, counts = moments.survey(self.lines, weights, factors)
        self.column_counts = counts.astype(np.int32)
        return sums.copy(), squares.copy(), None if v is None else product.copy()

    def gather(
        self,
        columns: Indices,
        rows: Indices,
        shift: Floats,
        by_column: bool | None = None,
        scale: Floats | None = None,
    ) -> tuple[LocalMatrix, Floats]:
        by_column = self.by_column if by_column is None else by_column
        transpose, shape = by_column != self.by_column, (len(rows), len(columns))
        scale = np.ones(len(rows)) if scale is None else scale
        selection = self.select(columns, rows)
        if not self.is_dense:
            if len(rows) == self.shape[0] and (by_column or not transpose):
                stored = counts = self.column_counts[columns]
            else:
                per_line, counts = selection.counts()
                stored = per_line if self.by_column else counts
            if not self.is_copied_densely(stored.sum(), shape[0] * shape[1]):
                applied = np.where(stored == len(rows), shift, 0.0)
                arrays = selection.sparse(applied, scale, transpose, counts)
                return LocalMatrix(shape, by_column, arrays), shift - applied
        # Double precision keeps a shifted entry exact, so it is used where it takes little room.
        single = self.dtype == np.float32 and shape[0] * shape[1] > max(SMALL_BLOCK, self.nnz / 2)
        values = selection.dense(shift, scale, transpose, single)
        return LocalMatrix(shape, by_column, (values,)), np.zeros(len(columns))

    def is_copied_densely(self, stored: int, size: int) -> bool:
        """A dense copy of `stored` entries must not be larger than X."""
        room = self.nnz * (1 + INDEX_BYTES / self.dtype.itemsize)
        return bool(stored >= DENSE_BLOCK_DENSITY * size and size <= room)

    def twins(self, columns: Indices, rows: Indices, targets: Floats) -> tuple[Indices, Indices]:
        return twins.group(self.lines, self.by_column, rows, columns, targets)

    def dense_block(self, rows: Indices, columns: Indices) -> Floats:
        """A dense float64 copy of some distinct rows and columns, in this matrix's order."""
        selection = self.select(columns, rows)
        values = selection.dense(np.zeros(len(columns)), np.ones(len(rows)), False, False)
        return values.reshape(len(rows), len(columns), order="F" if self.by_column else "C")

    def dense_columns(self, columns: Indices) -> Iterator[Floats]:
        rows = np.arange(self.shape[0])
        step = max(1, max(self.nnz, SMALL_BLOCK) // len(rows))
        for start in range(0, len(columns), step):
            yield self.dense_block(rows, columns[start : start + step])

    def select(self, columns: Indices, rows: Indices) -> Selection:
        lines, positions = (columns, rows) if self.by_column else (rows, columns)
        return Selection(self.lines, self.by_column, lines, positions)

    def gram(
        self, columns: Indices, weights: Floats, shift: Floats, known: int = 0
    ) -> tuple[Floats, Floats]:
        make = local_gram.of_dense if self.is_dense else local_gram.of_sparse
        return make(self, columns, weights, shift, known)

    def gram_cost(self, width: int, nnz: float, height: int | None = None) -> float:
        cost, n = super().gram_cost(width, nnz, height), self.shape[0] if height is None else height
        if self.is_dense and local_gram.may_compress(self, n, width, cost):
            return min(cost, compressed_cost(n, width, self.unusual_share))
        return cost

    def gram_price(self, columns: Indices) -> float:
        if self.is_dense:
            return super().gram_price(columns)
        return local_gram.sparse_way(self, self.column_counts[columns], 0)[1]

    @cached_property
    def unusual_share(self) -> float:
        """As `sparsity` finds it for dense X, and else 1."""
        return unusual_share(self.as_array()) if self.is_dense else 1.0

    def compressed(
        self, columns: Indices, rows: Indices, origins: Floats, most: int
    ) -> LocalMatrix | None:
        """A sparse `X[rows][:, columns] - origins` of dense X. None if it passes `most` entries."""
        lines, positions = (columns, rows) if self.by_column else (rows, columns)
        arrays = compress(self.lines, self.by_column, lines, positions, origins, most)
        shape = len(rows), len(columns)
        return None if arrays is None else LocalMatrix(shape, self.by_column, arrays)

    def with_constant(self, value: float) -> LocalMatrix:
        n, d = self.shape
        if not (self.is_dense or self.by_column):
            extended = LocalMatrix((n, d + 1), False, append_constant(self.lines, value))
            if "column_counts" in vars(self):
                extended.column_counts = np.append(self.column_counts, np.int32(n))
            return extended
        constant = np.full(n, value, dtype=self.dtype)
        if self.is_dense:
            return LocalMatrix.wrap(np.column_stack([self.as_array(), constant]))
        values, indices = (array[: self.nnz] for array in self.arrays[:2])
        indices = np.concatenate([indices, np.arange(n, dtype=indices.dtype)])
        starts = np.append(np.asarray(self.arrays[2], dtype=np.int64), self.nnz + n)
        return LocalMatrix((n, d + 1), True, (np.concatenate([values, constant]), indices, starts))

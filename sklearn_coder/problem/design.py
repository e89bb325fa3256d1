"""The design matrix: any storage, centred without a copy. Solvers see X only through this."""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from sklearn import get_config

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.lines import Lines
from sklearn_coder.kernels.products import add_outer
from sklearn_coder.problem.matrix import LocalMatrix, Matrix

M = TypeVar("M", bound=Matrix, covariant=True)

# A column whose variance is under this share of its squared mean loses too many digits when the
# mean is subtracted after a product, so it is held centred.
FAR_VARIANCE = 1e-7
# A column whose mean square is under this counts as empty, since steps divide by it.
LEAST_SQUARE = 1e-280
# Passes centre a column by a scalar only if its mean is within this many standard deviations, and
# leave out its weights only if it is so small that no sum of squares can overflow.
PLAIN_OFFSET, PLAIN_NORM = 30, 1e100
# Past this size a factorisation costs as much as hundreds of passes over a large X.
LARGEST_GRAM = 5000
# A Gram matrix lives beside its factor, and beside its own extension or a temporary.
GRAM_COPIES = 4
# A copy of this many entries may be made for speed, whatever share of X it is.
SMALL_COPY = 2**21
# A mean of this many deviations is within a factor of 2 of most entries, and so comes off exactly.
EXACT_SHIFT = 8


def largest_gram() -> int:
    """The most columns whose Gram matrix may be formed, by scikit-learn's `working_memory`."""
    budget = get_config()["working_memory"] * 2**20
    return int(min(LARGEST_GRAM, math.sqrt(budget / (8 * GRAM_COPIES))))


def centred_factor(
    block: LocalMatrix, scale: Floats, left: Floats, centre: bool
) -> tuple[LocalMatrix, Floats, Floats]:
    """`Design.weighted_columns`, from what `Matrix.gather` returned for the rows' `scale`."""
    if not centre:
        return block, np.zeros(len(left)), np.zeros(len(left))
    total = scale @ scale
    means = block.rmatvec(scale) / total
    return block, np.sqrt(total) * means, means - left


class Design(Generic[M]):
    """The matrix A = X - offsets, with the same offsets in every row."""

    def __init__(self, matrix: M, offsets: Floats) -> None:
        self.matrix, self.offsets = matrix, offsets
        self.shape, self.nnz, self._is_shifted = matrix.shape, matrix.nnz, offsets.any()

    def matvec(self, coef: Floats) -> Floats:
        product = self.matrix.matvec(coef)
        if self._is_shifted:
            product -= self.offsets @ coef
        return product

    def rmatvec(self, v: Floats) -> Floats:
        product = self.matrix.rmatvec(v)
        if self._is_shifted:
            product -= v.sum() * self.offsets
        return product

    def gram(self, columns: Indices, weights: Floats, known: int = 0) -> tuple[Floats, Floats]:
        """Rows `known:` of the weighted Gram matrix of `columns`, and their weighted sums."""
        return self.matrix.gram(columns, weights, self.offsets[columns], known)

    def gather(
        self, columns: Indices, rows: Indices, by_column: bool | None = None
    ) -> Design[LocalMatrix]:
        """A sub-matrix in this process. Both index arrays hold distinct values."""
        matrix, shift = self.matrix, self.offsets[columns]
        if (
            isinstance(matrix, LocalMatrix)
            and by_column in (None, matrix.by_column)
            and (len(rows), len(columns)) == self.shape
            and not shift.any()
            and (np.diff(rows) > 0).all()
            and (np.diff(columns) > 0).all()
        ):
            return Design(matrix, shift)
        return Design(*matrix.gather(columns, rows, shift, by_column))

    def weighted_columns(
        self, columns: Indices, weights: Floats, centre: bool
    ) -> tuple[LocalMatrix, Floats, Floats]:
        """Factor the Gram matrix of `columns`, centred under `weights`, as B'B - c c'.

        Returns B by column, c, and the weighted means of A's columns (zeros if not `centre`).
        """
        rows, shift = (weights != 0).nonzero()[0], self.offsets[columns]
        scale = np.sqrt(weights[rows])
        block, left = self.matrix.gather(columns, rows, shift, True, scale)
        return centred_factor(block, scale, left, centre)


class DataDesign(Design[Matrix]):
    """The user's X, centred on its weighted column means when there is a free intercept.

    `first_product` is `rmatvec(first)` if the sweep for the means could bring it along.
    """

    #: The rows' squared norms and their Gram matrix, which solves of an SVM's dual share.
    row_squares: Floats | None = None
    row_gram: Floats | None = None
    #: What the first model of a smooth loss was made for, then its Gram matrix and sums.
    first_gram: tuple[Hashable, Floats, Floats] | None = None
    # A's `far` columns, if there are any.
    _held: LocalMatrix

    def __init__(
        self, matrix: Matrix, weights: Floats, centre: bool, first: Floats | None = None
    ) -> None:
        shares = weights / weights.sum()
        means, squares, product = matrix.survey(shares, first)
        if not np.isfinite(squares).all():
            raise ValueError("Input X contains NaN, infinity or a value too large to be squared.")
        super().__init__(matrix, means if centre else np.zeros(len(means)))
        self.centred = centre
        self.far = self.constant = np.empty(0, dtype=np.intp)
        if centre:
            squares -= means**2
            far = (squares < FAR_VARIANCE * means**2).nonzero()[0]
            if len(far):
                squares[far] = self._hold_centred(far, shares)
        self.first_product = None
        if first is not None and product is not None and not len(self.far):
            product -= first.sum() * self.offsets
            product[self.constant] = 0
            self.first_product = product
        #: Root mean square of each column of A. A column with 0 here never enters a model.
        self.norms: Floats = np.sqrt(np.where(squares > LEAST_SQUARE, squares, 0.0))

    def _hold_centred(self, columns: Indices, shares: Floats) -> Floats:
        """Set `columns` aside, as constants or as centred copies, and return their variances."""
        parts, held, first = [], [], 0
        for block in self.matrix.dense_columns(columns):
            # In two steps, so that a constant column becomes exactly zero.
            origins = block[shares.argmax()].copy()
            block -= origins
            means = origins + shares @ block
            block -= means - origins
            self.offsets[columns[first : first + len(means)]] = means
            parts.append(np.einsum("i,ij,ij->j", shares, block, block))
            held.append(block if parts[-1].all() else block[:, parts[-1] > 0])
            first += len(means)
        variances = np.concatenate(parts)
        self.far, self.constant = columns[variances > 0], columns[variances == 0]
        if len(self.far):
            self._held = LocalMatrix.wrap(held[0] if len(held) == 1 else np.hstack(held))
        return variances

    def _near(self, coefs: Floats) -> Floats:
        """One model, or one in each row, with zeros for the far columns."""
        if len(self.far):
            coefs = coefs.copy()
            coefs[..., self.far] = 0
        return coefs

    def matvec(self, coef: Floats) -> Floats:
        if not len(self.far):
            return super().matvec(coef)
        near, product = self._near(coef), self._held.matvec(coef[self.far])
        return product + super().matvec(near) if near.any() else product

    def rmatvec(self, v: Floats) -> Floats:
        has_near = len(self.far) + len(self.constant) < self.shape[1]
        product = super().rmatvec(v) if has_near else np.empty(self.shape[1])
        product[self.constant] = 0
        if len(self.far):
            product[self.far] = self._held.rmatvec(v)
        return product

    def gather(
        self, columns: Indices, rows: Indices, by_column: bool | None = None
    ) -> Design[LocalMatrix]:
        """A sparse copy keeps offsets in any case, so it gains nothing from a shift that rounds."""
        if self.centred and self.matrix.dtype == np.float32 and not self.matrix.is_dense:
            return self.gather_exactly(columns, rows, by_column)
        return super().gather(columns, rows, by_column)

    def gather_exactly(
        self, columns: Indices, rows: Indices, by_column: bool | None
    ) -> Design[LocalMatrix]:
        """`gather` from float32, with no shift that rounds the entries."""
        offsets = self.offsets[columns]
        is_exact = np.abs(offsets) > EXACT_SHIFT * self.norms[columns]
        shift = np.where(is_exact, offsets.astype(np.float32), 0.0).astype(float)
        block, left = self.matrix.gather(columns, rows, shift, by_column)
        return Design(block, offsets - shift + left)

    def balanced_products(self, v: Floats) -> tuple[Floats, Floats]:
        """`rmatvec`, and the sizes of its terms added up. If A is centred, v must sum to zero.

        It leaves out the offsets, since one outlier can make those swamp all the other terms.
        """
        product, sizes = self.matrix.rmatvec(v), self.matrix.moments(np.abs(v), absolute=True)[0]
        product[self.constant] = 0
        if len(self.far):
            product[self.far] = self._held.rmatvec(v)
            sizes[self.far] = self._held.moments(np.abs(v), absolute=True)[0]
        return product, sizes

    def residual_products(
        self, coef: Floats, targets: Floats, weights: Floats
    ) -> tuple[float, Floats]:
        """With r = targets - A coef: the weighted sum of r^2, and A' (weights * r)."""
        if not len(self.far):
            shift = float(self.offsets @ coef)
            squares, total, product = self.matrix.residual_products(coef, shift, targets, weights)
            product -= total * self.offsets
            product[self.constant] = 0
            return squares, product
        residual = targets - self.matvec(coef) if coef.any() else targets
        weighted = weights * residual
        return float(weighted @ residual), self.rmatvec(weighted)

    def many_residual_products(
        self, coefs: Floats, targets: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """`residual_products` for each row of `coefs`. Where it can, it reads X only once."""
        matrix = self.matrix
        if not isinstance(matrix, LocalMatrix) or len(coefs) == 1:
            each = [self.residual_products(coef, targets, weights) for coef in coefs]
            return np.array([squares for squares, _ in each]), np.array([row for _, row in each])
        near = self._near(coefs)
        residuals = matrix.many_matvecs(near)
        residuals -= (near @ self.offsets)[:, np.newaxis]
        if len(self.far):
            residuals += self._held.many_matvecs(coefs[:, self.far])
        np.subtract(targets, residuals, out=residuals)
        squares = np.einsum("ki,ki,i->k", residuals, residuals, weights)
        residuals *= weights
        return squares, self.many_rmatvecs(residuals)

    def many_rmatvecs(self, vectors: Floats) -> Floats:
        """`rmatvec` for each row. X must be in this process."""
        assert isinstance(self.matrix, LocalMatrix)
        products = self.matrix.T.many_matvecs(vectors)
        if self.centred:
            add_outer(products, -vectors.sum(axis=1), self.offsets)
        products[:, self.constant] = 0
        if len(self.far):
            products[:, self.far] = self._held.T.many_matvecs(vectors)
        return products

    def whole_gram(self, weights: Floats) -> Floats:
        """The weighted Gram matrix of all columns."""
        return self.without_empty(self.gram(np.arange(self.shape[1]), weights)[0])

    @cached_property
    def fingerprints(self) -> Floats:
        """A number for each column. Over its norm, it has the same size for parallel columns."""
        return self.rmatvec(np.random.default_rng(0).uniform(-1, 1, self.shape[0]))

    @cached_property
    def raw_norms(self) -> Floats:
        """The `norms` of X's own columns, before they are centred."""
        return np.hypot(self.norms, self.offsets) if self.centred else self.norms

    @cached_property
    def summed_norms(self) -> Floats:
        """The `norms` that a Gram matrix's rounding goes with: a sparse column is centred last."""
        is_full = self.matrix.column_counts == self.shape[0]
        return np.where(is_full, self.norms, self.raw_norms)

    @cached_property
    def product_norms(self) -> Floats:
        """The `norms` that a product's rounding goes with: only a far column is centred first."""
        norms = self.raw_norms.copy()
        norms[self.far] = self.norms[self.far]
        return norms

    def without_empty(self, gram: Floats) -> Floats:
        """Clear the rounding from the rows and columns of the features that never enter a model."""
        empty = np.flatnonzero(self.norms == 0)
        gram[empty] = gram[:, empty] = 0
        return gram

    def plain_columns(self, weights: Floats) -> Lines | None:
        """X's dense columns, if passes can read them in place and centre them with one scalar."""
        matrix = self.matrix
        if not (isinstance(matrix, LocalMatrix) and matrix.is_dense and matrix.by_column):
            return None
        is_tame = (np.abs(self.offsets) <= PLAIN_OFFSET * self.norms) | (self.norms == 0)
        is_tame &= self.norms < PLAIN_NORM
        return matrix.lines if is_tame.all() and (weights == weights[0]).all() else None

    def narrowed(self, columns: Indices, by_column: bool) -> tuple[Design[Matrix], Indices]:
        """A design for repeated products with `columns`, and where they are in it.

        It is a copy when that is at most half of X, so that a second copy still fits beside it, or
        when it is small and spares turning CSC into rows for each Gram matrix.
        """
        matrix, entries = self.matrix, self.entries(columns)
        if not isinstance(matrix, LocalMatrix):
            return self, columns
        is_turned = matrix.by_column and not (matrix.is_dense or by_column)
        if 2 * entries <= self.nnz or (is_turned and entries <= SMALL_COPY):
            layout = None if matrix.is_dense else by_column
            block = self.gather(columns, np.arange(self.shape[0]), layout)
            return block, np.arange(len(columns))
        return self, columns

    def entries(self, columns: Indices) -> float:
        """How many entries X stores in `columns`."""
        if self.matrix.is_dense_in_memory:
            return float(self.shape[0] * len(columns))
        return float(self.matrix.column_counts[columns].sum())

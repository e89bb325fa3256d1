"""Seeded, generated data: dense designs, and sparse ones like text or categories."""

from __future__ import annotations

import numpy as np
from scipy import sparse

# Drawing this many words leaves about 100 distinct ones in a row.
WORDS_PER_ROW = 105
# Word r has frequency 1 / (r + ZIPF_SHIFT): Zipf's law with the stop words removed.
ZIPF_SHIFT = 10
# Rows generated at a time, which bounds the temporary arrays to tens of megabytes.
CHUNK_ROWS = 20_000


def noisy(signal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a target of which `signal` explains 80% of the variance."""
    return (signal - signal.mean()) / signal.std() + 0.5 * rng.standard_normal(len(signal))


def correlated(
    n_samples: int, n_features: int, correlation: float, n_informative: int = 50
) -> tuple[np.ndarray, np.ndarray]:
    """Return a Gaussian design, in Fortran order, and a target from a few of its columns.

    Columns i and j have correlation ``correlation ** abs(i - j)``.
    """
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_features, n_samples)).T
    for j in range(1, n_features):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    coef = np.zeros(n_features)
    coef[rng.choice(n_features, n_informative, replace=False)] = rng.standard_normal(n_informative)
    return X, noisy(X @ coef, rng)


def documents(n_samples: int, n_features: int) -> tuple[sparse.csr_matrix, np.ndarray]:
    """Return tf-idf rows of unit length, with about 100 entries each, and a target.

    The target depends on 200 of the 2,000 most frequent words.
    """
    rng = np.random.default_rng(0)
    span = np.log1p(n_features / ZIPF_SHIFT)
    frequency = np.log1p(1 / (np.arange(n_features) + ZIPF_SHIFT)) / span
    idf = 1 - np.log(1 - (1 - frequency) ** WORDS_PER_ROW)

    data = np.empty(n_samples * WORDS_PER_ROW)
    indices = np.empty(len(data), dtype=np.int32)
    indptr = np.zeros(n_samples + 1, dtype=np.int32)
    for start in range(0, n_samples, CHUNK_ROWS):
        n_rows = min(CHUNK_ROWS, n_samples - start)
        ranks = ZIPF_SHIFT * np.expm1(span * rng.random((n_rows, WORDS_PER_ROW)))
        words = np.sort(np.minimum(ranks.astype(np.int32), n_features - 1), axis=1).ravel()
        bounds = np.arange(n_rows + 1) * WORDS_PER_ROW
        chunk = sparse.csr_matrix((idf[words], words, bounds), shape=(n_rows, n_features))
        chunk.sum_duplicates()
        norms = np.sqrt(np.add.reduceat(chunk.data**2, chunk.indptr[:-1]))
        filled = slice(indptr[start], indptr[start] + chunk.nnz)
        data[filled] = chunk.data / np.repeat(norms, np.diff(chunk.indptr))
        indices[filled] = chunk.indices
        indptr[start : start + n_rows + 1] = filled.start + chunk.indptr
    X = sparse.csr_matrix(
        (data[: indptr[-1]], indices[: indptr[-1]], indptr), shape=(n_samples, n_features)
    )

    coef = np.zeros(n_features)
    frequent = min(2000, n_features)
    coef[rng.choice(frequent, frequent // 10, replace=False)] = rng.standard_normal(frequent // 10)
    return X, noisy(X @ coef, rng)


def near_copies(
    n_samples: int, n_groups: int, copies: int, spread: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a Gaussian design whose columns come in groups that differ by `spread`."""
    X, y = correlated(n_samples, n_groups, 0.0)
    X = np.repeat(X, copies, axis=1)
    return X + spread * np.random.default_rng(1).standard_normal(X.shape), y


def embedding(n_samples: int, n_features: int, decay: float) -> tuple[np.ndarray, np.ndarray]:
    """Return rows of unit length, whose k-th principal variance goes as ``k ** -decay``.

    The principal axes are random, so no two columns are much alike. The target depends on all.
    """
    rng = np.random.default_rng(0)
    scores = rng.standard_normal((n_samples, n_features))
    scores *= np.arange(1, n_features + 1) ** (-decay / 2)
    X = scores @ np.linalg.qr(rng.standard_normal((n_features, n_features)))[0]
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    return X, noisy(X @ rng.standard_normal(n_features), rng)


def one_hot(n_samples: int, n_fields: int, n_levels: int) -> tuple[sparse.csr_matrix, np.ndarray]:
    """Return fields of equally common levels, and a target on which every level has an effect."""
    rng = np.random.default_rng(0)
    columns = rng.integers(n_levels, size=(n_samples, n_fields)) + n_levels * np.arange(n_fields)
    X = sparse.csr_matrix(
        (np.ones(columns.size), columns.ravel(), n_fields * np.arange(n_samples + 1)),
        shape=(n_samples, n_fields * n_levels),
    )
    return X, noisy(X @ rng.standard_normal(X.shape[1]), rng)


def dense_one_hot(n_samples: int, n_fields: int, n_levels: int) -> tuple[np.ndarray, np.ndarray]:
    """Return `one_hot` as an array, as `pandas.get_dummies` would."""
    X, y = one_hot(n_samples, n_fields, n_levels)
    return X.toarray(), y


def scattered(
    n_samples: int, n_features: int, per_row: int
) -> tuple[sparse.csr_matrix, np.ndarray]:
    """Return Gaussian entries in random places, and a target that depends on every column."""
    rng = np.random.default_rng(0)
    places = rng.integers((n_samples, n_features), size=(n_samples * per_row, 2)).T
    X = sparse.csr_matrix(
        (rng.standard_normal(places.shape[1]), tuple(places)), shape=(n_samples, n_features)
    )
    return X, noisy(X @ rng.standard_normal(n_features), rng)


def classes(target: np.ndarray, n_classes: int = 2) -> np.ndarray:
    """Cut a continuous target into classes of equal size, numbered from 0."""
    return np.searchsorted(np.quantile(target, np.arange(1, n_classes) / n_classes), target)

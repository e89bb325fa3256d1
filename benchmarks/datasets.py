"""Read the benchmark data sets from a folder of svmlight files."""

from __future__ import annotations

from pathlib import Path
from typing import TypeAlias

import numpy as np
from scipy import sparse
from sklearn.datasets import load_svmlight_file

Matrix: TypeAlias = np.ndarray | sparse.csr_matrix | sparse.csc_matrix

# A stored entry costs 12 bytes and an indirect read against 8 bytes read in order, so a
# dense array is the natural form from about half full.
DENSE_FROM = 0.5

# svmlight files do not record their width, and no row of a1a uses its last columns.
N_FEATURES = {"a1a": 123}


def available(folder: str | Path) -> list[str]:
    """Return the names of the ``NAME.gz`` files in `folder`, sorted."""
    names = sorted(path.stem for path in Path(folder).glob("*.gz"))
    if not names:
        raise FileNotFoundError(f"{folder} holds no gzipped svmlight file (NAME.gz).")
    return names


def load(folder: str | Path, name: str) -> tuple[Matrix, np.ndarray]:
    """Read one data set.

    Parameters
    ----------
    folder : str or Path
        The folder that holds ``NAME.gz``, gzipped svmlight text.
    name : str
        The file's name without ``.gz``.

    Returns
    -------
    X : ndarray or csr_matrix of shape (n_samples, n_features)
        In float64. A C-ordered array when at least half the entries are non-zero, otherwise
        CSR with 32-bit indices.
    y : ndarray of shape (n_samples,)
        The labels or targets as the file gives them.
    """
    path = Path(folder) / f"{name}.gz"
    if not path.is_file():
        raise FileNotFoundError(f"No data set {name!r}: {path} does not exist.")
    X, y = load_svmlight_file(str(path), n_features=N_FEATURES.get(name))
    if np.count_nonzero(X.data) >= DENSE_FROM * X.shape[0] * X.shape[1]:
        return X.toarray(), y
    indices, indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)
    return sparse.csr_matrix((X.data, indices, indptr), shape=X.shape), y


def is_classification(y: np.ndarray) -> bool:
    """Tell labels from a regression target: whole numbers, repeated, of at most 20 values."""
    return bool(np.all(y == np.round(y))) and len(np.unique(y)) <= min(20, len(y) // 2)


def binary(y: np.ndarray) -> np.ndarray:
    """Return -1 for the lower half of the labels and +1 for the upper half."""
    labels = np.unique(y)
    return np.where(y >= labels[len(labels) // 2], 1.0, -1.0)


def alpha_max(X: Matrix, y: np.ndarray) -> float:
    """Return the least alpha at which a Lasso with an intercept has no non-zero coefficient."""
    return float(np.abs(X.T @ (y - y.mean())).max() / len(y))

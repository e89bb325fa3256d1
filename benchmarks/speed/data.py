"""The data sets of a run: those of a folder or the bundled ones, and generated ones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.datasets import load_breast_cancer, load_diabetes, load_digits

from benchmarks import datasets, synthetic
from benchmarks.datasets import Matrix

Loader = Callable[[], tuple[Matrix, np.ndarray]]

GENERATED: dict[str, Loader] = {
    "ar-500x5000": partial(synthetic.correlated, 500, 5000, 0.6),
    "ar-20000x500": partial(synthetic.correlated, 20000, 500, 0.9),
}
WITHOUT_FOLDER: dict[str, Loader] = {
    "diabetes": partial(load_diabetes, return_X_y=True),
    "breast_cancer": partial(load_breast_cancer, return_X_y=True),
    "digits": partial(load_digits, return_X_y=True),
    "documents": partial(synthetic.documents, 2000, 20000),
}
# The kinds of data on which the peers are known to do best against us, and the jobs that show it.
HARD: dict[str, Loader] = {
    "one-hot-4x2000": partial(synthetic.one_hot, 100_000, 4, 2000),
    "one-hot-10x500": partial(synthetic.one_hot, 50_000, 10, 500),
    "dense-one-hot-5x100": partial(synthetic.dense_one_hot, 10_000, 5, 100),
    "scattered-50000x5000": partial(synthetic.scattered, 50_000, 5000, 10),
    "independent-2000x5000": partial(synthetic.correlated, 2000, 5000, 0.0),
    "embedding-8000x384": partial(synthetic.embedding, 8000, 384, 0.6),
    "near-copies-1000x2000": partial(synthetic.near_copies, 1000, 1000, 2, 3e-4),
}
HARD_JOBS = ("lasso-default", "lasso-tight", "svc")
# Small sets of each kind: tall and wide, sparse and dense, and one large enough for quantiles.
QUICK = ("a1a", "rcv1_1500", "leu", "cadata", "ar-500x5000", *WITHOUT_FOLDER)
# The sets of the plots, the ablation and the other measurements: tall, text and wide.
FEATURED = ("a9a", "rcv1_1500", "ar-500x5000", "digits", "documents")


@dataclass
class DataSet:
    """One data set in both layouts, so that no solver pays for a conversion it could avoid."""

    name: str
    by_rows: Matrix
    by_columns: Matrix
    y: np.ndarray
    target: np.ndarray
    signs: np.ndarray | None

    @classmethod
    def of(cls, name: str, X: Matrix, y: np.ndarray) -> DataSet:
        """Lay out `X`, and derive a regression target and, if it has labels, signs from `y`."""
        y = target = np.asarray(y, dtype=float)
        signs = None
        if datasets.is_classification(y):
            target = signs = datasets.binary(y)
        elif name in (*GENERATED, *HARD, "documents"):
            signs = datasets.binary(synthetic.classes(y))
        if not isinstance(X, np.ndarray):
            return cls(name, X.tocsr(), X.tocsc(), y, target, signs)
        return cls(name, np.ascontiguousarray(X), np.asfortranarray(X), y, target, signs)


def catalogue(folder: Path | None) -> dict[str, Loader]:
    """Return a loader for each set of a run on `folder`."""
    if folder is None:
        return WITHOUT_FOLDER | GENERATED
    found = {name: partial(datasets.load, folder, name) for name in datasets.available(folder)}
    return {**found, **GENERATED}

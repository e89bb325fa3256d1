"""Large generated data sets, made once and kept in a folder."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks import synthetic
from benchmarks.datasets import Matrix

ENTRIES_PER_ROW = 100


@dataclass(frozen=True)
class Stored:
    """A data set with 100 entries in a row: square and sparse, or dense with 100 columns.

    Attributes
    ----------
    form : {"sparse", "C", "F"}
        CSR, or a dense array in that order.
    mapped : bool
        Open the dense array as a read-only memory map instead of reading it.
    """

    cache: Path
    n_samples: int
    form: str
    mapped: bool = False

    @property
    def label(self) -> str:
        if self.form == "sparse":
            return f"sparse {self.n_samples:,} x {self.n_samples:,}"
        kind = f"{self.form}-order map" if self.mapped else "dense"
        return f"{kind} {self.n_samples:,} x {ENTRIES_PER_ROW}"

    def _path(self, part: str) -> Path:
        return self.cache / f"{self.form}-{self.n_samples}-{part}.npy"

    def generate(self) -> None:
        """Write the files, unless they are there."""
        if self._path("y").exists():
            return
        self.cache.mkdir(parents=True, exist_ok=True)
        if self.form == "sparse":
            X, y = synthetic.documents(self.n_samples, self.n_samples)
            for part in ("data", "indices", "indptr"):
                np.save(self._path(part), getattr(X, part))
        else:
            dense, y = synthetic.correlated(self.n_samples, ENTRIES_PER_ROW, 0.6, n_informative=10)
            np.save(self._path("X"), dense if self.form == "F" else np.ascontiguousarray(dense))
        # The target comes last and appears at once, so it marks a complete set.
        np.save(self._path("partial"), y)
        self._path("partial").rename(self._path("y"))

    def load(self) -> tuple[Matrix, np.ndarray]:
        """Return the matrix and its continuous target."""
        y = np.load(self._path("y"))
        if self.form != "sparse":
            return np.load(self._path("X"), mmap_mode="r" if self.mapped else None), y
        parts = tuple(np.load(self._path(part)) for part in ("data", "indices", "indptr"))
        return sparse.csr_matrix(parts, shape=(self.n_samples, self.n_samples)), y

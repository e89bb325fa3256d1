"""The design matrix over Dask. Private, and imported only once an estimator is given Dask input."""

try:
    import distributed  # noqa: F401
except ImportError as error:
    raise ImportError(
        "Dask input needs the `distributed` package. In a clone, run `pip install '.[dask]'`."
    ) from error

from sklearn_coder.distributed import methods  # noqa: F401  Registers the methods' variants.
from sklearn_coder.distributed.lazy import map_rows, map_scores
from sklearn_coder.distributed.reading import header, read_matrix

__all__ = ["header", "map_rows", "map_scores", "read_matrix"]

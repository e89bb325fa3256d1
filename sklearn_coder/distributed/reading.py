"""From a Dask array or data frame to checked chunks of rows, which stay on the workers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple
from uuid import uuid4

import dask
import numpy as np
from distributed import Future, futures_of
from scipy import sparse

from sklearn_coder.distributed import chunks
from sklearn_coder.distributed.cluster import Cluster, count
from sklearn_coder.distributed.matrix import DaskMatrix
from sklearn_coder.problem.matrix import LocalMatrix

#: The check that X gets in memory, which returns a float array, CSR or CSC matrix.
Check = Callable[[Any], Any]


class Layout(NamedTuple):
    height: int
    width: int
    entries: int
    is_single: bool
    is_dense: bool


def header(X: Any, width: int) -> Any:
    """Something in memory with the columns of X, for scikit-learn to read their names from."""
    if not hasattr(X, "columns"):
        return np.empty((0, width))
    import pandas as pd

    return pd.DataFrame(columns=X.columns)


def row_blocks(X: Any) -> list[list[Any]]:
    """For each chunk of rows, its delayed blocks from left to right."""
    if getattr(X, "ndim", None) != 2:
        found = f"{X.ndim}D" if isinstance(getattr(X, "ndim", None), int) else type(X).__name__
        raise ValueError(
            f"Expected a 2D Dask array or a Dask data frame as X, got {found} input instead. For a "
            "single feature, use X[:, None] or X.to_frame()."
        )
    if hasattr(X, "columns"):
        return [[block] for block in X.to_delayed()]
    # Older releases of Dask optimise a persisted array's futures out of its graph.
    return X.to_delayed(optimize_graph=not futures_of(X)).tolist()


def checked(check: Check, *blocks: Any) -> Any:
    """One chunk of rows from its blocks, in a form that `LocalMatrix` wraps without a copy."""
    height, width = blocks[0].shape[0], sum(block.shape[1] for block in blocks)
    if not (height and width):
        return np.empty((height, width))
    parts = [
        # The `sparse` package's arrays are what Dask itself calls sparse.
        check(block.to_scipy_sparse() if hasattr(type(block), "to_scipy_sparse") else block)
        for block in blocks
        if block.shape[1]
    ]
    return chunks.stack([chunks.unwrap(LocalMatrix.wrap(part)) for part in parts], axis=1)


def layout(chunk: Any) -> Layout:
    is_single, is_dense = chunk.dtype == np.float32, not sparse.issparse(chunk)
    height, width = chunk.shape
    return Layout(height, width, chunks.entries(chunk), is_single, is_dense)


def layout_in_place(block: Any, check: Check) -> Layout | None:
    """The layout of a block that can serve as a chunk as it is, and None for any other."""
    chunk = checked(check, block)
    if not chunk.shape[0]:
        return layout(chunk)
    if sparse.issparse(block) and block.format in ("csr", "csc"):
        same = np.may_share_memory(chunk.data, block.data) or not block.nnz
        return layout(chunk) if same and block.dtype == chunk.dtype else None
    same = type(block) is np.ndarray and np.may_share_memory(chunk, block)
    return layout(chunk) if same else None


def _persisted(X: Any) -> list[Future]:
    """The blocks of an array that is persisted, in chunks of whole rows."""
    if getattr(X, "numblocks", ())[1:] != (1,):
        return []
    held = {future.key: future for future in futures_of(X)}
    keys = [row[0] for row in X.__dask_keys__()]
    return [held[key] for key in keys] if all(key in held for key in keys) else []


def read_matrix(X: Any, check: Check) -> DaskMatrix:
    """Compute X's graph once, and keep its chunks on the workers while the result lives."""
    rows, cluster = row_blocks(X), Cluster()
    # Under a second key, a persisted block would count twice against its worker's memory limit.
    futures: list[Any] = _persisted(X)
    layouts: list[Any] = [None] * len(rows)
    if futures:
        layouts = cluster.fetch(cluster.map(layout_in_place, futures, check=check))
    missing = [k for k, part in enumerate(layouts) if part is None]
    if not missing:
        return _assemble(cluster, futures, layouts, check)
    # The keys are this fit's alone, so cancelling them cannot touch what the user holds.
    load, name = dask.delayed(checked), f"coder-chunk-{uuid4().hex}"
    made = cluster.client.compute([load(check, *rows[k], dask_key_name=(name, k)) for k in missing])
    count(tasks=len(made))
    futures = futures or [None] * len(rows)
    with cluster.cancelling(made):
        found = cluster.fetch(cluster.map(layout, made))
        for k, future, part in zip(missing, made, found, strict=True):
            futures[k], layouts[k] = future, part
        return _assemble(cluster, futures, layouts, check)


def _assemble(
    cluster: Cluster, futures: list[Future], layouts: Sequence[Layout], check: Check
) -> DaskMatrix:
    used = [k for k, part in enumerate(layouts) if part.height and part.width]
    if not used:
        # It raises what an empty X raises in memory.
        check(np.empty((sum(part.height for part in layouts), layouts[0].width)))
    widths = sorted({part.width for part in layouts if part.height})
    if len(widths) > 1:
        raise ValueError(f"The chunks of X differ in their number of features: {widths}.")
    heights, _, entries, single, dense = zip(*(layouts[k] for k in used), strict=True)
    dtype = np.dtype(np.float32 if all(single) else np.float64)
    futures = [futures[k] for k in used]
    return DaskMatrix(cluster, futures, heights, widths[0], sum(entries), dtype, all(dense))

"""Predictions as lazy Dask arrays, with the rows chunked as those of X. They need no client."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np

from sklearn_coder.distributed.reading import Check, checked, row_blocks


def _apply(
    function: Callable[[Any], Any], check: Check, width: int, empty: np.ndarray, *blocks: Any
) -> np.ndarray:
    chunk = checked(check, *blocks)
    if not chunk.shape[0]:
        return empty
    if chunk.shape[1] != width:
        raise ValueError(f"X has {chunk.shape[1]} features, but the model is expecting {width}.")
    return function(chunk).astype(empty.dtype, copy=False)


def map_rows(function: Callable[[Any], Any], X: Any, width: int, check: Check) -> da.Array:
    """Apply `function` to each checked chunk of X's rows, which must have `width` columns."""
    rows, is_array = row_blocks(X), isinstance(X, da.Array)
    heights = X.chunks[0] if is_array else [np.nan] * len(rows)
    is_single = all(dtype == np.float32 for dtype in ([X.dtype] if is_array else X.dtypes))
    empty = function(np.zeros((1, width), dtype=np.float32 if is_single else np.float64))[:0]
    apply = dask.delayed(partial(_apply, function, check, width, empty))
    return da.concatenate(
        [
            da.from_delayed(apply(*blocks), (height, *empty.shape[1:]), meta=empty)
            for blocks, height in zip(rows, heights, strict=True)
        ]
    )


def map_scores(function: Callable[[Any], Any], scores: da.Array) -> da.Array:
    """Apply `function`, which maps each row on its own, to an array chunked by whole rows."""
    empty = function(np.zeros((1, *scores.shape[1:]), dtype=scores.dtype))[:0]
    inner, outer = "ij"[: scores.ndim], "ik"[: empty.ndim]
    new_axes = dict(zip(outer[1:], empty.shape[1:], strict=True))
    return da.blockwise(
        function, outer, scores, inner, new_axes=new_axes, concatenate=True, meta=empty
    )

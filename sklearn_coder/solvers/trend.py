"""Along a sweep of penalties, a warm start goes on in the direction that the last fit moved."""

from __future__ import annotations

from typing import Any

import numpy as np

from sklearn_coder.problem.base import Point

# A step much longer than the one before would magnify that one's error.
LONGEST_STRIDE = 1.5


def foreseen(start: Point, memory: dict[str, Any], position: float) -> Point:
    """`start`, carried on to `position` on the sweep. No coefficient changes its sign."""
    if "trend" not in memory:
        return start
    stride, features, moves, intercept_move = memory["trend"]
    ratio = (position - memory["position"]) / stride
    if not 0 < ratio <= LONGEST_STRIDE or features.max(initial=0) >= len(start.coef):
        return start
    coef = start.coef.copy()
    moved = coef[features] + ratio * moves
    coef[features] = np.where(moved * coef[features] > 0, moved, 0)
    # A zero may mean that this fit has no intercept.
    return Point(coef, start.intercept and start.intercept + ratio * intercept_move)


def record(start: Point, end: Point, memory: dict[str, Any], position: float) -> dict[str, Any]:
    """What the next fit needs of a solve that came with `memory`, and ended at `position`."""
    stride = position - memory.get("position", position)
    if not (stride and np.isfinite(stride)):
        return {"position": position}
    features = np.flatnonzero(end.coef != 0)
    moves = end.coef[features] - start.coef[features]
    trend = stride, features, moves, float(end.intercept - start.intercept)
    return {"position": position, "trend": trend}

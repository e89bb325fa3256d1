"""Along a path or a sweep of penalties, a solve starts on the line through the last two."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.problem.base import Point

# A step much longer than the one before would magnify that one's error.
LONGEST_STRIDE = 1.5
# Over a longer step in the logarithm of C, the dual is too far from a line.
LONGEST_DUAL_STRIDE = 1.5


@dataclass(frozen=True)
class Knot:
    """The solution at a `position`, and the `move` that led to it over the last `stride`."""

    position: float
    coef: Floats
    stride: float
    move: Floats

    @classmethod
    def first(cls, position: float, coef: Floats) -> Knot:
        return cls(position, coef, 0.0, np.zeros(len(coef)))

    def then(self, position: float, coef: Floats) -> Knot:
        return Knot(position, coef, position - self.position, coef - self.coef)

    def only(self, columns: Indices) -> Knot:
        return Knot(self.position, self.coef[columns], self.stride, self.move[columns])

    def ratio(self, position: float) -> float:
        """How many times to repeat the move to get to `position`; 0 if it is no guide."""
        ratio = (position - self.position) / (self.stride or np.inf)
        return ratio if 0 < ratio <= LONGEST_STRIDE else 0.0

    def ahead(self, position: float) -> Floats:
        """A start for `position`. No coefficient leaves zero or changes its sign."""
        moved = self.coef + self.ratio(position) * self.move
        return np.where(moved * np.sign(self.coef) > 0, moved, 0.0)


def foreseen(start: Point, memory: dict[str, Any], position: float) -> Point:
    """A warm `start`, carried on to `position` on the sweep."""
    if "trend" not in memory:
        return start
    stride, features, moves, intercept_move = memory["trend"]
    if features.max(initial=0) >= len(start.coef):
        return start
    knot = Knot(memory["position"], start.coef[features], stride, moves)
    if not (ratio := knot.ratio(position)):
        return start
    coef = start.coef.copy()
    coef[features] = knot.ahead(position)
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


def _levelled(dual: Floats, position: float) -> Floats:
    """A dual per unit of weight is constant for small C, and like 1 / C for large: meet halfway."""
    return dual * np.exp(position / 2)


def foreseen_dual(memory: dict[str, Any], position: float) -> tuple[Floats, float] | None:
    """The dual per unit of weight at `position`, and the intercept's move, if there is a trend."""
    if "dual_trend" not in memory:
        return None
    last, (stride, move, intercept_move) = memory["position"], memory["dual_trend"]
    knot = Knot(last, memory["dual"], stride, move)
    if not (ratio := knot.ratio(position)):
        return None
    return _levelled(knot.ahead(position), last - position), ratio * intercept_move


def record_dual(
    dual: Floats, intercept_move: float, memory: dict[str, Any], position: float
) -> dict[str, Any]:
    """`record` for a solve that ended with this `dual` per unit of weight."""
    stride = position - memory.get("position", position)
    if not (0 < abs(stride) < LONGEST_DUAL_STRIDE and len(memory.get("dual", ())) == len(dual)):
        return {"position": position}
    move = dual - _levelled(memory["dual"], -stride)
    return {"position": position, "dual_trend": (stride, move, intercept_move)}

"""What a caller can set about a solve."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace

_working_sets = ContextVar("working_sets", default=True)


@contextmanager
def without_working_sets() -> Iterator[None]:
    """Make the fits inside iterate on all of X, to measure what working sets buy."""
    token = _working_sets.set(False)
    try:
        yield
    finally:
        _working_sets.reset(token)


@dataclass(frozen=True)
class Options:
    tol: float = 1e-4
    max_iter: int = 1000
    polish: bool = True
    #: Seeds the order of the cycle and VR-CODER's samples. None keeps the features in order.
    seed: int | None = None
    #: Gram form, residual form, or None for the cheaper one.
    use_gram: bool | None = None
    working_sets: bool = field(default_factory=_working_sets.get)
    #: How many solves, one for each class against the rest, would share a Gram matrix.
    classes: int = 1

    def steers_like(self, other: Options) -> bool:
        """Whether the two differ at most in when a solve stops."""
        return replace(self, tol=other.tol, max_iter=other.max_iter) == other

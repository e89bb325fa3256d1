from typing import Any

from numpy.typing import NDArray

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.lines import Lines

class Selection:
    def __init__(
        self, source: Lines, by_column: bool, lines: Indices, positions: Indices
    ) -> None: ...
    def counts(self) -> tuple[Indices, Indices]: ...
    def dense(self, shift: Floats, scale: Floats, transpose: bool, single: bool) -> Floats: ...
    def dense_gram(
        self, shift: Floats, scale: Floats, known: int, height: int
    ) -> tuple[Floats, Floats]: ...
    def sparse(
        self, shift: Floats, scale: Floats, transpose: bool, counts: Indices
    ) -> tuple[Floats, NDArray[Any], NDArray[Any]]: ...
    def gram(self, weights: Floats, known: int) -> tuple[Floats, Floats]: ...

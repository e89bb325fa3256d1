from typing import Any

from numpy.typing import NDArray

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.lines import Lines

class Selection:
    per_line: NDArray[Any]
    per_position: NDArray[Any]
    def __init__(
        self, source: Lines, by_column: bool, lines: Indices, positions: Indices
    ) -> None: ...
    def dense(self, shift: Floats, scale: Floats, transpose: bool, single: bool) -> Floats: ...
    def sparse(
        self, shift: Floats, scale: Floats, transpose: bool
    ) -> tuple[Floats, NDArray[Any], NDArray[Any]]: ...

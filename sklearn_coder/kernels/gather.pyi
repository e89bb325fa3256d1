from typing import Any, TypeAlias

from numpy.typing import NDArray

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.lines import Lines

_Sparse: TypeAlias = tuple[Floats, NDArray[Any], NDArray[Any]]

class Selection:
    def __init__(
        self, source: Lines, by_column: bool, lines: Indices, positions: Indices
    ) -> None: ...
    def counts(self) -> tuple[Indices, Indices]: ...
    def dense(self, shift: Floats, scale: Floats, transpose: bool, single: bool) -> Floats: ...
    def sparse(self, shift: Floats, scale: Floats, transpose: bool, counts: Indices) -> _Sparse: ...
    def gram(self, shift: Floats, weights: Floats, known: int) -> tuple[Floats, Floats]: ...

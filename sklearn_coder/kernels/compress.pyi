from typing import Any

from numpy.typing import NDArray

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.lines import Lines

def compress(
    source: Lines, by_column: bool, lines: Indices, positions: Indices, origins: Floats, most: int
) -> tuple[Floats, NDArray[Any], NDArray[Any]] | None: ...

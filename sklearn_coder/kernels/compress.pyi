from typing import Any

from numpy.typing import NDArray

from sklearn_coder.arrays import Floats
from sklearn_coder.kernels.lines import Lines

def compress(
    source: Lines, by_column: bool, origins: Floats, most: int
) -> tuple[Floats, NDArray[Any], NDArray[Any]] | None: ...

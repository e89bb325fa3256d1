from typing import Any

from numpy.typing import NDArray

from sklearn_coder.arrays import Floats

LONGEST_SIDE: int

class Lines:
    count: int
    width: int
    nnz: int
    def __init__(
        self,
        count: int,
        width: int,
        values: Floats,
        indices: NDArray[Any] | None = None,
        starts: NDArray[Any] | None = None,
    ) -> None: ...
    def rises(self) -> bool: ...
    def has_duplicates(self) -> bool: ...

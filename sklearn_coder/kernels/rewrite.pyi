from typing import Any, TypeAlias

from numpy.typing import NDArray

from sklearn_coder.arrays import Floats
from sklearn_coder.kernels.lines import Lines

_Sparse: TypeAlias = tuple[Floats, NDArray[Any], NDArray[Any]]

def renumbered(source: Lines, places: NDArray[Any]) -> NDArray[Any]: ...
def rescale(values: Floats, indices: NDArray[Any], factors: Floats) -> None: ...
def append_constant(rows: Lines, constant: float) -> _Sparse: ...
def merge_lone(
    rows: Lines, places: NDArray[Any], last: int, constant: float
) -> tuple[_Sparse, _Sparse]: ...

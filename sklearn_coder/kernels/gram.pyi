from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.lines import Lines

MOST_TILED: int

def dense_gram(
    lines: Lines,
    by_column: bool,
    columns: Indices,
    weights: Floats,
    shift: Floats,
    known: int,
    height: int,
    by_tiles: bool,
) -> tuple[Floats, Floats]: ...

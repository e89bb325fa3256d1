from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.lines import Lines

def panel_gram(
    lines: Lines,
    by_column: bool,
    columns: Indices,
    counts: Indices,
    weights: Floats,
    shift: Floats,
    known: int,
    height: int,
) -> tuple[Floats, Floats]: ...

from sklearn_coder.arrays import Floats, Indices
from sklearn_coder.kernels.lines import Lines

def group(
    lines: Lines, by_column: bool, rows: Indices, columns: Indices, targets: Floats
) -> tuple[Indices, Indices]: ...

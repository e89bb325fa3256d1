from sklearn_coder.arrays import Floats

def find_drag(
    start: Floats, moved: Floats, means: Floats, steps: Floats, l1: Floats, l2: Floats
) -> float: ...

from sklearn_coder.arrays import Floats

def value(coef: Floats, l1: Floats, l2: Floats) -> float: ...
def conjugates(
    coef: Floats,
    correlations: Floats,
    l1: Floats,
    l2: Floats,
    norms: Floats,
    noise: float,
    positive: bool,
) -> tuple[float, float, float]: ...
def along_path(
    coefs: Floats,
    correlations: Floats,
    strengths: Floats,
    l1: Floats,
    l2: Floats,
    norms: Floats,
    noise: float,
    positive: bool,
) -> Floats: ...

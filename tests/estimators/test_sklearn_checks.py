from sklearn.base import clone
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_coder import (
    L1SVMCODER,
    L1SVMCODERCV,
    ElasticNetCODER,
    ElasticNetCODERCV,
    LassoCODER,
    LassoCODERCV,
    LinearSVCCODER,
    QuantileCODER,
    VRCODERClassifier,
)

# Weights must match repeated rows to seven digits, which needs a tight gap.
TIGHT = {"tol": 1e-12}


@parametrize_with_checks(
    [
        ElasticNetCODER(**TIGHT),
        LassoCODER(**TIGHT),
        ElasticNetCODERCV(alphas=10, cv=3, **TIGHT),
        LassoCODERCV(alphas=10, cv=3, **TIGHT),
        L1SVMCODER(**TIGHT),
        L1SVMCODERCV(Cs=3, cv=3, eps=0.01),
        LinearSVCCODER(**TIGHT),
        VRCODERClassifier(**TIGHT),
        QuantileCODER(**TIGHT),
    ]
)
def test_scikit_learn_check(estimator, check):
    if isinstance(estimator, L1SVMCODERCV) and "sample_weight_equivalence" in repr(check):
        # Only here, since a tight gap at every C of every fold is slow, and beyond float32.
        estimator = clone(estimator).set_params(tol=1e-9)
    elif "float32" in repr(check) or "dtypes" in repr(check):
        # Coefficients rounded to float32 cannot meet the tight gap, and the fit would say so.
        estimator = clone(estimator).set_params(tol=1e-4)
    check(estimator)

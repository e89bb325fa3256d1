from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_coder import (
    L1SVMCODER,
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
        LinearSVCCODER(**TIGHT),
        VRCODERClassifier(**TIGHT),
        QuantileCODER(**TIGHT),
    ]
)
def test_scikit_learn_check(estimator, check):
    check(estimator)

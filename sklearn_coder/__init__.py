"""Fast sparse linear models for scikit-learn, certified by a duality gap."""

try:
    import sklearn_coder.kernels.lines  # noqa: F401
except ModuleNotFoundError as error:
    if error.name != "sklearn_coder.kernels.lines":
        raise
    raise ImportError(
        "sklearn_coder's compiled kernels are not built. In this checkout, build them with "
        "`pip install -e .`; or install with `pip install .` and import from another folder."
    ) from error

from sklearn_coder.estimators.elastic_net import ElasticNetCODER, LassoCODER
from sklearn_coder.estimators.elastic_net_cv import ElasticNetCODERCV, LassoCODERCV
from sklearn_coder.estimators.paths import enet_path, lasso_path
from sklearn_coder.estimators.quantile import QuantileCODER
from sklearn_coder.estimators.svm import L1SVMCODER, LinearSVCCODER
from sklearn_coder.estimators.svm_cv import L1SVMCODERCV
from sklearn_coder.estimators.variance_reduced import VRCODERClassifier

__version__ = "0.1.0"

__all__ = [
    "L1SVMCODER",
    "L1SVMCODERCV",
    "ElasticNetCODER",
    "ElasticNetCODERCV",
    "LassoCODER",
    "LassoCODERCV",
    "LinearSVCCODER",
    "QuantileCODER",
    "VRCODERClassifier",
    "enet_path",
    "lasso_path",
]

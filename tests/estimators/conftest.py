import pytest
from cases import ALL_MODELS
from sklearn.base import clone


@pytest.fixture
def model(request):
    """A fresh copy of the estimator that `cases.each` names."""
    return clone(ALL_MODELS[request.param])

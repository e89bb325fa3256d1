"""Models that earlier releases stored keep working. `tests/stored/make.py` made them."""

import pickle
from pathlib import Path

import pytest
from cases import PUBLIC_ESTIMATORS
from numpy.testing import assert_allclose, assert_array_equal
from reference import assert_optimal
from sklearn.base import is_classifier

from sklearn_coder import LassoCODER
from sklearn_coder.estimators.base import FORMAT_VERSION

STORED = Path(__file__).parents[1] / "stored"

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=sorted(STORED.glob("*/*.pickle")), ids=lambda f: f"{f.parent.name}-{f.stem}")
def record(request):
    return pickle.loads(request.param.read_bytes())


def test_every_estimator_is_stored_in_the_current_format():
    names = {file.stem for file in (STORED / f"format_{FORMAT_VERSION}").glob("*.pickle")}
    assert names == {estimator.__name__ for estimator in PUBLIC_ESTIMATORS}


def test_a_stored_model_predicts_what_it_did(record):
    check = assert_array_equal if is_classifier(record["model"]) else assert_allclose
    check(record["model"].predict(record["X"]), record["predictions"])
    assert_optimal(record["model"], record["X"], record["y"])


def test_a_stored_model_refits_warm_where_it_can(record):
    model, X, y = record["model"], record["X"], record["y"]
    if "warm_start" in model.get_params():
        assert model.set_params(warm_start=True).fit(X, y).n_iter_ <= 1
    assert_optimal(model.fit(X[3:], y[3:]), X[3:], y[3:])


def test_a_format_from_a_later_release_is_refused():
    state = LassoCODER().__getstate__() | {"_format_version": FORMAT_VERSION + 1}
    with pytest.raises(ValueError, match="Upgrade"):
        LassoCODER().__setstate__(state)


def test_a_parameter_newer_than_the_stored_model_takes_its_default():
    state, model = LassoCODER(alpha=0.3).__getstate__(), LassoCODER.__new__(LassoCODER)
    del state["polish"]
    model.__setstate__(state)
    assert model.get_params() == LassoCODER(alpha=0.3).get_params()

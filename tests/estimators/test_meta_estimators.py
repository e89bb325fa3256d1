"""The estimators inside scikit-learn's tools, mostly against their twins in the same place."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import BaggingClassifier
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.feature_selection import RFECV, SelectFromModel
from sklearn.linear_model import ElasticNet, ElasticNetCV, Lasso, LassoCV, QuantileRegressor
from sklearn.model_selection import HalvingGridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import LinearSVC

from sklearn_coder import (
    L1SVMCODER,
    L1SVMCODERCV,
    ElasticNetCODER,
    ElasticNetCODERCV,
    LassoCODER,
    LassoCODERCV,
    LinearSVCCODER,
    QuantileCODER,
)

TIGHT = {"tol": 1e-11, "max_iter": 100_000}
random = np.random.RandomState(0)
X = random.randn(120, 9)
y = X[:, :3] @ [3, -2, 2] + 0.5 * random.randn(120)
labels = y > 0


@pytest.mark.parametrize(
    ("ours", "theirs", "target"),
    [
        (LassoCODER(0.02, **TIGHT), Lasso(0.02, **TIGHT), y),
        (LassoCODERCV(**TIGHT), LassoCV(**TIGHT), y),
        (ElasticNetCODER(0.02, **TIGHT), ElasticNet(0.02, **TIGHT), y),
        (LinearSVCCODER("l1", C=0.2, **TIGHT), LinearSVC("l1", C=0.2, tol=1e-8), labels),
    ],
)
def test_select_from_model_keeps_the_twins_features(ours, theirs, target):
    ours, theirs = (SelectFromModel(model).fit(X, target) for model in (ours, theirs))
    assert ours.threshold_ == pytest.approx(theirs.threshold_)
    assert_array_equal(ours.get_support(), theirs.get_support())


@pytest.mark.parametrize("model", [L1SVMCODER(C=0.1), L1SVMCODERCV(Cs=[0.08, 0.1], cv=2)])
def test_select_from_model_keeps_the_true_features(model):
    selector = SelectFromModel(model).fit(X, labels)
    assert selector.threshold_ == 1e-5  # What scikit-learn gives a model that it sees is sparse.
    assert selector.get_support()[:3].all()
    assert not selector.get_support().all()


def test_rfecv_ranks_as_with_the_twin():
    ours, theirs = (
        RFECV(cls(0.01, **TIGHT), cv=3).fit(X, y) for cls in (ElasticNetCODER, ElasticNet)
    )
    assert_array_equal(ours.ranking_, theirs.ranking_)
    assert ours.support_[:3].all()


def test_calibration_gives_the_twins_probabilities():
    ours, theirs = (
        CalibratedClassifierCV(cls(**TIGHT), cv=3).fit(X, labels)
        for cls in (LinearSVCCODER, LinearSVC)
    )
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-4)


def test_halving_search_takes_the_twins_course():
    grid = {"alpha": np.geomspace(0.01, 3, 9)}
    ours, theirs = (
        HalvingGridSearchCV(cls(**TIGHT), grid, cv=3, min_resources=40, random_state=0).fit(X, y)
        for cls in (LassoCODER, Lasso)
    )
    assert ours.best_params_ == theirs.best_params_
    assert_allclose(*(s.cv_results_["mean_test_score"] for s in (ours, theirs)), atol=1e-6)


def test_bagging_gives_the_twins_scores():
    ours, theirs = (
        BaggingClassifier(cls(**TIGHT), 5, max_features=0.8, random_state=0).fit(X, labels)
        for cls in (LinearSVCCODER, LinearSVC)
    )
    assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=1e-4)


@pytest.mark.parametrize("model", [L1SVMCODER(), L1SVMCODERCV(Cs=4, cv=2), LinearSVCCODER("l1")])
def test_a_text_pipeline_finds_the_telling_words(model):
    filler = np.random.RandomState(0).randint(50, size=(60, 4))
    moods = ["good", "bad"] * 30
    texts = [f"{mood} w{' w'.join(map(str, row))}" for mood, row in zip(moods, filler, strict=True)]
    pipeline = make_pipeline(TfidfVectorizer(), model).fit(texts, moods)
    assert pipeline.predict(["w3 good w7", "bad w3"]).tolist() == ["good", "bad"]
    assert pipeline[0].get_feature_names_out()[np.abs(model.coef_).argmax()] in moods


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (ElasticNetCODERCV(eps=0.01, **TIGHT), ElasticNetCV(eps=0.01, **TIGHT)),
        (
            QuantileCODER(quantile=0.33, alpha=0.011, tol=1e-10),
            QuantileRegressor(quantile=0.33, alpha=0.011),
        ),
    ],
)
def test_a_column_transformer_on_a_data_frame_gives_the_twins_predictions(ours, theirs):
    frame = pytest.importorskip("pandas").DataFrame(X[:, :3], columns=["a", "b", "c"])
    frame["town"] = np.array(["north", "south", "east"])[np.arange(120) % 3]
    target = y + 2 * (frame["town"] == "south")
    steps = [("scale", StandardScaler(), ["a", "b", "c"])]
    steps.append(("code", OneHotEncoder(drop="first", sparse_output=False), ["town"]))
    columns = ColumnTransformer(steps).set_output(transform="pandas")
    first, second = (make_pipeline(columns, model).fit(frame, target) for model in (ours, theirs))
    assert_allclose(first.predict(frame), second.predict(frame), atol=1e-5)
    assert ours.feature_names_in_[-1] == "code__town_south"

import re

import numpy as np
import pytest
from cases import CV_MODELS, ESTIMATORS, MODELS, each, noisy_data, three_classes
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from sklearn_coder import L1SVMCODER, L1SVMCODERCV, LassoCODER

callback = pytest.importorskip("sklearn.callback", reason="Callbacks came with scikit-learn 1.9.")


class Recorder(callback.FitCallback):
    """Notes each task as the names and numbers on the way down to it."""

    def __init__(self, stop=False):
        self.stop, self.events, self.begun, self.ended, self.models = stop, [], [], [], []

    def setup(self, estimator, context):
        self.events.append("setup")

    def teardown(self, estimator, context):
        self.events.append("teardown")

    def on_fit_task_begin(self, estimator, context):
        self.begun.append(self.place(context))

    def on_fit_task_end(self, estimator, context, *, fitted_estimator=None):
        self.ended.append(self.place(context))
        self.models.append(fitted_estimator)
        return self.stop

    def place(self, context):
        above = self.place(context.parent) if context.parent else ()
        return *above, (context.task_name, context.task_id)

    def names(self, depth):
        return sorted(place[-1][0] for place in self.ended if len(place) == depth + 1)


def percentages(capsys):
    return re.findall(r"(\d+)%", capsys.readouterr().out)


@each(ESTIMATORS)
def test_every_task_ends_once_and_the_model_is_unchanged(model):
    (X, y), recorder = noisy_data(model), Recorder()
    plain = clone(model).fit(X, y)
    model.set_callbacks(recorder).fit(X, y)
    assert recorder.events == ["setup", "teardown"]
    assert sorted(recorder.begun) == sorted(set(recorder.ended))
    assert sum(place[-1][0] == "round" for place in recorder.ended) == model.n_iter_
    assert_array_equal(model.coef_, plain.coef_)
    assert_array_equal(recorder.models[-1].predict(X), plain.predict(X))


@each(MODELS)
def test_a_callback_can_stop_a_fit_and_use_the_model_so_far(model):
    (X, y), recorder = noisy_data(model), Recorder(stop=True)
    with pytest.warns(ConvergenceWarning, match="callback"):
        model.set_params(tol=1e-14, polish=False).set_callbacks(recorder).fit(X, y)
    assert model.n_iter_ == 1
    assert_array_equal(recorder.models[0].predict(X), model.predict(X))


@each(CV_MODELS)
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_cross_validation_has_a_task_per_fold_and_one_for_the_last_fit(model, n_jobs):
    recorder = Recorder()
    model.set_params(n_jobs=n_jobs).set_callbacks(recorder).fit(*noisy_data(model))
    assert recorder.names(1) == ["fold 0", "fold 1", "refit"]
    assert recorder.names(2) == ["round"] * model.n_iter_


@pytest.mark.parametrize(("model", "depth"), [(L1SVMCODER(), 1), (L1SVMCODERCV(Cs=2, cv=2), 2)])
def test_each_class_is_a_task(model, depth):
    recorder = Recorder()
    clone(model).set_params(n_jobs=2).set_callbacks(recorder).fit(*three_classes())
    assert recorder.names(depth) == ["class 0", "class 1", "class 2"]


def test_each_target_is_a_task():
    (X, y), recorder = noisy_data(LassoCODER()), Recorder()
    LassoCODER(0.1).set_callbacks(recorder).fit(X, np.column_stack([y, -y]))
    assert recorder.names(1) == ["target 0", "target 1"]


@each(ESTIMATORS)
def test_a_progress_bar_runs_to_its_end(model, capsys):
    pytest.importorskip("rich")
    model.set_callbacks(callback.ProgressBar()).fit(*noisy_data(model))
    assert set(percentages(capsys)) == {"100"}


@each(ESTIMATORS)
def test_a_progress_bar_on_a_grid_search_reaches_the_estimator(model, capsys):
    pytest.importorskip("rich")
    search = GridSearchCV(model, {"tol": [1e-3]}, cv=2, error_score="raise")
    search.set_callbacks(callback.ProgressBar(max_propagation_depth=None)).fit(*noisy_data(model))
    output = capsys.readouterr().out
    assert type(model).__name__[:6] in output
    assert set(re.findall(r"(\d+)%", output)) == {"100"}


@each(ESTIMATORS)
@pytest.mark.parametrize("count", [0, 1])
def test_routed_weights_need_no_callback_that_asks_for_them(model, count):
    (X, y), recorder = noisy_data(model), Recorder()
    weights = 1.0 + np.arange(len(y)) % 3
    plain = clone(model).fit(X, y, weights)
    with config_context(enable_metadata_routing=True):
        model.set_callbacks(*[recorder] * count).fit(X, y, weights)
    assert bool(recorder.ended) == bool(count)
    assert_array_equal(model.coef_, plain.coef_)


@pytest.mark.skipif(
    not hasattr(callback.CallbackSupportMixin, "get_metadata_routing"),
    reason="Callbacks ask for metadata from scikit-learn 1.10 on.",
)
@each(ESTIMATORS)
def test_routed_weights_reach_the_hook_that_asks_for_them(model):
    class Weigher(callback.FitCallback):
        def on_fit_task_end(self, estimator, context, *, sample_weight=None):
            seen.append(sample_weight)

    (X, y), seen = noisy_data(model), []
    weights = 1.0 + np.arange(len(y)) % 3
    with config_context(enable_metadata_routing=True):
        weigher = Weigher().set_on_fit_task_end_request(sample_weight=True)
        model.set_callbacks(weigher).fit(X, y, weights)
    assert seen
    assert all(passed is weights for passed in seen)

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import sem
from sklearn.datasets import load_diabetes, load_iris
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import ElasticNet, Lasso

from sklearn_coder import (
    L1SVMCODER,
    L1SVMCODERCV,
    ElasticNetCODERCV,
    LassoCODER,
    LassoCODERCV,
    lasso_path,
)
from sklearn_coder.plotting import (
    CoefficientPathDisplay,
    ConvergenceDisplay,
    CrossValidationDisplay,
)

plt = pytest.importorskip("matplotlib.pyplot")
X, y = load_diabetes(return_X_y=True)
IRIS = load_iris(return_X_y=True)


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def legend(display):
    display.figure_.canvas.draw()
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


def test_names_that_mean_something_to_matplotlib_are_drawn():
    display = CoefficientPathDisplay.from_path(
        [1, 0.1], [[0, 2], [0, 1]], feature_names=["cost_$_per_$", "_age"]
    )
    assert legend(display) == [r"cost_\$_per_\$", " _age"]


def test_a_path_names_its_largest_features_and_leaves_out_the_unused():
    coefs = [[0, 1, 2], [0, 0, 0], [0, -1, -5], [0, 0, 1]]
    display = CoefficientPathDisplay.from_path(
        [1, 0.1, 0.01], coefs, feature_names=list("abcd"), max_names=2, lw=3
    )
    assert legend(display) == ["1 more", "c", "a"]
    assert_array_equal(display.lines_[0].get_xydata(), [[1, 0], [0.1, -1], [0.01, -5]])
    assert display.lines_[0].get_linewidth() == 3
    assert len(display.ax_.lines) == 3
    assert display.ax_.get_xscale() == "log"
    assert display.ax_.xaxis_inverted()


def test_a_path_down_to_alpha_zero_shows_it():
    alphas, coefs, _ = lasso_path(X, y[:, None], alphas=[1, 0.1, 0])
    left, right = CoefficientPathDisplay.from_path(alphas, coefs).ax_.get_xlim()
    assert left >= 1
    assert right <= 0


def test_an_estimators_path_is_scikit_learns_with_the_frames_names():
    frame = pytest.importorskip("pandas").DataFrame(X, columns=list("abcdefghij"))
    model = ElasticNetCODERCV(l1_ratio=[0.2, 0.9], alphas=4, tol=1e-12).fit(frame, y)
    assert model.l1_ratio_ == 0.9
    display = CoefficientPathDisplay.from_estimator(model, frame, y)
    peers = [ElasticNet(alpha, l1_ratio=0.9, tol=1e-12).fit(X, y) for alpha in model.alphas_[1]]
    assert len(display.lines_) == 10
    for line in display.lines_:
        column = frame.columns.get_loc(line.get_label())
        assert_allclose(line.get_ydata(), [peer.coef_[column] for peer in peers], atol=1e-5)
    assert legend(display)[-1] == f"alpha = {model.alpha_:.3g}"


def test_a_path_of_several_classes_needs_one_picked():
    model = L1SVMCODERCV(loss="squared_hinge", Cs=[0.01, 0.1], cv=2, tol=1e-10).fit(*IRIS)
    with pytest.raises(ValueError, match=r"class_label must be one of \[0, 1, 2\]"):
        CoefficientPathDisplay.from_estimator(model, *IRIS)
    display = CoefficientPathDisplay.from_estimator(model, *IRIS, class_label=2)
    alone = L1SVMCODER(loss="squared_hinge", C=0.1, tol=1e-10).fit(IRIS[0], IRIS[1] == 2)
    assert_allclose(display.coefs[:, 1], alone.coef_[0], atol=1e-4)
    assert display.ax_.get_xlabel() == "C"
    assert not display.ax_.xaxis_inverted()


def test_the_curve_is_the_mean_of_the_folds_with_its_standard_error():
    model, ax = LassoCODERCV(alphas=5).fit(X, y), plt.subplots()[1]
    display = CrossValidationDisplay.from_estimator(model, ax=ax)
    mean, error = model.mse_path_.mean(axis=1), sem(model.mse_path_, axis=1)
    assert display.ax_ is ax
    assert_allclose(display.lines_[0].get_xydata(), np.column_stack([model.alphas_, mean]))
    edges = np.unique(display.bands_[0].get_paths()[0].vertices[:, 1])
    assert_allclose(edges, np.sort([*(mean - error), *(mean + error)]))
    assert ax.lines[-1].get_xdata()[0] == model.alpha_


@pytest.mark.parametrize("alphas", [3, [0.1, 0.01], [0.1]])
@pytest.mark.parametrize("cv", [2, [(np.arange(300), np.arange(300, 442))]])
def test_each_l1_ratio_has_a_curve_whichever_axes_were_dropped(alphas, cv):
    model = ElasticNetCODERCV(l1_ratio=[0.5, 1], alphas=alphas, cv=cv).fit(X, y)
    display = CrossValidationDisplay.from_estimator(model)
    assert legend(display)[:2] == ["l1_ratio = 0.5", "l1_ratio = 1"]
    lasso = LassoCODERCV(alphas=alphas, cv=cv).fit(X, y)
    expected = lasso.mse_path_.reshape(len(lasso.alphas_), -1).mean(axis=1)
    assert_allclose(display.lines_[1].get_ydata(), expected)


def test_a_classifiers_curve_is_named_for_its_score():
    model = L1SVMCODERCV(Cs=3, cv=2, scoring="f1_macro").fit(*IRIS)
    display = CrossValidationDisplay.from_estimator(model)
    assert display.ax_.get_ylabel() == "f1_macro"
    assert_allclose(display.lines_[0].get_ydata(), model.scores_.mean(axis=0))


def test_convergence_has_a_curve_per_class():
    model = L1SVMCODER(tol=1e-2, polish=False).fit(*IRIS)
    display = ConvergenceDisplay.from_estimator(model, name="svm")
    assert legend(display) == ["svm, class 0", "svm, class 1", "svm, class 2"]
    for line, history in zip(display.lines_, model.history_, strict=True):
        assert_array_equal(line.get_xdata(), history["passes"])
        assert_allclose(line.get_ydata(), history["gap"], atol=1e-12)


def test_a_gap_of_zero_stays_on_the_log_scale():
    model = LassoCODER().fit(X, np.ones(len(X)))
    assert model.dual_gap_ == 0
    assert ConvergenceDisplay.from_estimator(model).lines_[0].get_ydata()[0] > 0


def test_what_cannot_be_drawn_is_named():
    with pytest.raises(NotFittedError):
        CrossValidationDisplay.from_estimator(LassoCODERCV())
    with pytest.raises(TypeError, match="LassoCODERCV"):
        CrossValidationDisplay.from_estimator(LassoCODER().fit(X, y))
    with pytest.raises(TypeError, match="history_"):
        ConvergenceDisplay.from_estimator(Lasso().fit(X, y))
    with pytest.raises(ValueError, match="coefs must have shape"):
        CoefficientPathDisplay.from_path([1, 0.1], np.ones((2, 3)))
    with pytest.raises(ValueError, match="1 names for 3 features"):
        CoefficientPathDisplay.from_path([1, 0.1], np.ones((3, 2)), feature_names=["a"])


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"\.\[plot\]"):
        ConvergenceDisplay.from_estimator(LassoCODER().fit(X, y))

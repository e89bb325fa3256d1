"""Pictures of paths, cross-validation and convergence, in the manner of scikit-learn's displays.

They need matplotlib, which is imported only when something is drawn.
"""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sklearn_coder.estimators.elastic_net import ElasticNetCODER
from sklearn_coder.estimators.elastic_net_cv import LeastSquaresCV
from sklearn_coder.estimators.parameters import COUNT, check_parameters
from sklearn_coder.estimators.svm import L1SVMCODER
from sklearn_coder.estimators.svm_cv import L1SVMCODERCV

__all__ = ["CoefficientPathDisplay", "ConvergenceDisplay", "CrossValidationDisplay"]


def _axes(ax: Any) -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. In a clone, run `pip install '.[plot]'`."
        ) from error
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _penalty_axis(ax: Any, values: np.ndarray, name: str, chosen: float | None) -> None:
    """Lay out the x axis so that the penalty weakens to the right, and mark the chosen value."""
    if (values > 0).all():
        ax.set_xscale("log")
    elif (values > 0).any():
        ax.set_xscale("symlog", linthresh=values[values > 0].min())
    ax.xaxis.set_inverted(name == "alpha")
    ax.set_xlabel(name)
    if chosen is not None:
        ax.axvline(chosen, color="black", ls="--", lw=1, label=f"{name} = {chosen:.3g}")


def _literal(name: Any) -> str:
    """A name from the data as a label: matplotlib reads $ as mathematics, and hides a first _."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _check_cross_validated(estimator: Any) -> None:
    if not isinstance(estimator, LeastSquaresCV | L1SVMCODERCV):
        raise TypeError(
            "estimator must be a fitted LassoCODERCV, ElasticNetCODERCV or L1SVMCODERCV. "
            f"Got {type(estimator).__name__}."
        )
    check_is_fitted(estimator)


def _ratios(estimator: Any) -> np.ndarray:
    return np.atleast_1d(np.asarray(getattr(estimator, "l1_ratio", 1.0), dtype=float))


class CoefficientPathDisplay:
    """Each coefficient against the penalty. Make one with `from_path` or `from_estimator`.

    Parameters
    ----------
    param_range : array-like of shape (n_values,)
        The values of alpha or C.
    coefs : array-like of shape (n_features, n_values)
        The coefficients at each.
    param_name : {"alpha", "C"}, default="alpha"
        Which of the two the values are.
    feature_names : array-like of shape (n_features,), default=None
        The names. None gives "x0", "x1" and so on.
    chosen : float, default=None
        A value to mark.

    Attributes
    ----------
    lines_ : list of matplotlib lines
        The curves of the named features.
    ax_ : matplotlib axes
        The axes drawn on.
    figure_ : matplotlib figure
        Their figure.
    """

    def __init__(
        self,
        param_range: Any,
        coefs: Any,
        *,
        param_name: str = "alpha",
        feature_names: Any = None,
        chosen: float | None = None,
    ) -> None:
        self.param_range, self.coefs = np.asarray(param_range), np.asarray(coefs)
        self.param_name, self.feature_names, self.chosen = param_name, feature_names, chosen

    @classmethod
    def from_path(
        cls, alphas: Any, coefs: Any, *, feature_names: Any = None, ax: Any = None, **options: Any
    ) -> Self:
        """Draw the first two results of `lasso_path` or `enet_path`.

        Parameters
        ----------
        alphas : array-like of shape (n_alphas,)
            The alphas.
        coefs : array-like of shape (n_features, n_alphas)
            The coefficients.
        feature_names : array-like of shape (n_features,), default=None
            The names.
        ax : matplotlib axes, default=None
            Where to draw. None makes a new figure.
        **options : dict
            Passed to `plot`.

        Returns
        -------
        CoefficientPathDisplay
            The display.
        """
        coefs = np.asarray(coefs)
        coefs = coefs[0] if coefs.ndim == 3 and len(coefs) == 1 else coefs
        return cls(alphas, coefs, feature_names=feature_names).plot(ax, **options)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        sample_weight: Any = None,
        class_label: Any = None,
        feature_names: Any = None,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Fit X and y at each value of a cross-validated estimator's grid, and draw that path.

        Parameters
        ----------
        estimator : LassoCODERCV, ElasticNetCODERCV or L1SVMCODERCV
            A fitted estimator, which is not changed. Of several `l1_ratio`, the chosen is drawn.
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples,)
            The targets or labels.
        sample_weight : array-like of shape (n_samples,), default=None
            The weights.
        class_label : label, default=None
            Whose coefficients to draw, if there are more than two classes.
        feature_names : array-like of shape (n_features,), default=None
            The names. None takes those of X's columns.
        ax : matplotlib axes, default=None
            Where to draw. None makes a new figure.
        **options : dict
            Passed to `plot`.

        Returns
        -------
        CoefficientPathDisplay
            The display.
        """
        _check_cross_validated(estimator)
        step: Any
        if isinstance(estimator, L1SVMCODERCV):
            step, name, values, chosen = L1SVMCODER(), "C", estimator.Cs_, estimator.C_
            ratio, labels = estimator.l1_ratio, estimator.classes_.tolist()
        else:
            step, name, chosen = ElasticNetCODER(), "alpha", estimator.alpha_
            ratio, labels, values = getattr(estimator, "l1_ratio_", 1.0), [], estimator.alphas_
            values = values if values.ndim == 1 else values[(_ratios(estimator) == ratio).argmax()]
        choices = labels if len(labels) > 2 else [None]
        if class_label not in choices:
            raise ValueError(f"class_label must be one of {choices}. Got {class_label!r}.")
        shared = step.get_params().keys() & estimator.get_params(deep=False).keys()
        settings = {key: getattr(estimator, key) for key in shared}
        step.set_params(**{**settings, "l1_ratio": ratio, "warm_start": True, "verbose": 0})
        coefs = []
        for value in values:
            step.set_params(**{name: value}).fit(X, y, sample_weight)
            coefs.append(np.atleast_2d(step.coef_)[choices.index(class_label)])
        if feature_names is None:
            feature_names = getattr(step, "feature_names_in_", None)
        return cls(
            values, np.transpose(coefs), param_name=name, feature_names=feature_names, chosen=chosen
        ).plot(ax, **options)

    def plot(self, ax: Any = None, *, max_names: int = 10, **line_options: Any) -> Self:
        """Draw the paths. A feature that is zero throughout is left out.

        Parameters
        ----------
        ax : matplotlib axes, default=None
            Where to draw. None makes a new figure.
        max_names : int, default=10
            This many features, those with the largest coefficients, get a colour and a name. The
            rest are grey.
        **line_options : dict
            Passed to matplotlib's `plot` for the named features.

        Returns
        -------
        self
            The display.
        """
        check_parameters(type(self).__name__, {"max_names": max_names}, {"max_names": COUNT})
        values, coefs, names = self.param_range, self.coefs, self.feature_names
        if coefs.ndim != 2 or coefs.shape[1:] != values.shape:
            raise ValueError(
                f"coefs must have shape (n_features, {values.size}). Got {coefs.shape}."
            )
        names = [f"x{j}" for j in range(len(coefs))] if names is None else list(names)
        if len(names) != len(coefs):
            raise ValueError(f"feature_names has {len(names)} names for {len(coefs)} features.")
        ax, sizes = _axes(ax), np.abs(coefs).max(axis=1)
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        if len(order) > max_names:
            grey = ax.plot(values, coefs[order[max_names:]].T, color="0.8", lw=0.8)
            grey[0].set_label(f"{len(grey)} more")
        self.lines_ = [
            ax.plot(values, coefs[j], **{"label": _literal(names[j]), **line_options})[0]
            for j in order[:max_names]
        ]
        _penalty_axis(ax, values, self.param_name, self.chosen)
        ax.set_ylabel("Coefficient")
        if ax.get_legend_handles_labels()[0]:
            ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
        self.ax_, self.figure_ = ax, ax.figure
        return self


class CrossValidationDisplay:
    """The mean test score against the penalty. Make one with `from_estimator`.

    Parameters
    ----------
    param_range : array-like of shape (n_curves, n_values)
        The values of alpha or C.
    scores : array-like of shape (n_curves, n_values, n_folds)
        The test scores or errors.
    param_name : {"alpha", "C"}, default="alpha"
        Which of the two the values are.
    score_name : str, default="Score"
        The label of the y axis.
    names : list of str, default=None
        The label of each curve.
    chosen : float, default=None
        A value to mark.

    Attributes
    ----------
    lines_ : list of matplotlib lines
        The means over the folds.
    bands_ : list of matplotlib collections
        One standard error on either side of each; none if there is one fold.
    ax_ : matplotlib axes
        The axes drawn on.
    figure_ : matplotlib figure
        Their figure.
    """

    def __init__(
        self,
        param_range: Any,
        scores: Any,
        *,
        param_name: str = "alpha",
        score_name: str = "Score",
        names: list[str] | None = None,
        chosen: float | None = None,
    ) -> None:
        self.param_range, self.scores = np.asarray(param_range), np.asarray(scores)
        self.param_name, self.score_name = param_name, score_name
        self.names, self.chosen = names, chosen

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None, **line_options: Any) -> Self:
        """Draw the scores that a cross-validated estimator recorded, a curve per `l1_ratio`.

        Parameters
        ----------
        estimator : LassoCODERCV, ElasticNetCODERCV or L1SVMCODERCV
            A fitted estimator.
        ax : matplotlib axes, default=None
            Where to draw. None makes a new figure.
        **line_options : dict
            Passed to matplotlib's `plot`.

        Returns
        -------
        CrossValidationDisplay
            The display.
        """
        _check_cross_validated(estimator)
        if isinstance(estimator, L1SVMCODERCV):
            scoring = estimator.scoring or "accuracy"
            return cls(
                [estimator.Cs_],
                [estimator.scores_.T],
                param_name="C",
                score_name=scoring if isinstance(scoring, str) else "Score",
                chosen=estimator.C_,
            ).plot(ax, **line_options)
        ratios = _ratios(estimator)
        shape = len(ratios), estimator.alphas_.shape[-1]
        return cls(
            np.broadcast_to(estimator.alphas_, shape),
            estimator.mse_path_.reshape(*shape, -1),
            score_name="Mean squared error",
            names=[f"l1_ratio = {ratio:g}" for ratio in ratios] if len(ratios) > 1 else None,
            chosen=estimator.alpha_,
        ).plot(ax, **line_options)

    def plot(self, ax: Any = None, **line_options: Any) -> Self:
        """Draw the curves.

        Parameters
        ----------
        ax : matplotlib axes, default=None
            Where to draw. None makes a new figure.
        **line_options : dict
            Passed to matplotlib's `plot`.

        Returns
        -------
        self
            The display.
        """
        if self.scores.ndim != 3 or self.scores.shape[:2] != self.param_range.shape:
            raise ValueError(
                "scores must have the shape of param_range, (n_curves, n_values), and an axis for "
                f"the folds. Got {self.scores.shape} and {self.param_range.shape}."
            )
        ax, count = _axes(ax), self.scores.shape[2]
        names = self.names or ["Mean of the folds"] * len(self.scores)
        self.lines_, self.bands_ = [], []
        for values, scores, name in zip(self.param_range, self.scores, names, strict=True):
            mean = scores.mean(axis=1)
            (line,) = ax.plot(values, mean, **{"label": name, **line_options})
            self.lines_.append(line)
            if count > 1:
                error = scores.std(axis=1, ddof=1) / np.sqrt(count)
                style = {"color": line.get_color(), "alpha": 0.2, "lw": 0}
                self.bands_.append(ax.fill_between(values, mean - error, mean + error, **style))
        _penalty_axis(ax, self.param_range, self.param_name, self.chosen)
        ax.set_ylabel(self.score_name)
        ax.legend(frameon=False)
        self.ax_, self.figure_ = ax, ax.figure
        return self


class ConvergenceDisplay:
    """The duality gap after each round against the work done. Make one with `from_estimator`.

    Parameters
    ----------
    histories : list of structured ndarray
        One `history_` per solve.
    names : list of str, default=None
        The label of each.

    Attributes
    ----------
    lines_ : list of matplotlib lines
        One per solve.
    ax_ : matplotlib axes
        The axes drawn on.
    figure_ : matplotlib figure
        Their figure.
    """

    def __init__(self, histories: list[np.ndarray], *, names: list[str] | None = None) -> None:
        self.histories, self.names = histories, names

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, name: str | None = None, ax: Any = None, **line_options: Any
    ) -> Self:
        """Draw an estimator's `history_`, a curve per class or target.

        Parameters
        ----------
        estimator : estimator
            Any fitted estimator of this package.
        name : str, default=None
            Its label. None gives the name of its class.
        ax : matplotlib axes, default=None
            Where to draw. None makes a new figure.
        **line_options : dict
            Passed to matplotlib's `plot`.

        Returns
        -------
        ConvergenceDisplay
            The display.
        """
        check_is_fitted(estimator)
        if not hasattr(estimator, "history_"):
            raise TypeError(f"{type(estimator).__name__} has no history_ to draw.")
        histories, name = estimator.history_, name or type(estimator).__name__
        if not isinstance(histories, list):
            return cls([histories], names=[name]).plot(ax, **line_options)
        unit = "class" if hasattr(estimator, "classes_") else "target"
        labels = getattr(estimator, "classes_", range(len(histories)))
        names = [f"{name}, {unit} {_literal(label)}" for label in labels]
        return cls(histories, names=names).plot(ax, **line_options)

    def plot(self, ax: Any = None, **line_options: Any) -> Self:
        """Draw the gaps on a log scale. A gap below the objective's rounding error is drawn at it.

        Parameters
        ----------
        ax : matplotlib axes, default=None
            Where to draw. None makes a new figure.
        **line_options : dict
            Passed to matplotlib's `plot`.

        Returns
        -------
        self
            The display.
        """
        ax, self.lines_ = _axes(ax), []
        names = self.names or [f"solve {index}" for index in range(len(self.histories))]
        for history, name in zip(self.histories, names, strict=True):
            floor = np.finfo(float).eps * (history["objective"].max() or 1.0)
            style = {"label": name, "marker": ".", **line_options}
            self.lines_ += ax.plot(history["passes"], np.maximum(history["gap"], floor), **style)
        ax.set(yscale="log", xlabel="Passes over X", ylabel="Duality gap")
        ax.legend(frameon=False)
        self.ax_, self.figure_ = ax, ax.figure
        return self

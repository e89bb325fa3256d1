"""Docstring entries that several estimators share, so that each is written once."""

from __future__ import annotations

import re
import textwrap
from typing import Any, TypeVar

Documented = TypeVar("Documented")

ENTRIES = {
    "fit_intercept": """fit_intercept : bool, default=True
    Whether to fit an intercept. Sparse X is centred without being made dense.""",
    "max_iter": """max_iter : int or None, default=1000
    The most rounds of the driver, each of which runs many passes. None sets no limit.""",
    "warm_start": """warm_start : bool, default=False
    Start from the last model, with its dual point and step sizes where they still apply.""",
    "penalty_weights": """penalty_weights : array-like of shape (n_features,), default=None
    A factor on each feature's whole penalty. Zero leaves the feature unpenalised.""",
    "polish": """polish : bool, default=True
    Whether to take Newton steps or simplex pivots on the support that CODER finds. Without them
    the fit converges to the same optimum, more slowly.""",
    "verbose": """verbose : int, default=0
    If not 0, print a line per round.""",
    "relative_tol": """tol : float, default=1e-4
    Stop when the duality gap is at most `tol` times the objective.""",
    "squares_tol": """tol : float, default=1e-4
    Stop when the duality gap is at most `tol` times the weighted mean of the squares of y,
    centred if there is an intercept. This is scikit-learn's rule.""",
    "precompute": """precompute : "auto", bool or array-like, default="auto"
    True iterates on the working set's Gram matrix, while that fits in scikit-learn's
    `working_memory`; False on its columns; "auto" picks the cheaper. An array of shape
    (n_features, n_features) is taken as the Gram matrix of the centred, weighted X.""",
    "copy_X": """copy_X : bool, default=True
    Accepted for scikit-learn's sake. X is never changed, and never copied for this reason.""",
    "positive": """positive : bool, default=False
    Whether to keep the coefficients at 0 or above.""",
    "selection": """random_state : int, RandomState or None, default=None
    Seeds the order of the cycle when `selection="random"`.
selection : {"cyclic", "random"}, default="cyclic"
    Whether the passes take the features in a fixed order, or each pass in a new one.""",
    "C": """C : float, default=1.0
    The weight of the loss. A smaller C gives a sparser model.""",
    "mixing": """l1_ratio : float, default=0.5
    The share of L1 in the "elasticnet" penalty. Changing it under another penalty warns.""",
    "intercept_scaling": """intercept_scaling : float or None, default=None
    None leaves the intercept unpenalised. A number gives liblinear's intercept: the penalised
    coefficient of a column full of that number, times the number.""",
    "class_weight": """class_weight : dict, "balanced" or None, default=None
    A factor on the weight of each class's samples. "balanced" equalises the classes' weights.""",
    "order": """random_state : int, RandomState or None, default=None
    Seeds a shuffled order of the cycle. None gives the same order every time. The saddle solver
    for the hinge loss has only two blocks, whose order is fixed.""",
    "class_jobs": """n_jobs : int or None, default=None
    Threads for the problems of one class against the rest.""",
    "classifier_attributes": """classes_ : ndarray of shape (n_classes,)
    The labels.
coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
    The coefficients, one row for two classes.
intercept_ : ndarray of shape (1,) or (n_classes,)
    The intercepts.
n_iter_ : int
    The most rounds that any binary problem took.""",
    "report_attributes": """dual_gap_ : float or ndarray
    An upper bound on the objective's distance from its minimum, in the objective's units. One per
    solve if there are several.
n_passes_ : float or ndarray
    The work done, in passes over X, likewise.
history_ : structured ndarray or list of them
    One row per round, with the fields "passes", "objective" and "gap", likewise.
n_features_in_ : int
    The number of features seen in `fit`.
feature_names_in_ : ndarray of shape (n_features_in_,)
    Their names, if X had string names.""",
    "eps": """eps : float, default=1e-3
    The smallest alpha of an automatic grid, as a share of the largest.""",
    "alphas": """alphas : int, array-like or None, default=100
    The alphas, or the size of an automatic grid, which is geometric and starts at the least alpha
    that makes every penalised coefficient zero. None stands for the default.""",
    "n_alphas": """n_alphas : int or None, default=None
    The size of the automatic grid, as older versions of scikit-learn take it.""",
    "path_y": """y : array-like of shape (n_samples,) or (n_samples, 1)
    The target. Several are refused, since scikit-learn solves a multi-task problem for them.""",
    "Xy": """Xy : array-like of shape (n_features,), default=None
    `X.T @ y`, with y times any `sample_weight` over their mean. It is compared with the data and
    spares no work; a wrong one is an error.""",
    "path_controls": """coef_init : array-like of shape (n_features,), default=None
    Where the first solve starts.
verbose : int, default=False
    If not 0, print a line per alpha.
return_n_iter : bool, default=False
    Whether to return the rounds taken too.""",
    "path_params": """**params : dict
    `tol`, `max_iter`, `selection`, `random_state`, `penalty_weights`, `polish` and
    `sample_weight`, as in `ElasticNetCODER`; `do_screening=False`, which turns working sets
    off; and `check_input`. Anything else is an error.""",
    "path_returns": """alphas : ndarray of shape (n_alphas,)
    The alphas, decreasing.
coefs : ndarray of shape (n_features, n_alphas)
    The coefficients, with a first axis of length 1 if y has two dimensions.
dual_gaps : ndarray of shape (n_alphas,)
    The duality gap at each alpha.
n_iters : list of int
    The rounds taken at each alpha, if `return_n_iter` is true.""",
    "cv": """cv : int, splitter, iterable of splits or None, default=None
    The number of folds, or the folds themselves, as in scikit-learn. None gives 5.""",
    "cv_precompute": """precompute : "auto", bool or array-like, default="auto"
    As in `ElasticNetCODER`. An array describes all of X, so it serves the last fit only.""",
    "cv_verbose": """verbose : int, default=0
    If not 0, print a line per fold, and one per round of the last fit.""",
    "fold_jobs": """n_jobs : int or None, default=None
    Threads for the folds. They share X, so they are threads under any joblib backend.""",
    "refit_attributes": """coef_ : ndarray of shape (n_features,)
    The coefficients of the last fit, on all the data, which the attributes below describe too.
intercept_ : float
    The intercept.
n_iter_ : int
    The rounds taken.""",
    "X": """X : array-like or sparse matrix of shape (n_samples, n_features)
    The samples.""",
    "sample_weight": """sample_weight : float or array-like of shape (n_samples,), default=None
    Weights of 0 or more. A whole number acts as that many copies of the sample.""",
}


def shared_entries(target: Documented) -> Documented:
    """Replace each line `$name` of the target's docstring by that entry."""
    documented: Any = target
    if documented.__doc__:
        documented.__doc__ = re.sub(
            r"^( *)\$(\w+)$",
            lambda line: textwrap.indent(ENTRIES[line[2]], line[1]),
            documented.__doc__,
            flags=re.MULTILINE,
        )
    return target

"""The documented objectives, written out again, and their minima from SciPy alone.

A minimum here is the objective at a point that SciPy found. So it is never below the true one, and
an inexact solve can make a test of `dual_gap_` lenient but never wrong.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, sparse
from scipy.special import expit
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning


@dataclass
class Objective:
    """`sum_i weights_i loss(x_i w + b, y_i) + sum_j l1_j |w_j| + l2_j w_j^2 / 2`."""

    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    loss: str
    l1: np.ndarray
    l2: np.ndarray
    fit_intercept: bool
    positive: bool = False
    quantile: float = 0.5
    #: The value in the last column of X, when the intercept is that column's penalised coefficient.
    scaling: float | None = None

    def at(self, coef, intercept):
        """The objective of a model, given as an estimator stores it."""
        coef, intercept = np.asarray(coef, dtype=float), float(intercept)
        if self.scaling is not None:
            return self._value(np.append(coef, intercept / self.scaling), 0.0)
        return self._value(coef, intercept)

    def minimum(self):
        """Solve with the columns centred and scaled, which leaves the minimum as it is."""
        n, d = self.X.shape
        if d > n and not (self.l1.any() or self.positive or np.ptp(self.l2)):
            # A uniform ridge keeps w in the span of the rows, and SLSQP needs minutes on wide X.
            rotated = np.linalg.qr(self.X.T, mode="r").T
            return replace(self, X=rotated, l1=self.l1[:n], l2=self.l2[:n]).minimum()
        X = self.X - self.X.mean(axis=0) if self.fit_intercept else self.X
        sizes = np.abs(X).max(axis=0)
        sizes[sizes == 0] = 1
        scaled = replace(self, X=X / sizes, l1=self.l1 / sizes, l2=self.l2 / sizes**2)
        # A heavy ridge term would make the problem stiff again.
        stiff = np.sqrt(1 + scaled.l2 / self.weights.sum())
        scaled = replace(scaled, X=scaled.X / stiff, l1=scaled.l1 / stiff, l2=scaled.l2 / stiff**2)
        is_piecewise = self.loss in ("hinge", "pinball")
        point = scaled._solve_piecewise() if is_piecewise else scaled._solve_smooth()
        return scaled._value(*scaled._unpack(point))

    def _value(self, coef, intercept):
        if self.positive and (coef < 0).any():
            return np.inf
        losses, _ = self._losses(self.X @ coef + intercept)
        return self.weights @ losses + self.l1 @ np.abs(coef) + self.l2 @ coef**2 / 2

    def _losses(self, z):
        """Each sample's loss, and its derivative if the loss is smooth."""
        y, q = self.y, self.quantile
        if self.loss == "squared_error":
            return (z - y) ** 2 / 2, z - y
        if self.loss == "log_loss":
            return np.logaddexp(0, -y * z), -y * expit(-y * z)
        if self.loss == "pinball":
            return np.maximum(q * (y - z), (1 - q) * (z - y)), None
        slack = np.maximum(0, 1 - y * z)
        return (slack, None) if self.loss == "hinge" else (slack**2, -2 * y * slack)

    # Both solvers work on (positive part of w, negative part of w, b), followed by any slacks.
    def _unpack(self, point):
        d = self.X.shape[1]
        return point[:d] - point[d : 2 * d], point[2 * d]

    def _bounds(self):
        d = self.X.shape[1]
        intercept = (None, None) if self.fit_intercept else (0, 0)
        return [(0, None)] * d + [(0, 0 if self.positive else None)] * d + [intercept]

    def _solve_smooth(self):
        def value_and_gradient(point):
            coef, intercept = self._unpack(point)
            losses, slopes = self._losses(self.X @ coef + intercept)
            value = self.weights @ losses + l1 @ point + self.l2 @ coef**2 / 2
            gradient = self.X.T @ (self.weights * slopes) + self.l2 * coef
            return value, l1 + np.r_[gradient, -gradient, self.weights @ slopes]

        l1 = np.r_[self.l1, self.l1, 0]
        options = {"ftol": 0, "gtol": 1e-11, "maxiter": 3000, "maxcor": 20}
        return optimize.minimize(
            value_and_gradient, np.zeros(len(l1)), jac=True, method="L-BFGS-B",
            bounds=self._bounds(), options=options,
        ).x  # fmt: skip

    def _solve_piecewise(self):
        """An LP, or with a ridge term a QP. Each slack is at least the loss of its sample."""
        n = len(self.y)
        scores = np.column_stack([self.X, -self.X, np.ones(n)])
        if self.loss == "hinge":
            rows, floor = np.hstack([self.y[:, None] * scores, np.eye(n)]), np.ones(n)
        else:
            slopes = self.quantile, self.quantile - 1
            rows = np.block([[slope * scores, np.eye(n)] for slope in slopes])
            floor = np.concatenate([slope * self.y for slope in slopes])
        cost, bounds = np.r_[self.l1, self.l1, 0, self.weights], self._bounds() + [(0, None)] * n
        point = optimize.linprog(cost, -rows, -floor, bounds=bounds).x
        if not self.l2.any():
            return point

        def value_and_gradient(point):
            coef, _ = self._unpack(point)
            pull = self.l2 * coef
            value = cost @ point + pull @ coef / 2
            return value / total, (cost + np.r_[pull, -pull, np.zeros(n + 1)]) / total

        total = self.weights.mean()
        constraint = {"type": "ineq", "fun": lambda p: rows @ p - floor, "jac": lambda p: rows}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            return optimize.minimize(
                value_and_gradient, point, jac=True, method="SLSQP", bounds=bounds,
                constraints=constraint, options={"ftol": 1e-13, "maxiter": 500},
            ).x  # fmt: skip


def objectives(model, X, y, sample_weight=None):
    """One objective per target or binary problem. A CV estimator must be fitted."""
    X = np.asarray(X.toarray() if sparse.issparse(X) else X, dtype=float)
    y, settings = np.asarray(y), model.get_params()
    weights = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight, dtype=float)
    factors = settings.get("penalty_weights")
    factors = np.ones(X.shape[1]) if factors is None else np.asarray(factors, dtype=float)
    ratio = getattr(model, "l1_ratio_", settings.get("l1_ratio", 1.0))
    if not is_classifier(model):
        factors = factors * getattr(model, "alpha_", settings.get("alpha"))
        return [
            Objective(
                X, target, weights / weights.sum(),
                "pinball" if "quantile" in settings else "squared_error",
                ratio * factors, (1 - ratio) * factors, model.fit_intercept,
                settings.get("positive", False), settings.get("quantile", 0.5),
            )
            for target in y.astype(float).reshape(len(y), -1).T
        ]  # fmt: skip

    classes, codes = np.unique(y, return_inverse=True)
    if model.class_weight == "balanced":
        weights = weights * (weights.sum() / len(classes) / np.bincount(codes, weights))[codes]
    elif model.class_weight is not None:
        weights = weights * [model.class_weight.get(label, 1) for label in y]
    ratio = {"l1": 1.0, "l2": 0.0}.get(model.penalty, ratio)
    scaling = model.intercept_scaling if model.fit_intercept else None
    if scaling is not None:
        X, factors = np.column_stack([X, np.full(len(y), scaling)]), np.append(factors, 1)
    positives = classes[1:] if len(classes) == 2 else classes
    strengths = np.broadcast_to(getattr(model, "C_", settings.get("C")), len(positives))
    return [
        Objective(
            X, np.where(y == label, 1.0, -1.0), C * weights, model.loss, ratio * factors,
            (1 - ratio) * factors, model.fit_intercept and scaling is None, scaling=scaling,
        )
        for label, C in zip(positives, strengths, strict=True)
    ]  # fmt: skip


def values(model, X, y, sample_weight=None, *, at=None):
    """`model`'s objectives at its own coefficients, or at those of the estimator `at`."""
    fitted = model if at is None else at
    coefs = np.atleast_2d(fitted.coef_)
    parts = objectives(model, X, y, sample_weight), coefs, np.resize(fitted.intercept_, len(coefs))
    return np.array([objective.at(w, b) for objective, w, b in zip(*parts, strict=True)])


_MINIMA = {}


def minima(model, X, y, sample_weight=None):
    """The minima of `model`'s objectives. Many tests share a problem, so they are remembered."""
    found = []
    for objective in objectives(model, X, y, sample_weight):
        key = tuple(np.asarray(v).tobytes() if np.ndim(v) else v for v in vars(objective).values())
        if key not in _MINIMA:
            _MINIMA[key] = objective.minimum()
        found.append(_MINIMA[key])
    return np.array(found)


def allowed_gaps(model, X, y, sample_weight=None):
    """The gaps that `tol` asks for, by the documented rules."""
    problems = objectives(model, X, y, sample_weight)
    if problems[0].loss != "squared_error":
        return model.tol * values(model, X, y, sample_weight)
    spreads = [p.weights @ (p.y - p.fit_intercept * (p.weights @ p.y)) ** 2 for p in problems]
    return model.tol * np.array(spreads)


def rounding(model, X, y, sample_weight=None):
    """Room for rounding error in an objective: a sliver of its value at the zero model."""
    problems = objectives(model, X, y, sample_weight)
    return 1e-11 * np.array([p.at(np.zeros(np.shape(X)[1]), 0) for p in problems])


def assert_gap_is_a_bound(model, X, y, sample_weight=None):
    data = model, X, y, sample_weight
    errors = values(*data) - minima(*data)
    assert np.all(model.dual_gap_ >= 0)
    assert np.all(errors <= model.dual_gap_ + rounding(*data)), (errors, model.dual_gap_)


def assert_optimal(model, X, y, sample_weight=None):
    """The model is within `tol` of the minimum, and `dual_gap_` bounds how far."""
    data = model, X, y, sample_weight
    errors, allowed = values(*data) - minima(*data), allowed_gaps(*data)
    assert np.all(errors <= allowed + rounding(*data)), (errors, allowed)
    assert_gap_is_a_bound(*data)


def fit_and_tell_if_warned(model, *data, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        model.fit(*data, **keywords)
    return any(issubclass(item.category, ConvergenceWarning) for item in caught)

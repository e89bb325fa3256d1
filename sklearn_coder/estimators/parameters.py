"""What each parameter may be. A name means the same in every estimator and function."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state


class ParameterError(ValueError, TypeError):
    """A parameter has a wrong type or value."""


@dataclass(frozen=True)
class Rule:
    description: str
    accepts: Callable[[Any], bool]

    def __or__(self, other: Rule) -> Rule:
        return Rule(
            f"{self.description} or {other.description}",
            lambda value: self.accepts(value) or other.accepts(value),
        )


def number(description: str, holds: Callable[[Any], bool], kind: type = Real) -> Rule:
    return Rule(
        description,
        lambda value: isinstance(value, kind) and -math.inf < value < math.inf and holds(value),  # type: ignore[operator]
    )


def one_of(*choices: str) -> Rule:
    return Rule(
        " or ".join(map(repr, choices)), lambda value: isinstance(value, str) and value in choices
    )


def _is(value: Any, word: str) -> bool:
    return isinstance(value, str) and value == word


NONE = Rule("None", lambda value: value is None)
BOOLEAN = Rule("a boolean", lambda value: isinstance(value, bool | np.bool_))
ARRAY = Rule(
    "an array",
    lambda value: hasattr(value, "__len__") and not isinstance(value, str | bytes | dict | set),
)
DICT = Rule("a dict", lambda value: isinstance(value, dict))
POSITIVE = number("a finite number above 0", lambda value: value > 0)
NON_NEGATIVE = number("a finite number, 0 or more", lambda value: value >= 0)
FRACTION = number("a number from 0 to 1", lambda value: 0 <= value <= 1)
COUNT = number("a whole number above 0", lambda value: value >= 1, Integral)
SEED = number("a whole number from 0 to 2**32 - 1", lambda value: 0 <= value < 2**32, Integral)

RULES: dict[str, Rule] = {
    "alpha": NON_NEGATIVE,
    # "warn" and "deprecated" are the defaults of some versions of scikit-learn.
    "alphas": COUNT | ARRAY | Rule("None", lambda value: value is None or _is(value, "warn")),
    "batch_size": one_of("auto") | COUNT,
    "C": POSITIVE,
    "class_weight": NONE | one_of("balanced") | DICT,
    "copy_X": BOOLEAN,
    "cv": NONE
    | number("a whole number above 1", lambda value: value >= 2, Integral)
    | Rule(
        "a splitter or an iterable of splits",
        lambda value: (
            (hasattr(value, "split") or isinstance(value, Iterable)) and not isinstance(value, str)
        ),
    ),
    "dual": one_of("auto") | BOOLEAN,
    "eps": POSITIVE,
    "fit_intercept": BOOLEAN,
    "intercept_scaling": NONE | POSITIVE,
    "l1_ratio": FRACTION,
    "loss": one_of("hinge", "squared_hinge"),
    "max_iter": NONE | COUNT,
    "multi_class": one_of("ovr", "crammer_singer"),
    "n_alphas": COUNT | Rule("None", lambda value: value is None or _is(value, "deprecated")),
    "n_blocks": one_of("auto") | COUNT,
    "n_jobs": NONE | number("a whole number other than 0", bool, Integral),
    "penalty": one_of("l1", "l2", "elasticnet"),
    "penalty_weights": NONE | ARRAY,
    "polish": BOOLEAN,
    "positive": BOOLEAN,
    "precompute": one_of("auto") | BOOLEAN | ARRAY,
    "quantile": number("a number strictly between 0 and 1", lambda value: 0 < value < 1),
    "random_state": NONE
    | SEED
    | Rule("a RandomState", lambda value: isinstance(value, np.random.RandomState)),
    "selection": one_of("cyclic", "random"),
    "solver": one_of("highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex"),
    "solver_options": NONE | DICT,
    "tol": NON_NEGATIVE,
    "verbose": BOOLEAN | number("a non-negative whole number", lambda value: value >= 0, Integral),
    "warm_start": BOOLEAN,
}


def check_parameters(owner: str, values: Mapping[str, Any], own_rules: Mapping[str, Rule]) -> None:
    """Check `values` against `RULES`, or against `own_rules` where the owner differs."""
    for name, value in values.items():
        rule = own_rules.get(name) or RULES[name]
        if not rule.accepts(value):
            raise ParameterError(
                f"The {name!r} parameter of {owner} must be {rule.description}. "
                f"Got {value!r} instead."
            )


def draw_seed(random_state: Any) -> int:
    """One seed for a whole fit, so that threads never share a random stream."""
    if isinstance(random_state, Integral):
        return int(random_state)  # Seeding a RandomState takes a tenth of a small fit.
    return int(check_random_state(random_state).randint(2**31 - 1))

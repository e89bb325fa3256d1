"""The algorithms of Song and Diakonikolas as printed, for any monotone operator.

They find ``x*`` with ``<F(x), x - x*> + g(x) - g(x*) >= 0`` for every ``x``, where ``F`` is
monotone and ``g`` is convex and separable over blocks of coordinates.
"""

from ._lipschitz import affine_lipschitz_constants, lipschitz_constants
from ._operators import affine_operator
from ._problems import Problem, composite_problem, elastic_net_problem, minmax_problem, svm_problem
from ._prox import box_prox, elastic_net_prox, l1_prox, simplex_prox
from ._result import Iterate, Result
from ._solve import solve, solve_finite_sum

__all__ = [
    "Iterate",
    "Problem",
    "Result",
    "affine_lipschitz_constants",
    "affine_operator",
    "box_prox",
    "composite_problem",
    "elastic_net_problem",
    "elastic_net_prox",
    "l1_prox",
    "lipschitz_constants",
    "minmax_problem",
    "simplex_prox",
    "solve",
    "solve_finite_sum",
    "svm_problem",
]

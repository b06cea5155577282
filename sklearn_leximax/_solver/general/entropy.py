"""The most even marginals within any convex region, by Newton's method.

Floors at an optimum leave the region no interior and force marginals to 0, where the
slope of the entropy is infinite. Solvers for the exponential cone stall there, or stop
some digits short. Each of Newton's steps is a quadratic program, which they solve well.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..._utils.typing import Floats
from ..problem import SolverError
from ..tolerances import CHECK, LP
from .convex import Region
from .coordinates import change_coordinates
from .instance import Instance
from .model import widths
from .tolerances import MARGINS

if TYPE_CHECKING:
    from .cvxpy_engine import Cvxpy

_MAX_STEPS = 60
_MAX_EQUATIONS = 1000  # to factorise as a dense matrix
# The error after a step is about its square. This bounds that square.
_SETTLED = 1e-9
# The least centre, as a share of the mean marginal: the error of marginals near 0.
# Any less, and the quadratic programs are too badly scaled to solve.
_NEGLIGIBLE = 1e-6


def most_even(instance: Instance, region: Region, backend: "Cvxpy") -> Floats:
    """Return the amounts of largest entropy in the region."""
    if _is_one_point(region):
        return instance.amounts(region.point)
    for margin in [margin for margin in MARGINS if margin >= region.model.margin]:
        region.model.margin = margin
        try:
            return _newton(instance, region, backend)
        except SolverError as error:
            failure = error
    raise SolverError(
        "The floors were found, but not the most even marginals that meet them. A "
        "small epsilon gives the solver room."
    ) from failure


def _is_one_point(region: Region) -> bool:
    """Whether the equations alone leave no choice, as they do unless values tie."""
    model = region.model.copy()
    model.margin = 0.0
    near = change_coordinates(
        model, region.point, np.maximum(abs(region.point), 1), local=True
    )
    equations = near.rows[near.lower == near.upper]
    if not equations.shape[1] <= equations.shape[0] <= _MAX_EQUATIONS:
        return False
    return np.linalg.matrix_rank(equations.toarray(), rtol=LP) == equations.shape[1]


def _newton(instance: Instance, region: Region, backend: "Cvxpy") -> Floats:
    counts, model, point = instance.counts, region.model, region.point
    uniform = counts * instance.problem.k / counts.sum()
    rules = instance.constraints
    centre = uniform * widths(rules.lower, rules.upper)[: len(counts)]
    least = _NEGLIGIBLE * centre
    free = (model.lower < model.upper)[: len(counts)]
    for _ in range(_MAX_STEPS):
        origin = np.append(centre, point[len(counts) :])
        # A column's origin sets its scale, and a large group may be far from its floor.
        for unit, columns in model.utilities.items():
            origin[columns] = (instance.utilities(centre) - instance.origin) / unit
        point = backend.newton_step(model, origin, -np.log(centre / uniform))
        amounts = instance.amounts(point)
        moves = (np.maximum(amounts, least) - centre) ** 2 / (centre * counts)
        if moves[free].max(initial=0) <= _SETTLED:
            if not model.violation(point) <= CHECK:
                raise SolverError("the solver's point breaks a bound")
            instance.check(amounts, region.floors)
            return amounts
        # A step to 0 says only that the amount is much smaller than the centre.
        centre = np.maximum(amounts, np.maximum(centre / 100, least))
    raise SolverError("Newton's method did not settle")

"""The most even marginals within any convex region, by Newton's method.

With a the amounts and q those of a uniform draw, the problem is

    maximise  -sum(a log(a / q))   over the region

A solver for the exponential cone could take this as it is, but stalls or stops some
digits short: floors at an optimum leave the region no interior, and force amounts to 0,
where the slope is infinite. So each step instead maximises the second-order expansion
at a *centre* c, which is a quadratic program, and moves the centre there:

    maximise  -log(c / q) @ a - sum((a - c)**2 / c) / 2   over the region

Importing this module imports cvxpy.
"""

import numpy as np

from ..._utils.monitor import Monitor
from ..._utils.typing import Floats
from ..problem import SolverError
from ..tolerances import CHECK
from .convex import Region
from .cvxpy_solver import CvxpySolver
from .instance import Instance
from .model import widths
from .tolerances import MARGINS

# Newton's method takes a handful of steps. One that takes this many has stalled.
_MAX_STEPS = 60
# Stop when a step's weighted square is below this: that is about the error left.
_SETTLED = 1e-9
# The least centre, as a share of the mean marginal, and so the error of marginals near
# 0. With less, the quadratic programs are too badly scaled to solve.
_NEGLIGIBLE = 1e-6


def most_even(instance: Instance, region: Region, monitor: Monitor) -> Floats:
    """Return the amounts of largest entropy in the region.

    If the solver fails, it is tried again with more room around the floors.
    """
    for margin in [margin for margin in MARGINS if margin >= region.model.margin]:
        region.model.margin = margin
        try:
            return _newton(instance, region, CvxpySolver({}, monitor))
        except SolverError as error:
            failure = error
    raise SolverError(
        "The floors were found, but not the most even marginals that meet them. A "
        "small epsilon gives the solver room."
    ) from failure


def _newton(instance: Instance, region: Region, solver: CvxpySolver) -> Floats:
    """Take Newton steps from uniform amounts until they settle, and check the end."""
    counts, model, point = instance.counts, region.model, region.point
    uniform, rules = instance.uniform, instance.constraints
    centre = uniform * widths(rules.lower, rules.upper)[: len(counts)]
    least = _NEGLIGIBLE * centre
    free = (model.lower < model.upper)[: len(counts)]
    for _ in range(_MAX_STEPS):
        origin = np.append(centre, point[len(counts) :])
        # A column's origin sets its scale, and a large group may be far from its floor.
        for scale, columns in model.utilities.items():
            origin[columns] = (instance.utilities(centre) - instance.origin) / scale
        point = solver.newton_step(model, origin, -np.log(centre / uniform))
        amounts = instance.amounts(point)
        # This is the squared step in the entropy's own metric, for each row.
        moves = (np.maximum(amounts, least) - centre) ** 2 / (centre * counts)
        if moves[free].max(initial=0) <= _SETTLED:
            if not model.violation(point) <= CHECK:
                raise SolverError("the solver's point breaks a bound")
            instance.check(amounts, region.floors)
            return amounts
        # A step to 0 says only that the amount is much smaller than the centre.
        centre = np.maximum(amounts, np.maximum(centre / 100, least))
    raise SolverError("Newton's method did not settle")

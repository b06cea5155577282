"""The strict mode for marginals, where a MILP decides which group takes which rank.

    for l = 1 to m:   maximise the l-th smallest utility,
                      subject to the floors on the ranks before it

Each floor is epsilon below its maximum. The marginals that meet floors on ranks are a
union of convex sets, one for each order of the groups. So one order is chosen at the
end, and the most even marginals are sought within it.

Source: the "significant recursive" notion of Henzinger, Peale, Reingold and Shen,
"Leximax Approximations and Representative Cohort Selection", FORC 2022.
"""

from math import e, pi

import numpy as np

from ..._utils.typing import Ints
from .convex import Region
from .engine import Engine
from .instance import Instance
from .objectives import (
    Objective,
    add_sum,
    hold_groups,
    hold_ranks,
    next_rank,
    sum_of_smallest,
)


def settle_ranks(instance: Instance, engine: Engine) -> Region:
    """Return the floors of the ranks, and the region of largest total above them."""
    m = instance.n_groups
    floors: list[float] = []
    for level in range(m):
        maximum = _maximum(next_rank(instance, floors), engine)
        floors.append(instance.problem.floor(level, maximum))
        engine.monitor.reach(level + 1)
    # Once the order of the groups is chosen, the floors are on groups, and so convex.
    by_group = np.maximum.accumulate(floors)[_ranks(instance, engine, floors)]

    model = instance.model()
    hold_groups(instance, model, by_group)
    total = sum_of_smallest(instance, model, m - 1)
    point, outcome = engine.solve(total)
    model.keep_optimal(model, outcome)
    total.hold(total.to_utility(point[total.column]))
    return Region(np.array(floors), model, point)


def _maximum(objective: Objective, engine: Engine) -> float:
    """Return the objective's maximum, to the precision of an LP.

    A MILP needs a margin around its floors, which lifts its optimum a little. So the
    program is solved again, with the ranks fixed and no margin.
    """
    point, _ = engine.solve(objective)
    if objective.model.integer.any():
        model = objective.model.relaxed(point)
        model.margin = 0.0
        point, _ = engine.solve(Objective(model, objective.column))
    return max(objective.to_utility(point[objective.column]), 0.0)


def _ranks(instance: Instance, engine: Engine, floors: list[float]) -> Ints:
    """Return each group's rank, in an order that allows the largest total.

    Many orders may: among classes, all have the same total. The tie goes to the order
    that ranks highest the groups that a uniform draw serves best, as that one tends to
    allow the most even marginals.
    """
    model, m = instance.model(), instance.n_groups
    marks = hold_ranks(instance, model, floors)
    total = sum_of_smallest(instance, model, m - 1)
    total.hold(_maximum(total, engine))
    # Irrational weights, so that two orders do not tie again.
    weights = np.outer(np.sqrt(np.arange(m) + e), np.log(_standing(instance) + pi))
    agreement = add_sum(model, (weights.reshape(1, -1), marks.ravel()))
    point, _ = engine.solve(Objective(model, agreement))
    return point[marks].round().sum(axis=0).astype(np.intp) - 1


def _standing(instance: Instance) -> Ints:
    """Rank the groups by how well a uniform draw serves them.

    Ties go to other statistics of their values, and only then to their position, so
    that reordering the columns does not change the answer.
    """
    largest = max(instance.values.max(), instance.problem.baseline.max()) or 1.0
    values, baseline = instance.values / largest, instance.problem.baseline / largest
    shares = instance.counts / instance.counts.sum()
    uniform = baseline / instance.problem.k + values.T @ shares
    overlap = values.T @ (shares * (values @ uniform))
    traits = overlap, values.power(2).T @ shares, baseline / instance.problem.k, uniform
    # Single precision hides the rounding that the order of the rows leaves behind.
    return np.argsort(np.lexsort(np.array(traits, dtype=np.float32)))

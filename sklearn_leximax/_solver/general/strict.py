"""The strict mode for marginals: a MILP decides which group takes which rank.

for l = 1 to m:   maximise t   subject to   u[j] >= t for m - l + 1 marked groups j,
                  and the floors on the ranks before it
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
    by_group = np.maximum.accumulate(floors)[_ranks(instance, engine, floors)]

    model = instance.model()
    hold_groups(instance, model, by_group)
    total = sum_of_smallest(instance, model, m - 1)
    point, result = engine.solve(total)
    model.keep_optimal(model, result)
    total.hold(total.to_utility(point[total.column]))
    return Region(np.array(floors), model, point)


def _maximum(objective: Objective, engine: Engine) -> float:
    """Solve the MILP, then the LP of its ranks, which needs no room for ties."""
    point, _ = engine.solve(objective)
    if objective.model.whole.any():
        model = objective.model.copy()
        model.lower[model.whole] = model.upper[model.whole] = point[model.whole].round()
        model.whole[:], model.margin = False, 0.0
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
    """Rank the groups by what they are, and only failing that by their position."""
    largest = max(instance.values.max(), instance.problem.baseline.max()) or 1.0
    values, baseline = instance.values / largest, instance.problem.baseline / largest
    shares = instance.counts / instance.counts.sum()
    uniform = baseline / instance.problem.k + values.T @ shares
    overlap = values.T @ (shares * (values @ uniform))
    traits = overlap, values.power(2).T @ shares, baseline / instance.problem.k, uniform
    # Single precision hides the rounding that the order of the rows leaves behind.
    return np.argsort(np.lexsort(np.array(traits, dtype=np.float32)))

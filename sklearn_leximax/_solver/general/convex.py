"""The series of convex programs, for marginals in every mode but the strict one.

These are the LPs of `continuous._saturation` and `continuous._cutting_plane`, with the
user's constraints added to each.
"""

from dataclasses import dataclass

import numpy as np

from ..._utils.typing import Floats
from .engine import Engine
from .instance import Instance
from .model import Model, binds
from .objectives import hold_groups, least_of, sum_of_smallest, utility_columns


@dataclass(frozen=True)
class Region:
    """A mode's floors, the model of all choices that meet them, and one such choice."""

    floors: Floats
    model: Model
    point: Floats


def settle_floors(instance: Instance, engine: Engine) -> Region:
    problem = instance.problem
    if problem.has_slack and not problem.floors_each_group:
        return _raise_sums(instance, engine)
    model, point, utilities = _saturate(instance, engine)
    if not problem.has_slack:
        return Region(problem.floored(utilities), model, point)
    floors = np.array([problem.floor(0, utility) for utility in utilities])
    model = instance.model()
    hold_groups(instance, model, floors)
    return Region(floors, model, engine.any_point(model))


def _saturate(instance: Instance, engine: Engine) -> tuple[Model, Floats, Floats]:
    """Raise all open groups together, close those that can rise no more, and repeat."""
    model, m = instance.model(), instance.n_groups
    utilities, groups = np.empty(m), np.arange(m)
    while len(groups):
        level = m - len(groups)
        columns = utility_columns(instance, model, level)[groups]
        objective = least_of(instance, model.copy(), groups, level)
        point, result = engine.solve(objective)
        assert result.row_duals is not None
        least, duals = point[objective.column], result.row_duals[-len(groups) :]
        closed = binds(duals, point[columns] - least)
        closed[duals.argmax()] = True

        model.margin = objective.model.margin
        model.keep_optimal(objective.model, result)
        model.hold(
            columns, np.where(closed, point[columns], point[columns].clip(max=least))
        )
        model.upper[columns[closed]] = point[columns[closed]]
        utilities[groups[closed]] = max(objective.to_utility(least), 0.0)
        groups = groups[~closed]
        engine.monitor.reach(m - len(groups))
    return model, point[: len(model.lower)], utilities


def _raise_sums(instance: Instance, engine: Engine) -> Region:
    """Maximise the sum of the l smallest utilities, for each l in turn."""
    model, floors = instance.model(), np.empty(instance.n_groups)
    for level in range(instance.n_groups):
        objective = sum_of_smallest(instance, model, level)
        point, result = engine.solve(objective)
        maximum = max(objective.to_utility(point[objective.column]), 0.0)
        floors[level] = instance.problem.floor(level, maximum)
        if floors[level] == maximum:
            model.keep_optimal(model, result)
        objective.hold(floors[level])
        engine.monitor.reach(level + 1)
    return Region(floors, model, point)

"""Marginals under the user's constraints, in every mode but the strict one.

Without slack, and in the elementwise mode, the saturation method of
`_solver.saturation` finds the leximax utilities. The other modes solve

    for l = 1 to m:   maximise the sum of the l smallest utilities,
                      subject to the floors on the sums before it

and set each floor epsilon below its maximum. Every program includes the user's
constraints, and is convex.

Source: Henzinger, Peale, Reingold and Shen, "Leximax Approximations and Representative
Cohort Selection", FORC 2022.
"""

from dataclasses import dataclass

import numpy as np

from ..._utils.typing import Floats, Mask
from ..saturation import saturate
from .engine import Engine
from .instance import Instance
from .model import Model, binds
from .objectives import hold_groups, least_of, sum_of_smallest, utility_columns


@dataclass(frozen=True)
class Region:
    """The set of choices that meet a mode's floors.

    ``floors`` are as the selector reports them, ``model`` describes the set, and
    ``point`` is one member of it.
    """

    floors: Floats
    model: Model
    point: Floats


def settle_floors(instance: Instance, engine: Engine) -> Region:
    """Solve the mode's series of programs, and return the region above its floors."""
    problem = instance.problem
    if problem.has_slack and not problem.floors_each_group:
        return _raise_sums(instance, engine)
    model, point, utilities = _saturate(instance, engine)
    if not problem.has_slack:
        return Region(problem.floored(utilities), model, point)
    # The elementwise mode: each group may fall epsilon below its leximax utility.
    floors = np.array([problem.floor(0, utility) for utility in utilities])
    model = instance.model()
    hold_groups(instance, model, floors)
    return Region(floors, model, engine.any_point(model))


def _saturate(instance: Instance, engine: Engine) -> tuple[Model, Floats, Floats]:
    """Return the model of all leximax optima, one of them, and its utilities."""
    model, m = instance.model(), instance.n_groups
    utilities, point = np.empty(m), np.empty(0)

    def raise_level(is_open: Mask) -> Mask:
        nonlocal point
        groups, level = np.flatnonzero(is_open), m - is_open.sum()
        columns = utility_columns(instance, model, level)[groups]
        objective = least_of(instance, model.copy(), groups, level)
        point, outcome = engine.solve(objective)
        assert outcome.row_duals is not None
        least, duals = point[objective.column], outcome.row_duals[-len(groups) :]
        reached = point[columns]
        # The solver may be an interior-point one, whose duals alone cannot tell.
        closed = binds(duals, reached - least)
        closed[duals.argmax()] = True

        # Keep only this level's optima: pin the saturated groups, and hold the rest.
        model.margin = objective.model.margin
        model.keep_optimal(objective.model, outcome)
        model.hold(columns, np.where(closed, reached, reached.clip(max=least)))
        model.upper[columns[closed]] = reached[closed]
        utilities[groups[closed]] = max(objective.to_utility(least), 0.0)
        return np.isin(np.arange(m), groups[closed])

    saturate(m, raise_level, engine.monitor)
    return model, point[: len(model.lower)], utilities


def _raise_sums(instance: Instance, engine: Engine) -> Region:
    """Maximise the sum of the l smallest utilities, for each l in turn."""
    model, floors = instance.model(), np.empty(instance.n_groups)
    for level in range(instance.n_groups):
        objective = sum_of_smallest(instance, model, level)
        point, outcome = engine.solve(objective)
        maximum = max(objective.to_utility(point[objective.column]), 0.0)
        floors[level] = instance.problem.floor(level, maximum)
        if floors[level] == maximum:  # no slack, so only this level's optima remain
            model.keep_optimal(model, outcome)
        objective.hold(floors[level])
        engine.monitor.reach(level + 1)
    return Region(floors, model, point)

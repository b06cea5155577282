"""One fixed cohort: a MILP for each level, started from the best cohort so far.

    for l = 1 to m:   maximise the sum of the l smallest utilities over integer amounts,
                      subject to the floors on the sums before it

The strict mode maximises the l-th smallest utility instead, and ends with the total.
The saturation method is of no use here, because it needs a convex set. A level needs no
MILP if the best cohort already reaches a known bound.

Source: Henzinger, Peale, Reingold and Shen, "Leximax Approximations and Representative
Cohort Selection", FORC 2022, who show that the problem is NP-hard.
"""

from dataclasses import dataclass

import numpy as np

from ..._utils.typing import Floats
from ..problem import Problem
from .engine import Engine
from .instance import Instance
from .local_search import LocalSearch, without_slack
from .model import Model
from .objectives import Objective, hold_ranks, next_rank, sum_of_smallest

# The share of the time left that a level may take. Those after it matter less.
_LEVEL_SHARE = 0.8
# The margin around the floors lifts a proved bound by up to this many ties.
_NOISE = 100


@dataclass(frozen=True)
class Cohort:
    """The best amounts found, their floors, and how far from proved they are.

    ``gap`` is the relative optimality gap of the first level that has one. ``finished``
    is false if a limit cut a level short.
    """

    amounts: Floats
    floors: Floats
    gap: float
    finished: bool


def best_cohort(
    instance: Instance,
    engine: Engine,
    rng: np.random.Generator,
    known: Floats | None = None,
) -> Cohort:
    """Solve the series, from a ``known`` cohort if there is one.

    When time runs out, the remaining levels are settled at what the best cohort
    reaches.
    """
    problem, monitor, m = instance.problem, engine.monitor, instance.n_groups
    # Elementwise slack only serves to make marginals more even, which a cohort is not.
    series = without_slack(problem) if problem.floors_each_group else problem
    search = LocalSearch(instance, rng, monitor)
    if known is not None:
        search.add(known)
    # Swaps cannot judge constraints that have variables of their own.
    if len(instance.constraints.lower) == len(instance.counts):
        search.start()

    model, gap, finished = instance.model(), 0.0, True
    while (first := len(search.floors)) < m + instance.strict:
        search.improve()
        # Levels that only repeat the utility before them are proved together, by the
        # last of them. The earlier floors imply theirs, so the model need not grow.
        repeats = search.repeats() if first and not series.has_slack else 0
        level, leader = first + max(repeats - 1, 0), search.cohort
        bound, objective, proved = search.bounds[level], None, False
        if monitor.seconds_left:
            objective = _objective(search, model.copy() if repeats else model, level)
        # Run the MILP, unless time is up or the best cohort is known to be optimal.
        if objective and not search.reaches(level, bound):
            reached = objective.to_column(search.reached[level])
            outcome = engine.search(objective, leader, _LEVEL_SHARE, reached)
            bound = min(bound, objective.to_utility(outcome.bound))
            proved = outcome.finished
            if outcome.point is not None:
                search.add_solution(instance.amounts(outcome.point))
                search.improve()
        if search.cohort is None:
            raise engine.stopped()
        if repeats and search.cohort is not leader:
            continue  # the new cohort may repeat less
        # If the level turned out to be tiny on its scale, start again on a finer one.
        if level < m and monitor.seconds_left:
            rise = bound - instance.origin * (1 if instance.strict else level + 1)
            if finer := instance.refined(level, rise + _NOISE * search.ties[level]):
                return best_cohort(finer, engine, rng, search.cohort)

        if not search.reaches(level, bound):
            finished &= proved
            # A search may also be proved to within a gap that the user allowed.
            shortfall = bound - search.reached[level]
            if not gap and (not proved or shortfall > _NOISE * search.ties[level]):
                gap = float(shortfall / bound)
        # Settle these levels at what the best cohort reaches, less their slack.
        for settled in range(first, level + 1):
            value = search.reached[settled]
            search.floors.append(series.floor(settled, value) if settled < m else value)
        if objective:
            objective.hold(search.floors[-1])
        monitor.reach(min(level + 1, m))

    assert search.cohort is not None
    floors = np.array(search.floors[:m])
    if not series.has_slack:  # the series held sums, but the mode may report others
        floors = floors_of(problem, instance.utilities(search.cohort))
    return Cohort(search.cohort, floors, gap, finished)


def floors_of(problem: Problem, utilities: Floats) -> Floats:
    """Return the floors, given utilities that are the best at every level."""
    maxima = problem.floored(utilities)
    return np.array([problem.floor(*pair) for pair in enumerate(maxima)])


def _objective(search: LocalSearch, model: Model, level: int) -> Objective:
    """Return what a level maximises. In the strict mode, each has a new model."""
    instance = search.instance
    if not instance.strict:
        return sum_of_smallest(instance, model, level)
    if level < instance.n_groups:
        return next_rank(instance, search.floors)
    model = instance.model()
    hold_ranks(instance, model, search.floors)
    return sum_of_smallest(instance, model, level - 1)

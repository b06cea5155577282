"""One fixed cohort: a MILP for each level, started from the best cohort so far.

for l = 1 to m:   maximise the sum of the l smallest utilities over whole amounts,
                  subject to the floors on the sums before it
"""

from dataclasses import dataclass

import numpy as np

from ..._utils.typing import Floats
from ..problem import Problem
from .engine import Engine
from .instance import Instance
from .model import Model
from .objectives import Objective, hold_ranks, next_rank, sum_of_smallest
from .search import Search, without_slack
from .swaps import Comparator

# The share of the time left that a level may take. Those after it matter less.
_LEVEL_SHARE = 0.8
# The room around the floors lifts a proved bound by up to this many ties.
_NOISE = 100


@dataclass(frozen=True)
class Cohort:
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
    """Solve the series, from a ``known`` cohort if there is one."""
    problem, monitor, m = instance.problem, engine.monitor, instance.n_groups
    # A cohort cannot be made more even, so elementwise slack buys nothing.
    series = without_slack(problem) if problem.floors_each_group else problem
    comparator = Comparator(
        instance, series.mode == "strict-significant" and series.has_slack
    )
    search = Search(comparator, series, rng, monitor)
    if known is not None:
        search.add(known)
    if len(instance.constraints.lower) == len(instance.counts):  # no other variables
        search.start()

    model, gap, finished = instance.model(), 0.0, True
    while (first := len(comparator.floors)) < m + comparator.strict:
        search.improve()
        # Levels that only repeat the utility before them are proved together, by the
        # last of them. The earlier floors imply theirs, so the model need not grow.
        repeats = search.repeats()
        level, leader = first + max(repeats - 1, 0), search.cohort
        bound, objective, proved = search.bound(level), None, False
        if monitor.seconds_left:
            objective = _objective(
                comparator, model.copy() if repeats else model, level
            )
        if objective and not search.reaches(level, bound):
            reached = objective.to_column(search.value(level))
            result = engine.search(
                objective, leader, share=_LEVEL_SHARE, reached=reached
            )
            bound, proved = (
                min(bound, objective.to_utility(result.bound)),
                result.finished,
            )
            if result.point is not None:
                comparator.admit(found := instance.amounts(result.point))
                search.add(found)
                search.improve()
        if search.cohort is None:
            raise engine.stopped()
        if repeats and search.cohort is not leader:
            continue
        if level < m and monitor.seconds_left:
            rise = bound - instance.origin * (1 if comparator.strict else level + 1)
            if finer := instance.refined(level, rise + _NOISE * comparator.ties[level]):
                return best_cohort(finer, engine, rng, search.cohort)

        if not search.reaches(level, bound):
            finished &= proved
            # A search may also be proved to within a gap that the user allowed.
            shortfall = bound - search.value(level)
            if not gap and (not proved or shortfall > _NOISE * comparator.ties[level]):
                gap = float(shortfall / bound)
        for settled in range(first, level + 1):
            value = search.value(settled)
            comparator.floors.append(
                series.floor(settled, value) if settled < m else value
            )
        if objective:
            objective.hold(comparator.floors[-1])
        monitor.reach(min(level + 1, m))

    assert search.cohort is not None
    floors = np.array(comparator.floors[:m])
    if not series.has_slack:
        floors = floors_of(problem, instance.utilities(search.cohort))
    return Cohort(search.cohort, floors, gap, finished)


def floors_of(problem: Problem, utilities: Floats) -> Floats:
    """Return the floors, given utilities that are the best at every level."""
    maxima = problem.floored(utilities)
    return np.array([problem.floor(*pair) for pair in enumerate(maxima)])


def _objective(comparator: Comparator, model: Model, level: int) -> Objective:
    instance = comparator.instance
    if not comparator.strict:
        return sum_of_smallest(instance, model, level)
    if level < instance.n_groups:
        return next_rank(instance, comparator.floors)
    model = instance.model()
    hold_ranks(instance, model, comparator.floors)
    return sum_of_smallest(instance, model, level - 1)

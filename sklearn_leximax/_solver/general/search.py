"""The cohorts that an integer search has seen, and bounds that need no MILP."""

from dataclasses import replace

import numpy as np

from ..._utils.monitor import Monitor
from ..._utils.typing import Floats
from ..continuous import solve_continuous
from ..pool import MemoryPool
from ..problem import Problem, SolverError
from ..tolerances import CHECK
from .convex import settle_floors
from .engine import Engine, Highs
from .swaps import Comparator, best_draws, climb, first_best

_RELAXATION_SHARE = 0.4  # of the time left


def without_slack(problem: Problem) -> Problem:
    return replace(problem, mode="exact", epsilon=np.zeros_like(problem.epsilon))


class Search:
    """The feasible cohorts seen so far. ``cohort`` is the best, if any."""

    def __init__(
        self,
        comparator: Comparator,
        series: Problem,
        rng: np.random.Generator,
        monitor: Monitor,
    ) -> None:
        self.cohort: Floats | None = None
        self._comparator, self._instance, self._series = (
            comparator,
            comparator.instance,
            series,
        )
        self._rng, self._monitor = rng, monitor
        self._seen: list[Floats] = []
        self._utilities: list[Floats] = []
        self._measures = np.full(len(comparator.ties), -np.inf)  # of `cohort`
        self._guide: Floats | None = None  # amounts to swap towards, if swaps are on
        self._relaxed: Floats | None = None  # the measures of the exact relaxation

    def start(self) -> None:
        """Round the relaxations, and improve the best draws."""
        instance, comparator, series = self._instance, self._comparator, self._series
        relaxations = [self._relax(without_slack(series))]
        if relaxations[0] is not None:
            self._relaxed = comparator.measures(instance.utilities(relaxations[0]))
        if series.has_slack:
            relaxations.append(self._relax(replace(series, mode="significant")))
        uniform = instance.counts * series.k / instance.counts.sum()
        for amounts in [it for it in relaxations if it is not None] or [uniform]:
            self._guide = amounts
            for draw in best_draws(comparator, amounts, self._rng, self._monitor):
                for cohort in (
                    draw,
                    climb(comparator, draw, amounts, self._rng, self._monitor),
                ):
                    if comparator.merit(cohort)[0] == 0 and cohort.sum() == series.k:
                        self.add(cohort)

    def add(self, cohort: Floats) -> None:
        known = any(np.array_equal(cohort, seen) for seen in self._seen)
        if not known and self._instance.allows(cohort) is not False:
            self._seen.append(cohort)
            self._utilities.append(self._instance.utilities(cohort))

    def improve(self) -> None:
        """Find the best cohort under the present floors, and try swaps on it."""
        self._elect()
        if self.cohort is not None and self._guide is not None:
            self.add(
                climb(
                    self._comparator, self.cohort, self._guide, self._rng, self._monitor
                )
            )
            self._elect()

    def value(self, level: int) -> float:
        return float(self._measures[level])

    def reaches(self, level: int, bound: float) -> bool:
        return bool(self._measures[level] >= bound - self._comparator.ties[level])

    def repeats(self) -> int:
        """Count the open levels whose utility is that of the last settled one."""
        level = len(self._comparator.floors)
        if self._series.has_slack or level == 0:
            return 0
        rises = np.diff(self._measures, prepend=0)[level - 1 :]
        return int(np.sum(rises[1:] - rises[0] <= self._comparator.ties[level - 1]))

    def bound(self, level: int) -> float:
        """Return a bound on a level that needs no MILP."""
        comparator, instance = self._comparator, self._instance
        bound = comparator.measures(instance.origin + instance.ceilings)[level]
        if self._relaxed is None or (level and self._series.has_slack):
            return float(bound)
        # The relaxation bounds a level for as long as the cohort has kept up with it.
        if all(self.reaches(before, self._relaxed[before]) for before in range(level)):
            origin = (level + 1) * instance.origin
            gain = (self._relaxed[level] - origin) * (1 + CHECK)
            bound = min(
                bound, origin + gain - (gain % instance.step if instance.step else 0)
            )
        return float(bound)

    def _elect(self) -> None:
        if self._seen:
            utilities = np.array(self._utilities)
            best = first_best(
                self._comparator.merits(utilities, np.zeros(len(utilities)))
            )
            self.cohort = self._seen[best]
            self._measures = self._comparator.measures(utilities[best])

    def _relax(self, problem: Problem) -> Floats | None:
        """Return the best fractional amounts, or None if they are too hard to find."""
        instance = self._instance
        clock = Monitor(_RELAXATION_SHARE * self._monitor.seconds_left)
        try:
            clock.check()
            if len(instance.constraints.row_lower):
                relaxed = replace(instance, problem=problem, integer=False)
                engine = Engine(Highs({}, clock), clock, constrained=False)
                return relaxed.amounts(settle_floors(relaxed, engine).point)
            _, policy = solve_continuous(
                MemoryPool(instance.values, instance.counts), problem, clock
            )
            return instance.counts * policy(instance.values)
        except (TimeoutError, SolverError):
            return None
        finally:
            self._monitor.n_iter += clock.n_iter

"""Finds good cohorts without a MILP, and remembers the best one seen.

The leximax marginals are rounded a few times. Each draw is then improved by hill
climbing: swap the chosen row and the unchosen row that help most, until no swap helps.
This proves nothing. But it gives branch and bound a good start, and it is often the
answer when ``max_time`` ends the search.
"""

from dataclasses import replace

import numpy as np

from ..._utils.monitor import Monitor
from ..._utils.typing import Floats, Ints, Mask
from ...rounding._srinivasan import draw_srinivasan
from ..continuous import solve_continuous
from ..pool import MemoryPool
from ..problem import Problem, SolverError
from ..tolerances import CHECK
from .convex import settle_floors
from .engine import Engine
from .highs_solver import HighsSolver
from .instance import Instance
from .tolerances import COHORT_TIE

# The share of the time left that the marginals may take. The swaps need the rest.
_RELAXATION_SHARE = 0.4
# Draws to climb from. Picking them from a thousand draws is not worth the time: after
# the climb, it gains about 0.1%.
_STARTS = 8
# The most numbers that one round of swaps compares, which takes some milliseconds.
_SWAP_ENTRIES = 10**6
# Noise that breaks ties in a shortlist at random, and not by position or by processor.
_JITTER = 1e-3


def without_slack(problem: Problem) -> Problem:
    """Return the same problem in the exact mode."""
    return replace(problem, mode="exact", epsilon=np.zeros_like(problem.epsilon))


class LocalSearch:
    """The feasible cohorts seen so far, of which ``cohort`` is the best, if any.

    A cohort is a vector of amounts. Its *measures* are what the levels maximise, in
    their order: the sums of the smallest utilities or, in the strict mode, the sorted
    utilities and then their total. Measures that differ by less than ``ties`` are
    equal. The caller appends to ``floors`` as it settles the levels, which can change
    which cohort is best.
    """

    def __init__(
        self, instance: Instance, rng: np.random.Generator, monitor: Monitor
    ) -> None:
        self.instance, self._rng, self._monitor = instance, rng, monitor
        scales = np.pad(instance.scales, (0, int(instance.strict)), mode="edge")
        # The second term is the rounding error of utilities with a large baseline.
        self.ties = COHORT_TIE * scales + 1e-15 * instance.origin * len(scales)
        self.floors: list[float] = []
        self.cohort: Floats | None = None
        self.reached = np.full(len(scales), -np.inf)  # the measures of `cohort`
        # Upper bounds on the measures of any cohort, which need no MILP.
        self.bounds = self._measures(instance.origin + instance.ceilings)
        self._seen: list[Floats] = []
        self._guide: Floats | None = None  # fractional amounts, once `start` has run

    def start(self) -> None:
        """Round the leximax marginals a few times, and climb from each draw.

        No cohort has a larger least utility than those marginals, so they also bound
        the first level. That keeps ``gap_`` useful when no MILP gets far.
        """
        instance, relaxed = self.instance, self._relax()
        self._guide = instance.uniform if relaxed is None else relaxed
        if relaxed is not None:
            gain = (instance.utilities(relaxed).min() - instance.origin) * (1 + CHECK)
            gain -= gain % instance.step if instance.step else 0
            self.bounds[0] = min(self.bounds[0], instance.origin + gain)
        # Each stratum gives its amount rounded down, and perhaps one more row.
        sure = np.floor(self._guide + COHORT_TIE)
        for _ in range(_STARTS):
            draw = sure.copy()
            draw[draw_srinivasan(self._guide - sure, self._rng)] += 1
            cohort = self._climb(draw, self._guide)
            violation = self._violation(instance.constraints.matrix @ cohort)
            if violation == 0 and cohort.sum() == instance.problem.k:
                self.add(cohort)

    def add(self, cohort: Floats) -> None:
        """Remember a cohort, unless it is known or breaks the user's constraints."""
        known = any(np.array_equal(cohort, seen) for seen in self._seen)
        if not known and self.instance.allows(cohort) is not False:
            self._seen.append(cohort)

    def add_solution(self, cohort: Floats) -> None:
        """Remember a MILP's cohort, and lower any floor that it misses by a hair.

        The MILP took those floors as met, and its bound is only valid on that view.
        """
        measures = self._measures(self.instance.utilities(cohort))
        for level, floor in enumerate(self.floors):
            missed = (floor - measures[level]) / self.ties[level]
            if 1 < missed < 2 * CHECK / COHORT_TIE:
                self.floors[level] = measures[level]
        self.add(cohort)

    def improve(self) -> None:
        """Find the best cohort under the present floors, and try swaps on it.

        With slack, a new floor lets swaps give up a little at the settled levels for a
        gain at the next.
        """
        if not self._seen:
            return
        if self._guide is not None:
            self.add(self._climb(max(self._seen, key=self._merit), self._guide))
        self.cohort = max(self._seen, key=self._merit)
        self.reached = self._measures(self.instance.utilities(self.cohort))

    def reaches(self, level: int, bound: float) -> bool:
        """Whether the best cohort ties with a bound, and so is optimal at a level."""
        return bool(self.reached[level] >= bound - self.ties[level])

    def repeats(self) -> int:
        """Count the open levels whose utility equals that of the last settled one.

        With memberships, many groups end with the same utility. One MILP then proves
        all their levels, which is several times faster than one for each.
        """
        level = len(self.floors)
        utilities = np.diff(self.reached, prepend=0)[level - 1 :]
        return int(np.sum(utilities[1:] - utilities[0] <= self.ties[level - 1]))

    def _measures(self, utilities: Floats) -> Floats:
        """Return what each level maximises, for one vector of utilities or many."""
        ranked = np.sort(utilities, axis=-1)
        if self.instance.strict:
            return np.concatenate([ranked, ranked.sum(-1, keepdims=True)], axis=-1)
        return ranked.cumsum(axis=-1)

    def _merits(self, utilities: Floats, violation: Floats) -> Floats:
        """Return a row for each cohort. The best is the lexicographically largest.

        A row has minus the violation of the constraints, then whether the floors are
        met, and then the open levels' measures, rounded so that ties are equal.
        """
        measures, level = self._measures(utilities), len(self.floors)
        meets = (measures[:, :level] >= self.floors - self.ties[:level]).all(axis=1)
        grades = np.round(measures[:, level:] / self.ties[level:])
        return np.column_stack([-violation, meets, grades])

    def _merit(
        self, cohort: Floats, violation: Floats | float = 0
    ) -> tuple[float, ...]:
        """Return one cohort's row of `_merits`, as a key to compare cohorts by."""
        utilities = self.instance.utilities(cohort)
        return tuple(self._merits(utilities[None], np.array([violation]))[0])

    def _violation(self, activity: Floats) -> Floats:
        """Return by how many ties these values of the rows miss their bounds."""
        rules = self.instance.constraints
        missed = np.maximum(rules.row_lower - activity, activity - rules.row_upper)
        return np.round(np.maximum(missed, 0).sum(axis=-1) / COHORT_TIE)

    def _climb(self, cohort: Floats, guide: Floats) -> Floats:
        """Make the best swap until none helps, and return the cohort.

        If there are too many pairs to try, the fractional amounts ``guide`` shortlist
        them. Rows may leave the strata in which the cohort is furthest above the guide,
        and join those in which it is furthest below.
        """
        instance, rules = self.instance, self.instance.constraints.matrix.T.tocsr()
        merit = self._merit(cohort, self._violation(cohort @ rules))
        pairs = max(_SWAP_ENTRIES // (instance.n_groups + rules.shape[1]), 1)
        while self._monitor.seconds_left:
            excess = cohort - guide
            out = self._shortlist(cohort > 0, excess, int(pairs**0.5))
            into = self._shortlist(cohort < instance.counts, -excess, pairs // len(out))
            # The change that each pair (out, into) would make, one pair in each row.
            utilities, activity = (
                np.concatenate(table[into].toarray() - table[out].toarray()[:, None])
                for table in (instance.values, rules)
            )
            utilities += instance.utilities(cohort)
            violation = self._violation(activity + cohort @ rules)
            best = _first_best(self._merits(utilities, violation))
            swapped = cohort.copy()
            swapped[out[best // len(into)]] -= 1
            swapped[into[best % len(into)]] += 1
            # Judge the winner afresh, so that rounding errors cannot make a cycle.
            improved = self._merit(swapped, self._violation(swapped @ rules))
            if improved <= merit:
                break
            cohort, merit = swapped, improved
        return cohort

    def _shortlist(self, allowed: Mask, scores: Floats, limit: int) -> Ints:
        """Return the ``limit`` allowed positions with the highest scores, in order."""
        positions = np.flatnonzero(allowed)
        if len(positions) <= limit:
            return positions
        noisy = scores[positions] + _JITTER * self._rng.random(len(positions))
        # The order that argpartition leaves depends on the processor.
        return positions[np.sort(np.argpartition(-noisy, limit)[:limit])]

    def _relax(self) -> Floats | None:
        """Return the leximax fractional amounts, or None if they take too long."""
        instance, problem = self.instance, without_slack(self.instance.problem)
        clock = Monitor(_RELAXATION_SHARE * self._monitor.seconds_left)
        try:
            clock.check()
            if len(instance.constraints.row_lower):
                relaxed = replace(instance, problem=problem, integer=False)
                engine = Engine(HighsSolver({}, clock), clock, constrained=False)
                return relaxed.amounts(settle_floors(relaxed, engine).point)
            pool = MemoryPool(instance.values, instance.counts)
            _, policy = solve_continuous(pool, problem, clock)
            return instance.counts * policy(instance.values)
        except (TimeoutError, SolverError):
            return None
        finally:
            self._monitor.n_iter += clock.n_iter


def _first_best(merits: Floats) -> int:
    """Return the position of the lexicographically largest row."""
    rows = np.arange(len(merits))
    for column in merits.T:
        rows = rows[column[rows] == column[rows].max()]
        if len(rows) == 1:
            break
    return int(rows[0])

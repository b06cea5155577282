"""From allowances to *candidates*: rows that keep the caps even if all are drawn.

Any way of drawing among them then keeps the caps too.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, milp

from ..._solver import MemoryPool, Problem, Solution, SolverError, solve_continuous
from ..._utils.monitor import Monitor
from ..._utils.typing import Floats, Ints, Mask, Matrix
from ..._utils.warn import warn
from ...rounding._repaired import in_rows
from ...rounding._tournament import draw_by_sets
from .allowances import LEAST, by_programs, by_scores
from .caps import Cap, are_nested, fit_in_turn, loads_of
from .prices import by_prices
from .units import sum_by_unit

_NEARLY = 0.99  # of each floor without caps: no search could gain much
_SMALL_GROUP = 2500  # candidates; chance moves a larger number by under 2%
_MOST_BALANCED = 100  # groups
_MOST_TRIES, _ROWS_IN_ALL_TRIES = 8, 200_000
_GRAIN = 2.0**-20  # sums of its multiples are exact


class Plan(NamedTuple):
    solution: Solution
    marginals: Floats
    allowances: Floats

    def rank(self) -> list[float]:
        """Order plans as leximax does, to about half a percent."""
        return np.rint(200 * np.log(np.sort(self.solution.floors) + 1e-9)).tolist()


@dataclass(frozen=True)
class Capped:
    """The rows ``values[strata]`` that may be drawn, with their caps and units."""

    values: Matrix
    strata: Ints
    caps: Sequence[Cap]
    units: Ints | None
    problem: Problem
    check_enough: Callable[[int], None]  # refuses a number of rows below k

    def plan(self, marginals: Floats, floors: Floats) -> Plan:
        """Solve under the caps, given the marginals and the floors without them."""
        allowances = self._complete(by_scores(np.log(marginals + 1e-9), self.caps))
        first = self._solve(allowances)
        if (first.solution.floors >= _NEARLY * floors).all():
            return first
        data = self.values, self.strata, self.caps, self.problem
        better = by_programs(*data, allowances)
        if better is None:
            better = by_prices(*data)
            if not are_nested(self.caps):
                warn(
                    "The columns of max_per cross, and too many rows compete for them "
                    "to be solved exactly. The caps hold, but small groups may get "
                    "fewer rows than they could. Cap one column, or use fewer rows."
                )
        return max(first, self._solve(self._complete(better)), key=Plan.rank)

    def draw(self, plan: Plan, rng: np.random.Generator) -> Ints | None:
        """Make each row a candidate with the chance of its allowance, if that works.

        It does for nested caps without units.
        """
        if self.units is not None or not are_nested(self.caps):
            return None
        allowances = plan.allowances * (plan.marginals > 0)
        shares = plan.marginals / np.maximum(allowances, LEAST)
        values, wanted = self._groups_at_risk(allowances, plan.marginals)
        sets, tries = [cap.codes for cap in self.caps], []
        for _ in range(np.clip(_ROWS_IN_ALL_TRIES // len(shares), 1, _MOST_TRIES)):
            drawn = draw_by_sets(allowances, sets, values, self.strata, rng)
            found = shares[drawn] @ values[self.strata[drawn]]
            tries.append(((0.98 * wanted - 1 - found).max(initial=0), drawn))
            if not tries[-1][0]:  # no group lacks more than a row and 2%
                break
        rows = np.flatnonzero(min(tries, key=itemgetter(0))[1])
        kept = all((cap.load(rows) <= cap.room).all() for cap in self.caps)
        return rows if kept and len(rows) >= self.problem.k else None

    def pack(self, plan: Plan, rng: np.random.Generator) -> Ints:
        """Take candidates in turn, as long as the caps have room.

        The poorest groups' rows go first. Among groups that are about as poor, those of
        a draw by the allowances do.
        """
        turns = [(plan.allowances + 1e-9) / rng.exponential(size=len(self.strata))]
        if self.units is None:
            sets, unbalanced = [self.caps[0].codes], self.values[:, :0]
            drawn = draw_by_sets(plan.allowances, sets, unbalanced, self.strata, rng)
            needs = self.values @ (plan.solution.utilities + 1e-9) ** -1
            turns.append(np.log(needs + LEAST)[self.strata] + drawn)
        taken = self._take_in_turn(*turns)
        data = self.values, self.strata, self.caps, self.problem
        if (better := by_programs(*data, taken.astype(float))) is not None:
            taken = self._take_in_turn(*turns, better.round(6))
        if not self._suffice(taken):
            taken = self._enough_rows(taken.astype(float))
        return np.flatnonzero(taken)

    def _groups_at_risk(
        self, allowances: Floats, marginals: Floats
    ) -> tuple[Matrix, Floats]:
        """Return the values and expected rows of groups that chance may leave short."""
        values = in_rows(self.values)
        offered, wanted = (
            np.bincount(self.strata, chances, values.shape[0]) @ values
            for chances in (allowances, marginals)
        )
        at = np.flatnonzero(
            offered < np.minimum(wanted + 6 * wanted**0.5, _SMALL_GROUP)
        )
        at = at[np.argsort(offered[at])[:_MOST_BALANCED]]
        return values[:, at], wanted[at]

    def _solve(self, allowances: Floats) -> Plan:
        sums = np.bincount(self.strata, allowances, self.values.shape[0])
        counts = np.rint(sums / _GRAIN) * _GRAIN
        k = counts.sum() if counts.sum() < self.problem.k + 1e-3 else self.problem.k
        at, shares = np.flatnonzero(counts), np.zeros(len(counts))
        pool = MemoryPool(self.values, counts, at)
        solution, policy = solve_continuous(pool, replace(self.problem, k=k), Monitor())
        shares[at] = policy(self.values[at])
        return Plan(solution, allowances * shares[self.strata], allowances)

    def _suffice(self, allowances: Floats | Mask) -> bool:
        return bool(allowances.sum() > self.problem.k - 1e-4)

    def _complete(self, allowances: Floats) -> Floats:
        """Return allowances that are equal inside each unit, and come to k or more."""
        if self.units is not None:
            least = np.ones(self.units.max() + 1)
            np.minimum.at(least, self.units, allowances)
            allowances = least[self.units]
        if self._suffice(allowances):
            return allowances
        if self.units is None and are_nested(self.caps):
            self.check_enough(round(allowances.sum()))
        return self._enough_rows(allowances).astype(float)

    @cached_property
    def _items(self) -> tuple[Ints, Matrix, Ints]:
        """Each row's unit, or else the row itself; the items' loads; and the room."""
        rows = np.arange(len(self.strata))
        loads, room = loads_of(self.caps, rows)
        if self.units is None:
            return rows, loads, room
        return self.units, sum_by_unit(self.units, loads), room

    def _take_in_turn(self, *priorities: Floats) -> Mask:
        """Mark the rows of the items that fit, taken by their last priority first."""
        items, loads, room = self._items
        keys = np.empty((len(priorities), loads.shape[0]))
        keys[:, items] = priorities
        order, taken = np.lexsort(-keys), np.zeros(loads.shape[0], dtype=bool)
        taken[order] = fit_in_turn(loads[order], room)
        return taken[items]

    def _enough_rows(self, preferred: Floats) -> Mask:
        """Mark k rows or more that keep the caps, by MILP if no simpler way does."""
        if self._suffice(taken := self._take_in_turn(preferred)):
            return taken
        items, loads, room = self._items
        # Preferences add up to less than a row, and so only break ties.
        gains = np.bincount(items, 1 + 0.5 * preferred / len(items))
        result = milp(
            -gains,
            constraints=LinearConstraint(loads.T, ub=room),
            integrality=1,
            bounds=(0, 1),
            options={"mip_rel_gap": 0.25 / len(items)},
        )
        if not result.success:
            raise SolverError(
                f"No rows were found that keep the caps: {result.message}"
            )
        taken = result.x[items] > 0.5
        self.check_enough(int(taken.sum()))
        return taken

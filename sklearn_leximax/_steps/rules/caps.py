"""Leximax under ``max_per``, in two steps that leave the solver unaware of the caps.

1. Each unit gets an *upper bound* on its marginal, such that the caps hold even if all
   units reach their bounds. Solving within those bounds gives the marginals.
2. The bounds are rounded to *candidates*: units that keep the caps even if all of them
   are drawn. Any way of drawing among the candidates then keeps the caps.

Both steps first try the plain thing, which is enough when the caps leave slack. The
plain bounds share each cap's room in proportion to the marginals without caps, and the
plain candidates are taken in a random order that favours high bounds.

If the groups lose by that, both turn to `PrimalDual`. The bounds come from ever more of
its rounds. The candidates come from a *dive*, as integer programming calls it: fix a
few units, let the method adapt the others to them, and repeat.

Under one cap, the ids compete only through the groups' weights. So on a large pool the
method first runs on a sample of ids, and the other ids share their room as it suggests.
"""

from dataclasses import replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from ..._solver import PrimalDual, Solution
from ..._utils.monitor import Monitor
from ..._utils.typing import Floats, Ints
from ..._utils.warn import warn
from ...rounding._repaired import one_row
from ..fit.result import Fit
from ..groups import Grouping
from .packing import Units, fit_alone
from .sizes import race
from .weighted import solve_weighted

_ROUNDS = 25, 25, 50, 100, 200, 400, 800  # for the tries after the plain one
_CLOSE = 0.005  # floors that differ by a smaller share count as equal
_FILLING_PASSES = 10  # at most; each uses much of the room that the one before left
_SAMPLED = 150  # ids of each group, about, that a sample holds
# A dive takes this share of what is left of k in each step, which leaves a thousandth
# after the last. Larger steps cost the worst group several percent.
_DIVE_SHARE, _DIVE_STEPS = 0.2, 30


class _Effort(NamedTuple):
    fewest_tries: int  # before the search ends for lack of progress
    dives: int  # of which the best is kept
    dive_rounds: int  # after each step of a dive
    loss: float  # the share of the worst floor that is not worth more work


# Up to this many units, the greater effort takes a second or two at worst.
_SMALL = 20_000
_ON_SMALL, _ON_LARGE = _Effort(4, 3, 16, _CLOSE), _Effort(2, 1, 8, 0.02)


class Plan(NamedTuple):
    """The best marginals within some upper bounds, for each unit."""

    bounds: Floats
    marginals: Floats
    solution: Solution
    is_full: bool  # whether the bounds leave room for k


class CappedProblem:
    """Leximax on some units under their caps, starting from the ``fit`` without."""

    def __init__(self, units: Units, grouping: Grouping, fit: Fit) -> None:
        self._units, self._fit, self._problem = units, fit, fit.problem
        self._grouping = grouping
        self._values, self._strata = grouping.values, units.per_unit(grouping.strata)
        self._uncapped = units.per_unit(fit.design.marginals)
        self._ideal = fit.solution.floors
        if fit.request.general:  # too slow for a search, so only the last solve uses it
            self._problem = replace(fit.problem, mode="exact", epsilon=0 * fit.baseline)
            self._ideal = np.full(len(fit.names), fit.solution.best_alone.max())
        self._effort = _ON_SMALL if len(units.sizes) <= _SMALL else _ON_LARGE
        can_overflow = units.loads.sum(axis=0) > units.room
        self._loads, self._room = units.loads[:, can_overflow], units.room[can_overflow]

    def plan(self) -> Plan:
        """Find the upper bounds that serve the groups best."""
        plain = self._solve(self._fill(self._uncapped + 1e-9))
        if self._reaches(plain, self._ideal):
            return plain
        return _better(plain, self._plan_by_sample() or self._plan_by_search())

    def candidates(self, plan: Plan, rng: np.random.Generator) -> Plan:
        """Round the bounds to 0 and 1, so that the groups lose as little as can be.

        The result comes to k, unless no units do.
        """
        units, floors = self._units, self._integer_floors(plan)
        # Units to which the plan gives no chance are taken only if k needs them.
        order = race(_odds(plan.bounds), rng)
        order = order[plan.marginals[order] > 0]
        best = self._solve_among(units.take_in_order(order, units.room))
        for _ in range(self._effort.dives):
            if self._reaches(best, floors):
                break
            dived = _in_front(self._dive(plan.marginals, rng), order)
            best = _better(
                best, self._solve_among(units.take_in_order(dived, units.room))
            )
        if best.is_full:
            return best
        taken = np.flatnonzero(best.bounds)
        order = _in_front(taken, rng.permutation(len(plan.bounds)))
        return self._solve_among(units.pack(order, self._problem.k, preferred=taken))

    def report(self, plan: Plan, rounded: Plan, among_candidates: Fit) -> Fit:
        """Return the fit under the caps, with the marginals that best describe a draw.

        Those are the plan's, unless the candidates have strayed far from it. Then the
        chances among the candidates are all that is known.
        """
        fit, floors = self._fit, plan.solution.floors
        is_lost = rounded.solution.floors < 0.95 * self._integer_floors(plan)
        if falls_short := is_lost[floors <= 1.05 * floors.min()].any():
            warn(
                "Under max_per, the worst group gets over 5% less than if rows "
                "and units could be split. No better rows were found; report() gives "
                "each group's count. Loosen the caps, or lower k."
            )
        # Weighted by the inverse marginals, a draw should stand for the pool once.
        weighted = rounded.marginals @ (1 / (plan.marginals + 1e-30))
        strays = weighted > 2 * np.count_nonzero(plan.marginals)
        found, marginals = plan.solution, self._units.per_row(plan.marginals)
        if falls_short or strays or fit.request.general or not plan.is_full:
            found, marginals = (
                among_candidates.solution,
                among_candidates.design.marginals,
            )
        solution = replace(fit.solution, utilities=found.utilities, floors=found.floors)
        design = fit.design._replace(marginals=marginals)
        return replace(fit, solution=solution, design=design)

    def _plan_by_search(self) -> Plan:
        """Take more rounds until the floors are those without caps, or stay put."""
        plans, effort = [], self._effort
        for n_rounds in _ROUNDS:
            plans.append(self._solve(self._fill(self._search.run(n_rounds) + 1e-9)))
            floors = np.array([plan.solution.floors for plan in plans[-2:]])
            is_steady = np.ptp(floors, axis=0) <= _margin(floors[-1], effort.loss / 2)
            is_done = len(plans) >= effort.fewest_tries and is_steady.all()
            if is_done or self._reaches(plans[-1], self._ideal):
                break
        return reduce(_better, plans)

    def _plan_by_sample(self) -> Plan | None:
        """Plan on a sample of ids, and extend that to all. None if it does not serve.

        An id is sampled with all its units, and surely if it serves a small group. Its
        sizes are divided by its chance, so that the sample stands for the pool.
        """
        units, loads = self._units, self._loads
        if self._effort is _ON_SMALL or np.diff(loads.indptr).max() != 1:
            return None
        is_capped = np.diff(loads.indptr) > 0
        ids = len(self._room) - 1 + np.cumsum(~is_capped)  # each other unit is alone
        ids[is_capped] = loads.indices
        totals = np.bincount(self._strata, units.sizes, self._values.shape[0])
        shares = self._values @ (1 / (totals @ self._values + 1e-300))
        chances = _SAMPLED * np.bincount(ids, units.sizes * shares[self._strata])
        # Systematic sampling, in an order that puts ids of a similar make-up together.
        order, is_sampled = np.argsort(chances), np.zeros(len(chances), dtype=bool)
        chances = chances.clip(_SMALL / len(ids), 1)
        is_sampled[order] = np.diff(np.cumsum(chances[order]) // 1, prepend=0) > 0
        if 2 * len(at := np.flatnonzero(is_sampled[ids])) > len(ids):
            return None
        sizes = units.sizes[at] / chances[ids[at]]
        few = Units(units.members[at], sizes, loads[at], self._room, nested=False)
        sample = CappedProblem(few, self._grouping, self._fit)
        plan = sample._plan_by_search()
        x = (self._uncapped + 1e-9) * sample._search.preference[self._strata]
        x[at] = plan.bounds
        extended = self._solve(self._fill(x))
        # The sample's floors are noisy, so they are only a rough check. A sharp one is
        # that the groups which tie for poorest in the sample still do so in the pool.
        floors = np.array([plan.solution.floors, extended.solution.floors])
        if not self._problem.floors_each_group:  # but on sums of the poorest
            floors = np.diff(floors, prepend=0)
        guessed, found = floors[:, floors[0] > 0]
        tied = found[guessed <= 1.02 * guessed.min(initial=np.inf)].max(initial=0)
        holds = (found >= np.maximum(0.97 * tied, 0.8 * guessed)).all()
        return extended if holds and extended.is_full else None

    def _reaches(self, plan: Plan, floors: Floats) -> bool:
        """Tell whether a plan comes to k, and nearly to these floors."""
        least = floors - _margin(floors, self._effort.loss)
        return plan.is_full and bool((plan.solution.floors >= least).all())

    def _integer_floors(self, plan: Plan) -> Floats:
        """Round a plan's floors down to what an integer number of units can give."""
        one_unit = self._units.sizes.mean() * one_row(self._values)
        return np.floor(plan.solution.floors / one_unit + 0.01) * one_unit

    def _dive(self, x: Floats, rng: np.random.Generator) -> Ints:
        """Take units a few at a time, and let the others adapt to them in between."""
        units, taken, room = self._units, np.arange(0), self._units.room
        inside, free = np.zeros(len(x), dtype=bool), fit_alone(units.loads, room)
        for _ in range(_DIVE_STEPS):
            left, at = self._problem.k - units.sizes[taken].sum(), np.flatnonzero(free)
            if left <= 0 or not len(at):
                break
            order = at[race(_odds(x[at]), rng)]
            n_next = 1 + np.sum(np.cumsum(units.sizes[order]) < _DIVE_SHARE * left)
            new = units.take_in_order(order[:n_next], room)
            taken, room = np.append(taken, new), room - units.loads[new].sum(axis=0)
            inside[new] = True
            free = fit_alone(units.loads, room) & ~inside
            self._search.fix(inside, outside=~inside & ~free)
            x = self._search.run(self._effort.dive_rounds)
        return taken

    @cached_property
    def _search(self) -> PrimalDual:
        units = self._values, self._strata, self._units.sizes
        caps = self._loads, self._room
        return PrimalDual(*units, *caps, self._problem, self._uncapped)

    def _fill(self, x: Floats) -> Floats:
        """Scale x to upper bounds that keep the caps, and leave little room unused.

        In each pass a cap shares its room among its units that are not yet at 1, in
        proportion to their bounds. A unit takes the least that one of its caps offers.
        """
        loads, bounds, full = self._loads, x, np.zeros(len(x), dtype=bool)
        capped = np.diff(loads.indptr) > 0
        starts, factors = loads.indptr[:-1][capped], np.full(len(x), np.inf)
        for _ in range(_FILLING_PASSES):
            offers = (self._room - full @ loads) / ((bounds * ~full) @ loads + 1e-300)
            factors[capped] = np.minimum.reduceat(offers[loads.indices], starts)
            before, bounds = bounds, np.minimum(bounds * factors, 1).clip(full)
            full = bounds == 1
            if abs(bounds - before).max() < 1e-3:
                break
        return bounds

    def _solve_among(self, taken: Ints) -> Plan:
        return self._solve(
            np.bincount(taken, minlength=len(self._strata)).astype(float)
        )

    def _solve(self, bounds: Floats) -> Plan:
        units, problem = self._units, self._problem
        solution, marginals = solve_weighted(
            self._values, self._strata, units, bounds, problem, Monitor()
        )
        return Plan(
            bounds, marginals, solution, bounds @ units.sizes > (1 - 1e-9) * problem.k
        )


def _in_front(first: Ints, order: Ints) -> Ints:
    """Return ``first``, followed by the other units of ``order``."""
    return np.append(first, order[~np.isin(order, first, kind="table")])


def _odds(chances: Floats) -> Floats:
    return chances / (1 + 1e-6 - chances)


def _margin(floors: Floats, share: float) -> Floats:
    """Return by how much each floor may be missed: a larger share for richer groups."""
    poorest = floors[floors > 0].min(initial=floors.max())
    return share * floors * np.clip(floors / (poorest or 1), 1, 4)


def _better(earlier: Plan, later: Plan) -> Plan:
    """Prefer a plan that comes to k, and then the better one as leximax sees it."""
    if earlier.is_full != later.is_full:
        return earlier if earlier.is_full else later
    before, after = np.sort(earlier.solution.floors), np.sort(later.solution.floors)
    first = np.argmax(~np.isclose(before, after, rtol=_CLOSE, atol=0))
    return earlier if before[first] > after[first] else later

"""The tradeoff and significant modes: raise the sum of the l smallest utilities.

For l = 1, ..., m in turn, level l solves

    maximise the sum of the l smallest utilities
    subject to   the sum of the i smallest >= floor[i]   for each i < l

and its maximum, less epsilon, becomes floor[l]. The paper states each floor as one
constraint for each subset of i groups, and finds a broken one by sorting. Adding those
one by one stalls when many groups tie. So here the oracle's subset S comes with more
rows, which make it stand for every subset of its size:

    sum(u[S]) + (l - len(S)) * t - sum(z) >= floor,    z >= 0,
    z[j] >= u[j] - t for j in S,    z[j] >= t - u[j] for the others

The best *threshold* t is the l-th smallest utility, and z corrects for the groups that
cross it. This is Ogryczak and Tamir's LP for a sum of smallest values, written so that
a group's z can be left out until the group comes near t.

In full the LP would have m * m rows. These keep it small, and on 159 labels each of
them makes the fit at least 1.6 times as fast:

- Only the groups near t get a z.
- A floor that has stopped binding is dropped, and comes back if it breaks. It stays
  while dropping it would spoil the basis.
- Each level takes over the rows of the one before, and so its basis.
- With one epsilon for all levels, the floors are *convex*: they rise by ever larger
  steps. Each floor's t can then be fixed at its step without losing an optimum.

M. Henzinger, C. Peale, O. Reingold and J. H. Shen, "Leximax Approximations and
Representative Cohort Selection", FORC 2022.
W. Ogryczak and A. Tamir, "Minimizing the sum of the k largest functions in linear
time", Information Processing Letters 85(3), 2003.
"""

import numpy as np

from ..._utils.typing import Floats, Ints, Mask
from .. import tolerances as tol
from ..highs import Optimum, Program
from ..policy import Policy
from ..problem import Problem
from .check import check_level
from .face import Face
from .oracle import UtilityConstraints
from .series import Context, Level

# This many groups near t get a z before they cross it. Each that crosses without one
# costs another solve, and giving one to all groups is three times as slow.
_NEIGHBOURS = 8
# A floor stays in the LP for this many levels after it last bound, since floors that
# have just bound often bind again.
_PATIENCE = 2
# The share of the groups' ceilings by which a sum may miss its bound. Rows within the
# width of a tie may be on either side, in each of the few floors that bind.
_SUM_NOISE = 10 * tol.TIE


def raise_sums(face: Face, problem: Problem, context: Context) -> tuple[Policy, Floats]:
    """Find the floors level by level. Return the most even marginals, and those."""
    convex = not (np.ptp(problem.epsilon) or context.careful)
    series = _CuttingPlane(context, convex=convex)
    equations = np.empty((0, len(context.scale)))
    for rank in range(len(context.scale)):
        level = face.maximise(series)
        maximum = series.check(level)
        floor = problem.floor(rank, maximum)
        # If an LP cannot see the slack, only this level's optima are left.
        if floor >= maximum * (1 - tol.TIE - context.grid):
            face = face.narrow(level)
            equations = np.vstack([equations, series.equations()])
        series.floors = np.append(series.floors, floor)
        context.monitor.reach(rank + 1)
    constraints = UtilityConstraints(equations, sums=series.floors)
    return face.most_even(constraints), series.floors


class _CuttingPlane:
    """The `Series` of these LPs.

    Levels count from 0, and the objective is the level ``len(floors)``. After the
    face's columns come m free ones, for the changes in utility. Then each *pair* of a
    level and a group has one row and one column z. The pair of a level and m, its
    *head*, has the floor's row and the column t. ``_pairs`` lists them in order.
    """

    def __init__(self, context: Context, *, convex: bool) -> None:
        self._context, self._convex = context, convex
        m = self._m = len(context.scale)
        self.floors = np.empty(0)
        # A level's scale is the largest among the l groups that can get least. It is
        # rounded to a power of 2, so that the next level can often take over its rows.
        own = (context.scale * (context.best > 0))[np.argsort(context.ceilings)]
        scales = np.maximum(np.maximum.accumulate(own), context.scale.min())
        self._scales = 2.0 ** np.floor(np.log2(scales))
        self._subsets = np.zeros((m, m), dtype=bool)  # each level's S
        self._last_bound = np.full(m, -np.inf)  # the last level at which each bound
        self._needed = np.zeros(m, dtype=bool)  # the levels that the basis needs
        self._program: Program | None = None
        self._pairs = np.empty((2, 0), dtype=np.intp)  # those in the LP, in its order
        self._duals = np.empty(0)  # of their rows

    @property
    def constraints(self) -> UtilityConstraints:
        return UtilityConstraints(
            np.empty((0, self._m)),
            sums=self.floors,
            among=np.ones(self._m, dtype=bool),
            rank=len(self.floors) + 1,
        )

    def solve(self, program: Program, utilities: Floats, step: float) -> Optimum:
        """Solve the level, and add the rows that its optimum breaks until none is."""
        m, objective = self._m, len(self.floors)
        self._last_bound[objective] = objective
        wanted = self._last_bound >= objective - _PATIENCE
        method = "primal" if program is self._program else "dual"
        if program is self._program:
            self._carry_over(program, wanted)
        else:
            self._program, self._pairs = program, self._pairs[:, :0]
            program.add_columns(-np.eye(m), -np.inf, np.inf)
        self._add_pairs(program, np.flatnonzero(wanted), utilities)
        gains = self._gains()
        columns = program.n_columns - len(gains) + np.arange(len(gains))
        program.set_objective(columns, gains)

        # The current point must meet the floors, whatever rounding has done to it.
        floors = self.floors * (1 - self._context.grid)
        floors = np.minimum(floors, self._sums(utilities))
        while True:
            bounds = self._bounds(utilities, np.append(floors, -np.inf)) / step
            program.bound_rows(m + 2 + np.arange(len(bounds)), bounds, np.inf)
            optimum, method = program.solve(method), "dual"
            now = utilities + optimum.point[columns[:m]] * self._context.scale * step
            if not self._add_pairs(program, self._separate(now, floors, step), now):
                break

        self._duals = optimum.duals[m + 2 :].clip(min=0)
        levels, groups = self._pairs
        self._last_bound[levels[(groups == m) & (self._duals > 0)]] = objective
        # Dropping a level spoils the basis, unless that has one place for each pair.
        rows, basic = program.basis()
        places = np.append(rows - (m + 2), basic - columns[m])
        in_basis = np.bincount(levels[places[places >= 0]], minlength=m)
        self._needed = in_basis != np.bincount(levels, minlength=m)
        return optimum

    def _is_fixed(self, levels: Ints) -> Mask:
        """Return which of these levels have their t fixed. The objective's is free."""
        return self._convex & (levels < len(self.floors))

    def _thresholds(self, utilities: Floats) -> Floats:
        """Return each level's t."""
        thresholds = np.sort(utilities)
        if self._convex:
            thresholds[: len(self.floors)] = self.floors
            thresholds[1 : len(self.floors)] -= self.floors[:-1]
        return thresholds

    def _sums(self, utilities: Floats) -> Floats:
        """Return the left side of each floor's row, had every group a z."""
        t, ranked = self._thresholds(utilities)[: len(self.floors)], np.sort(utilities)
        below = np.searchsorted(ranked, t)
        return (
            np.append(0, np.cumsum(ranked))[below] + (np.arange(len(t)) + 1 - below) * t
        )

    def _separate(self, utilities: Floats, floors: Floats, step: float) -> Ints:
        """Return the levels whose floor these utilities break."""
        short = (floors - self._sums(utilities)) / self._scales[: len(floors)] / step
        return np.flatnonzero(short > tol.LP)

    def _held(self) -> Mask:
        """Return a table of levels by groups and head: which pairs are in the LP."""
        held = np.zeros((self._m, self._m + 1), dtype=bool)
        held[*self._pairs] = True
        return held

    def _add_pairs(self, program: Program, levels: Ints, utilities: Floats) -> bool:
        """Add rows, without bounds, that make these levels exact near the utilities.

        Return whether any was missing.
        """
        m, scale, held = self._m, self._context.scale, self._held()
        leads = utilities - self._thresholds(utilities)[levels, None]
        is_new = ~held[levels, m]
        new = levels[is_new]
        self._subsets[new] = leads[is_new] < 0
        # A group needs a z if it is near t, or on the other side of t than S assumes.
        reach = np.sort(np.abs(leads))[:, :_NEIGHBOURS][:, -1:]
        reach[levels == len(self.floors)] = np.inf
        near = np.abs(leads) <= reach + tol.TIE * np.abs(utilities)
        crossed = self._subsets[levels] != (leads < 0)
        at, groups = np.nonzero((near | crossed) & ~held[levels, :m])
        if not len(groups):
            return False

        # Record the new heads and pairs. Then add each head's row and its column t.
        levels, first = levels[at], program.n_columns - self._pairs.shape[1]
        self._pairs = np.hstack(
            [self._pairs, [new, np.full_like(new, m)], [levels, groups]]
        )
        heads, is_head = np.empty(m, dtype=np.intp), self._pairs[1] == m
        heads[self._pairs[0, is_head]] = np.flatnonzero(is_head)
        if len(new):
            sums = self._subsets[new] * scale / self._scales[new, None]
            rows = program.add_rows(sums, -np.inf, np.inf, at=first - m + np.arange(m))
            play = np.where(self._is_fixed(new), 0.0, np.inf)
            program.add_columns(
                self._places(new)[:, None], -play, play, at=rows[:, None]
            )
        # Add each pair's column z, which enters its head's row, and then its own row.
        minus = -np.ones((len(groups), 1))
        z = program.add_columns(minus, 0.0, np.inf, at=m + 2 + heads[levels, None])
        signs = np.where(self._subsets[levels, groups], 1.0, -1.0)
        scales = self._scales[levels]
        entries = np.array([-signs * scale[groups], scales, signs * scales])
        entries /= np.maximum(scales, scale[groups])
        columns = np.array([first - m + groups, z, first + heads[levels]])
        program.add_rows(entries.T, -np.inf, np.inf, at=columns.T)
        return True

    def _places(self, levels: Ints) -> Ints:
        """Return how many of each level's l places its S leaves to t."""
        return levels + 1 - self._subsets[levels].sum(axis=1)

    def _gains(self) -> Floats:
        """Return the objective on the series' columns: the left side of its floor."""
        objective, (levels, groups) = len(self.floors), self._pairs
        own = np.where(groups == self._m, self._places(np.array([objective])), -1.0)
        changes = (
            self._subsets[objective] * self._context.scale / self._scales[objective]
        )
        return np.append(changes, own * (levels == objective))

    def _row_scales(self) -> Floats:
        """Return what each pair's row is divided by, to keep its entries at most 1."""
        levels, groups = self._pairs
        return np.maximum(
            self._scales[levels], np.append(self._context.scale, 0)[groups]
        )

    def _bounds(self, utilities: Floats, floors: Floats) -> Floats:
        """Return the rows' lower bounds, with each t counted from its threshold."""
        levels, groups = self._pairs
        is_head, groups = groups == self._m, groups % self._m
        thresholds = self._thresholds(utilities)
        leads = utilities[groups] - thresholds[levels]
        bounds = np.where(self._subsets[levels, groups], leads, -leads)
        levels = levels[is_head]
        sums = (
            self._subsets[levels] @ utilities
            + self._places(levels) * thresholds[levels]
        )
        bounds[is_head] = floors[levels] - sums
        return bounds / self._row_scales()

    def _carry_over(self, program: Program, wanted: Mask) -> None:
        """Hand the last objective's rows to this one, and drop the idle levels."""
        objective, levels = len(self.floors), self._pairs[0]
        if self._scales[objective] == self._scales[objective - 1]:
            levels[levels == objective - 1] = objective
            self._subsets[objective] = self._subsets[objective - 1]
        kept = (wanted | self._needed)[levels] & (levels != objective - 1)
        at = np.flatnonzero(~kept)
        program.delete(self._m + 2 + at, program.n_columns - len(levels) + at)
        self._pairs = self._pairs[:, kept]

    def _shares(self) -> tuple[Ints, Floats, Floats]:
        """Return the levels that have a dual, their duals, and their shares.

        A level's shares say how far each group counts among its l smallest: 1 below t,
        0 above it, and in part for a group that is at t.
        """
        table = np.zeros((self._m, self._m + 1))
        table[*self._pairs] = (
            self._duals * self._scales[self._pairs[0]] / self._row_scales()
        )
        table[len(self.floors), -1] = 1.0
        levels = np.flatnonzero(table[:, -1])
        duals = table[levels, -1]
        crossed = np.minimum(table[levels, :-1] / duals[:, None], 1)
        return levels, duals, np.abs(self._subsets[levels] - crossed)

    def check(self, level: Level) -> float:
        """Check the level just solved against its dual bound, and return its value.

        A level's sum is at most ``shares @ u`` for any shares in [0, 1] that add up to
        l, and a fixed t makes up for any other sum. The dual-weighted sum of all these
        is the weighted utility that ``level.most`` bounds, but for rounding, which is
        charged at the most that it could matter.
        """
        objective, ceilings = len(self.floors), self._context.ceilings
        levels, duals, shares = self._shares()
        duals = duals * self._scales[objective] / self._scales[levels]
        weights = level.duals[:-1] * self._scales[objective]
        places = levels + 1 - shares.sum(axis=1)
        lacking = np.where(
            self._is_fixed(levels),
            places * self._thresholds(level.utilities)[levels],
            np.maximum(places, 0) * np.sort(ceilings)[levels],
        )
        rounding = np.abs(duals @ shares - weights) @ ceilings + duals @ lacking
        floors = np.append(self.floors, 0.0)[levels]
        bound = level.most * self._scales[objective] + rounding - duals @ floors
        reached = np.sort(level.utilities)[: objective + 1].sum()
        # Groups of very different sizes meet in one sum, at the larger ones' precision.
        involved = (
            ceilings @ ((weights != 0) | shares.any(axis=0)) + self._scales[objective]
        )
        noise = self._context.noise * np.abs(weights) @ ceilings + _SUM_NOISE * involved
        check_level(reached, bound, noise)
        return reached

    def equations(self) -> Floats:
        """Return combinations of utilities that are the same at every optimum."""
        levels, duals, all_shares = self._shares()
        least = tol.BINDING * duals.max()
        found = []
        for fixed, dual, shares in zip(
            self._is_fixed(levels), duals, all_shares, strict=True
        ):
            if dual > least:
                # A group that counts only in part is exactly at the level's t.
                tied = np.eye(self._m)[np.minimum(shares, 1 - shares) * dual > least]
                found += [shares[None], tied if fixed else tied[1:] - tied[:1]]
        return np.vstack(found)

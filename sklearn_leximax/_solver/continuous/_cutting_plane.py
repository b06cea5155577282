"""The series with slack: for each l, maximise the sum of the l smallest utilities.

The paper states a floor on that sum as one constraint for each subset of l groups, and
finds a broken one by sorting. Adding those one by one stalls when many groups tie. So
the oracle's subset S comes with m more rows, which make it stand for its whole *level*:

    sum(u[S]) - sum(z) >= floor,    z >= 0,
    z[j] >= u[j] - t for j in S,    z[j] >= t - u[j] for the others

The best t is the l-th smallest utility, and z corrects for the groups that cross it.
Levels that have stopped binding are dropped, and come back if they break.
"""

import numpy as np
import scipy.sparse as sp

from ..._utils.typing import Floats, Ints
from .. import _tolerances as tol
from .._highs import Optimum, Program
from .._problem import Problem
from ._check import check_level
from ._face import Face
from ._oracle import UtilityConstraints, ranks
from ._series import Context, Level


def slack_face(face: Face, problem: Problem, context: Context) -> tuple[Face, Floats]:
    """Return a face that holds every point above the floors, and the floors."""
    series = _CuttingPlane(context)
    for rank in range(len(context.scale)):
        level = face.maximise(series)
        maximum = series.check(level)
        floor = problem.floor(rank, maximum)
        if floor >= maximum * (
            1 - tol.TIE - context.step
        ):  # no slack that an LP can see
            face = face.narrow(level)
            face.hold(series.equations())
        series.floors = np.append(series.floors, floor)
        context.monitor.reach(rank + 1)
    return face, series.floors


class _CuttingPlane:
    """Levels count from 0, and the objective is the level ``len(floors)``.

    The series' columns are m for the changes in utility, then (z, t) for each level in
    the LP. Its rows are, for each level, one for each z and then the floor.
    """

    def __init__(self, context: Context) -> None:
        self._context, self._m = context, len(context.scale)
        self.floors = np.empty(0)
        # A level counts utility in the largest unit among the l groups that can get
        # least.
        scales = (context.scale * (context.best > 0))[np.argsort(context.ceilings)]
        self._units = np.maximum(np.maximum.accumulate(scales), context.scale.min())
        self._subsets = np.zeros((self._m, self._m), dtype=bool)  # each level's S
        self._program: Program | None = None
        self._levels = np.empty(0, dtype=np.intp)  # those in the LP, in its order
        self._duals = np.empty((0, self._m + 1))  # of their rows, in the level's unit

    @property
    def constraints(self) -> UtilityConstraints:
        return UtilityConstraints(
            np.empty((0, self._m)),
            sums=self.floors,
            among=np.ones(self._m, dtype=bool),
            rank=len(self.floors) + 1,
        )

    def solve(self, program: Program, utilities: Floats, unit: float) -> Optimum:
        m, objective = self._m, len(self.floors)
        method = "primal" if program is self._program else "dual"
        if program is self._program:
            self._drop_idle_levels(program)
        else:
            # A new LP starts with the levels that bound in the last one.
            bound_before = self._levels[
                (self._duals[:, -1] > 0) & (self._levels < objective)
            ]
            self._program, self._levels = program, bound_before[:0]
            program.add_columns(-sp.eye_array(m), -np.inf, np.inf)
            for level in bound_before:
                self._add_level(program, level, utilities)
        columns, gains = self._add_level(program, objective, utilities)
        program.set_objective(columns, gains)

        # The current point must meet the floors, whatever rounding has done to it.
        floors = self.floors * (1 - self._context.step)
        floors = np.minimum(floors, np.cumsum(np.sort(utilities))[:objective])
        while True:
            bounds = self._bounds(utilities, np.append(floors, -np.inf)) / unit
            program.bound_rows(m + 2 + np.arange(bounds.size), bounds.ravel(), np.inf)
            optimum, method = program.solve(method), "dual"
            changes = optimum.point[self._first_column(program) - m :][:m]
            now = utilities + changes * self._context.scale * unit
            broken = self._separate(now, floors, unit)
            if not len(broken):
                break
            for level in broken:
                self._add_level(program, level, now)

        self._duals = optimum.duals[m + 2 :].reshape(-1, m + 1).clip(min=0)
        self._duals[:, :m] *= self._units[self._levels, None] / self._row_units(
            self._levels
        )
        self._duals[self._levels == objective, m] = 1.0
        program.set_objective(columns, 0.0)
        return optimum

    def _separate(self, utilities: Floats, floors: Floats, unit: float) -> Ints:
        """Return the worst of each run of broken levels: neighbours say the same."""
        objective = len(floors)
        short = (
            (floors - np.cumsum(np.sort(utilities))[:objective])
            / self._units[:objective]
            / unit
        )
        short[self._levels[self._levels < objective]] = 0
        around = np.pad(short, 1)
        return np.flatnonzero(
            (short > tol.LP) & (short > around[:-2]) & (short >= around[2:])
        )

    def _first_column(self, program: Program) -> int:
        return program.n_columns - len(self._levels) * (self._m + 1)

    def _row_units(self, levels: Ints) -> Floats:
        return np.maximum(self._units[levels, None], self._context.scale)

    def _add_level(
        self, program: Program, level: int, utilities: Floats
    ) -> tuple[Ints, Floats]:
        """Add a level's rows, without bounds. Return its sum's columns and entries."""
        m, scale = self._m, self._context.scale
        changes = self._first_column(program) - m + np.arange(m)
        own = program.add_columns(
            np.empty((m + 1, 0)), np.append(np.zeros(m), -np.inf), np.inf
        )
        self._levels = np.append(self._levels, level)
        subset = self._subsets[level] = ranks(utilities) <= level

        signs, unit = np.where(subset, 1.0, -1.0), self._units[level]
        crossings = np.column_stack([-signs * scale, np.full(m, unit), signs * unit])
        crossings /= np.maximum(unit, scale)[:, None]
        at = np.column_stack([changes, own[:m], np.full(m, own[m])])
        columns = np.append(changes[subset], own[:m])
        entries = np.append(scale[subset] / unit, -np.ones(m))
        starts = np.append(3 * np.arange(m + 1), 3 * m + len(columns))
        rows = sp.csr_array(
            (np.append(crossings, entries), np.append(at, columns), starts)
        )
        program.add_rows(rows, -np.inf, np.inf)
        return columns, entries

    def _bounds(self, utilities: Floats, floors: Floats) -> Floats:
        """Return the rows' lower bounds, with each t counted from the l-th utility."""
        levels, subsets = self._levels, self._subsets[self._levels]
        gaps = (utilities - np.sort(utilities)[levels, None]) / self._row_units(levels)
        sums = (floors[levels] - subsets @ utilities) / self._units[levels]
        return np.column_stack([np.where(subsets, gaps, -gaps), sums])

    def _drop_idle_levels(self, program: Program) -> None:
        idle = self._duals[:, -1] == 0
        at = np.flatnonzero(np.repeat(idle, self._m + 1))
        program.delete(self._m + 2 + at, self._first_column(program) + at)
        self._levels = self._levels[~idle]

    def _shares(self) -> tuple[Ints, Floats, Floats]:
        """Return the levels that have a dual, the duals, and how each splits its l
        places among the groups."""
        active = self._duals[:, -1] > 0
        levels, duals = self._levels[active], self._duals[active, -1]
        crossed = np.minimum(self._duals[active, :-1] / duals[:, None], 1)
        return levels, duals, np.abs(self._subsets[levels] - crossed)

    def check(self, level: Level) -> float:
        """Check the level just solved against its dual bound, and return its value.

        A level's sum is at most ``shares @ u`` for any shares in [0, 1] that add up to
        l. The dual-weighted sum of all these is the weighted utility that
        ``level.most`` bounds, but for rounding, which is charged at the most that it
        could matter.
        """
        objective, ceilings = len(self.floors), self._context.ceilings
        levels, duals, shares = self._shares()
        duals = duals * self._units[objective] / self._units[levels]
        weights = level.duals[:-1] * self._units[objective]
        lacking = (
            np.maximum(levels + 1 - shares.sum(axis=1), 0) * np.sort(ceilings)[levels]
        )
        rounding = np.abs(duals @ shares - weights) @ ceilings + duals @ lacking
        floors = np.append(self.floors, 0.0)[levels]
        bound = level.most * self._units[objective] + rounding - duals @ floors
        reached = np.sort(level.utilities)[: objective + 1].sum()
        # Groups of very different sizes meet in one sum, at the larger ones' precision.
        involved = (
            ceilings @ ((weights != 0) | shares.any(axis=0)) + self._units[objective]
        )
        noise = (
            self._context.noise * np.abs(weights) @ ceilings + 10 * tol.TIE * involved
        )
        check_level(reached, bound, noise)
        return reached

    def equations(self) -> Floats:
        """Return combinations of utilities that are the same at every optimum."""
        _, duals, all_shares = self._shares()
        least = tol.BINDING * duals.max()
        found = []
        for dual, shares in zip(duals, all_shares, strict=True):
            if dual > least:
                # A group that counts only in part is exactly at the level's t.
                tied = np.eye(self._m)[np.minimum(shares, 1 - shares) * dual > least]
                found += [shares[None], tied[1:] - tied[:1]]
        return np.vstack(found)

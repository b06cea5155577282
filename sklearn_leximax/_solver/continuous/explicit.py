"""A face with few enough distinct rows for one LP to have a column for each.

A set of equal rows is a *stratum*. Column i of the LP is the change in the number of
rows taken from stratum i. If it has c rows with the marginal x, the change lies between
-c * x and c * (1 - x). The series of LPs adds the objective.

After a level, complementary slackness fixes each stratum whose score is not zero. Its
column is deleted, so the LP shrinks as it goes, and keeps its basis for the next level.
"""

from dataclasses import replace

import numpy as np

from ..._utils.typing import Floats, Mask, Matrix
from .. import tolerances as tol
from ..highs import Program
from ..policy import Policy
from ..pool import Block, MemoryPool
from .entropy import most_even_duals
from .fast import many_groups
from .linear import free_directions, on_rows
from .newton import Subproblem
from .oracle import UtilityConstraints
from .series import Context, Level, Series, rows_per_step

# A marginal this near to 0 or 1 is there but for the rounding of one addition.
_ROUNDING = 1e-15


class ExplicitFace:
    """A `Face` whose open strata are in memory. Its methods are explained there.

    ``offset`` is the utility that does not come from ``rows``, and ``policy`` decides
    the rows of the pool that are not among them. No array is changed in place, so a
    shallow copy keeps the face as it was.
    """

    def __init__(
        self,
        rows: Block,
        marginals: Floats,
        offset: Floats,
        context: Context,
        policy: Policy,
    ) -> None:
        self._context, self._policy, self._offset = context, policy, offset
        self._values, self._marginals = rows.values, marginals  # of all the strata
        self._open = replace(rows, ids=np.arange(len(rows)))
        self._program: Program | None = None
        self._move_to(marginals)

    def marginals(self, block: Block) -> Floats:
        return self._policy.with_table(self._values, self._marginals)(block.values)

    def maximise(self, series: Series) -> Level:
        rows, context = self._open, self._context
        if self._program is None or context.careful:
            self._program = context.write_program(rows.values)
        step, before = rows_per_step(self._k), self._marginals[rows.ids]
        room = rows.counts / step
        self._program.bound_columns(
            np.arange(len(rows)), -room * before, room * (1 - before)
        )
        optimum = series.solve(self._program, self.utilities, step)

        duals, width = context.read_duals(optimum)
        # The dual bound: no marginals do better than to take each positive score.
        gains = rows.counts @ np.maximum(rows.scores(duals), 0)
        most = duals[:-1] @ self._offset + gains - duals[-1] * self._k
        self._move_to(moved(before, optimum.point[: len(rows)], room))
        return Level(self.utilities, duals, width, most)

    def narrow(self, level: Level) -> "ExplicitFace":
        marginals = self._marginals[self._open.ids]
        scores = self._open.scores(level.duals)
        decided = (np.abs(scores) > level.width) & (marginals == (scores > 0))
        if self._program is not None:
            self._program.delete(columns=np.flatnonzero(decided))
        self._close(decided)
        return self

    def mean_values(self) -> Floats:
        totals = self._open.totals()
        return totals[:-1] / max(totals[-1], 1.0)

    def rescale(self, context: Context) -> None:
        self._context, self._program = context, None

    def possible_changes(self, equations: Matrix) -> Floats:
        return self._open.values.T @ self._free_directions(equations)

    def most_even(self, constraints: UtilityConstraints) -> Policy:
        self._program = None
        # Strata that the equations fix keep the LP's marginals, which are more precise.
        directions = self._free_directions(constraints.equations)
        self._close(np.abs(directions).max(axis=1) <= tol.RANK)
        rows, context = self._open, self._context
        if 0 < self._k < rows.counts.sum():
            if many_groups.applies(rows, constraints, context):
                start = self._marginals[rows.ids]
                found = many_groups.most_even(
                    rows, start, self._offset, constraints, context
                )
            else:
                pool = MemoryPool(rows.values, rows.counts)
                subproblem = Subproblem(pool, self._k, self._offset, self.utilities)
                duals = most_even_duals(subproblem, constraints, rows, context)
                found = Policy(exponent=duals)(rows.values)
            self._move_to(found)
        return self._policy.with_table(self._values, self._marginals)

    def _move_to(self, marginals: Floats) -> None:
        """Give the open strata these marginals, and measure the new point."""
        self._marginals = self._marginals.copy()
        self._marginals[self._open.ids] = marginals
        totals = self._open.totals(marginals)
        self.utilities, self._k = self._offset + totals[:-1], totals[-1]

    def _close(self, decided: Mask) -> None:
        """Make these open strata part of the offset, at their present marginals."""
        marginals = self._marginals[self._open.ids]
        self._offset = self._offset + self._open.totals(marginals * decided)[:-1]
        self._open = self._open.take(~decided)
        self._move_to(marginals[~decided])

    def _free_directions(self, equations: Matrix) -> Floats:
        """Return changes to the open strata that keep k and the equations."""
        values, scale = self._open.values, self._context.scale
        return free_directions(on_rows(equations, values, scale))


def moved(marginals: Floats, changes: Floats, room: Floats) -> Floats:
    """Apply an LP's changes, so that a row at a bound is exactly there.

    ``room`` is the change that would take a marginal from 0 to 1.
    """
    after = marginals + changes / room
    return np.where(after < _ROUNDING, 0.0, np.where(after > 1 - _ROUNDING, 1.0, after))

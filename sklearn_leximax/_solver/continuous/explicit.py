"""A face with few enough distinct rows for one LP to have a column for each.

Column i is the change in the rows taken of stratum i, from -count * x to count * (1 -
x). A series adds the objective. After a level, complementary slackness fixes each
stratum whose score is not zero, so the LP shrinks as it goes.
"""

import numpy as np

from ..._data.matrices import as_dense, scale_columns
from ..._utils.typing import Floats, Mask
from .. import tolerances as tol
from ..highs import Program
from ..policy import Policy
from ..pool import Block, MemoryPool
from .cuts import Subproblem
from .entropy import most_even_duals
from .oracle import UtilityConstraints
from .series import Context, Level, Series, row_unit


class ExplicitFace:
    """The LP lives from level to level, and loses a column for each row decided."""

    def __init__(
        self,
        rows: Block,
        marginals: Floats,
        offset: Floats,
        context: Context,
        policy: Policy,
        equations: Floats,
    ) -> None:
        self._context, self._policy, self._equations = context, policy, equations
        self._all, self._marginals = rows.values, marginals.copy()
        self._rows = Block(rows.values, rows.counts, np.arange(len(rows)))
        self._offset = offset
        self._program: Program | None = None
        # An orthonormal basis of the ways the point can move, once there are few.
        self._moves: Floats | None = None
        self._measure()
        self._update_moves(equations)

    def _measure(self) -> None:
        totals = self._rows.totals(self._marginals[self._rows.ids])
        self.utilities, self._k = self._offset + totals[:-1], totals[-1]

    def marginals(self, block: Block) -> Floats:
        return self._policy.with_table(self._all, self._marginals)(block.values)

    def maximise(self, series: Series) -> Level:
        rows, context = self._rows, self._context
        if self._program is None or context.careful:
            self._program = context.write_program(rows.values)
        unit, before = row_unit(self._k), self._marginals[rows.ids]
        room = rows.counts / unit
        self._program.bound_columns(
            np.arange(len(rows)), -room * before, room * (1 - before)
        )
        optimum = series.solve(self._program, self.utilities, unit)
        self._marginals[rows.ids] = moved(before, optimum.point[: len(rows)], room)

        duals, width = context.read_duals(optimum)
        gains = rows.counts @ np.maximum(rows.scores(duals), 0)
        most = duals[:-1] @ self._offset + gains - duals[-1] * self._k
        self._measure()
        return Level(self.utilities, duals, width, most)

    def narrow(self, level: Level) -> "ExplicitFace":
        marginals = self._marginals[self._rows.ids]
        scores = self._rows.scores(level.duals)
        decided = (np.abs(scores) > level.width) & (marginals == (scores > 0))
        if self._program is not None:
            self._program.delete(columns=np.flatnonzero(decided))
        if self._moves is not None and decided.any():
            self._moves = self._moves @ _null_space(self._moves[decided])
        self._close(decided)
        return self

    def hold(self, equations: Floats) -> None:
        self._equations = np.vstack([self._equations, equations])
        self._update_moves(equations)

    def mean_values(self) -> Floats:
        totals = self._rows.totals()
        return totals[:-1] / max(totals[-1], 1.0)

    def rescale(self, context: Context) -> None:
        self._context, self._program = context, None

    def _close(self, decided: Mask) -> None:
        closed = self._marginals[self._rows.ids] * decided
        self._offset = self._offset + self._rows.totals(closed)[:-1]
        self._rows = self._rows.take(~decided)
        if self._moves is not None:
            self._moves = self._moves[~decided]
        self._measure()

    def _update_moves(self, equations: Floats) -> None:
        size, scale = len(self._rows), self._context.scale
        if self._moves is None:
            if not len(self._equations) or size > 2 * len(scale) + 50:
                return
            self._moves, equations = _null_space(np.ones((1, size))), self._equations
        weights = equations * scale
        weights /= np.abs(weights).max(axis=1, keepdims=True)
        self._moves = self._moves @ _null_space(weights @ self._effects())

    def _effects(self) -> Floats:
        """Return how each way of moving changes each group's scaled utility."""
        values = scale_columns(self._rows.values, 1 / self._context.scale)
        return as_dense(values.T @ self._moves)

    def constant_groups(self) -> Mask:
        if self._moves is None:
            return self._rows.totals()[:-1] == 0
        sizes = np.minimum(self.mean_values() / self._context.scale, 1)
        return np.abs(self._effects()).max(axis=1, initial=0) <= tol.RANK * sizes

    def most_even(
        self, each: Floats | None = None, sums: Floats | None = None
    ) -> Policy:
        self._program = None
        if self._moves is not None:
            self._close(np.abs(self._moves).max(axis=1, initial=0) <= tol.RANK)
        rows = self._rows
        if 0 < self._k < rows.counts.sum():
            pool = MemoryPool(rows.values, rows.counts)
            duals = most_even_duals(
                Subproblem(pool, self._k, self._offset, self.utilities),
                UtilityConstraints(self._equations, each, sums),
                self._context.scale,
                rows,
                self._context.monitor,
            )
            self._marginals[rows.ids] = Policy(exponent=duals)(rows.values)
        return self._policy.with_table(self._all, self._marginals)


def moved(marginals: Floats, changes: Floats, room: Floats) -> Floats:
    """Apply an LP's changes, so that a row at a bound is exactly there."""
    after = marginals + changes / room
    return np.where(after < 1e-15, 0.0, np.where(after > 1 - 1e-15, 1.0, after))


def _null_space(matrix: Floats) -> Floats:
    # scipy's own measures rank against the largest singular value, which may be noise.
    if not matrix.size:
        return np.eye(matrix.shape[1])
    _, sizes, directions = np.linalg.svd(matrix)
    return directions[np.count_nonzero(sizes > tol.RANK) :].T

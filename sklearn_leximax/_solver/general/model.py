"""The constraints of a program as plain arrays, which any solver can read."""

import copy
from typing import Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..._utils.typing import Floats, Ints, Mask, Matrix
from ..highs import Outcome
from ..tolerances import CHECK, TIE
from .cones import Cones

# An interior-point solver leaves the product of a dual and its slack near 1e-10. A dual
# counts as nonzero only if it is this many times the slack.
_DUAL_OVER_SLACK = 1e4


class Model:
    """A feasible set: bounds on the columns z, and on the rows ``matrix @ z``.

    Some columns may have to be integers, and constraints that are not linear add cones.
    The objective is kept apart, in `Objective`, since it changes at every level.

    A bound that was set at an earlier level's optimum is *held*. It leaves a solver no
    room for rounding error, so solvers see it widened by ``margin``.
    """

    def __init__(self) -> None:
        self.lower, self.upper = np.empty(0), np.empty(0)
        self.integer: Mask = np.empty(0, dtype=bool)
        self.held: Mask = np.empty(0, dtype=bool)  # both bounds get the margin
        self.row_lower, self.row_upper = np.empty(0), np.empty(0)
        self.cones: list[Cones] = []
        self.margin = 0.0  # by how much a solver may miss the floors
        self.utilities: dict[float, Ints] = {}  # the groups' columns, by their scale
        self.matrix = sp.csr_array((0, 0))

    def copy(self) -> Self:
        """Return a model that can be changed without changing this one."""
        twin = copy.copy(self)
        vars(twin).update({name: copy.copy(it) for name, it in vars(self).items()})
        return twin

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The columns' bounds as a solver gets them, with room around the floors."""
        room = self.margin * self.held
        return self.lower - room, self.upper + room

    def inequalities(self) -> tuple[sp.csr_array, Floats]:
        """Return both sides of the rows, as ``rows @ point <= limits``."""
        rows = sp.vstack([self.matrix, -self.matrix], format="csr")
        rows.eliminate_zeros()
        return rows, np.append(self.row_upper, -self.row_lower)

    def add_columns(
        self,
        count: int,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        *,
        integer: ArrayLike = False,
    ) -> Ints:
        """Add columns, and return their positions."""
        first = len(self.lower)
        self.lower = _extend(self.lower, count, lower)
        self.upper = _extend(self.upper, count, upper)
        self.integer = _extend(self.integer, count, integer)
        self.held = _extend(self.held, count, False)
        self.matrix = copy.copy(self.matrix)  # a caller may still hold the old one
        self.matrix.resize(len(self.row_lower), first + count)
        return np.arange(first, first + count)

    def add_rows(
        self,
        *terms: tuple[Matrix, Ints],
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        """Add rows that bound the sum of ``entries @ z[columns]`` over the terms.

        Each term is a pair ``(entries, columns)``, with a row of entries for each new
        row.
        """
        parts = [(sp.coo_array(entries), columns) for entries, columns in terms]
        data = np.concatenate([part.data for part, _ in parts], dtype=np.float64)
        rows = np.concatenate([part.row for part, _ in parts])
        at = np.concatenate([columns[part.col] for part, columns in parts])
        count = parts[0][0].shape[0]
        block = sp.csr_array((data, (rows, at)), shape=(count, len(self.lower)))
        self.matrix = sp.vstack([self.matrix, block], format="csr")
        self.row_lower = _extend(self.row_lower, count, lower)
        self.row_upper = _extend(self.row_upper, count, upper)

    def relaxed(self, point: Floats | None = None) -> Self:
        """Return a copy in which the integer columns are relaxed, or fixed."""
        model = self.copy()
        if point is not None:
            fixed = point[self.integer].round()
            model.lower[self.integer] = model.upper[self.integer] = fixed
        model.integer[:] = False
        return model

    def hold(self, columns: Ints, floors: ArrayLike) -> None:
        """Keep columns at or above floors that an earlier program has reached.

        An upper bound that rounding has left below its floor is raised to it.
        """
        self.lower[columns] = floors
        self.upper[columns] = np.maximum(self.upper[columns], floors)
        self.held[columns] = True

    def keep_optimal(self, solved: Self, outcome: Outcome) -> None:
        """Restrict this model to the optima of ``solved``: itself, or an extension.

        By complementary slackness, every optimum meets a bound with a nonzero dual
        exactly, so those bounds become equations. A floor on the objective would say
        the same in exact arithmetic, but it lets a rounding error at one level buy a
        large gain at the next. Bounds move onto the solver's point, so that its own
        errors cannot leave the model infeasible.
        """
        assert outcome.point is not None
        assert outcome.column_duals is not None
        assert outcome.row_duals is not None
        point, activity = outcome.point, solved.matrix @ outcome.point
        _fix(self.lower, self.upper, point, outcome.column_duals)
        _fix(self.row_lower, self.row_upper, activity, outcome.row_duals)

        # A binding cone is replaced by the ray through the point, which is linear.
        cones, self.cones = self.cones, []
        for batch in cones:
            binding = batch.binding(outcome.column_duals)
            if not binding.all():
                self.cones.append(batch.take(~binding))
            if binding.any():
                rows, pivots = batch.take(binding).rays(point)
                self.add_rows((rows, np.arange(len(point))), lower=0, upper=0)
                # At the tip of a cone the direction is only noise, so fix the point.
                at, tip = point[pivots], abs(point[pivots]) < CHECK
                self.lower[pivots] = np.where(tip, at, np.where(at > 0, 0, -np.inf))
                self.upper[pivots] = np.where(tip, at, np.where(at < 0, 0, np.inf))

    def violation(self, point: Floats) -> float:
        """Return the most by which a point misses a bound, relative to the terms.

        A row is measured against the sum of its terms' sizes, or 1 if that is larger,
        since its rounding error grows with them. Cones and integers are not checked
        here.
        """
        at = np.concatenate([point, self.matrix @ point])
        lower, upper = self._all_bounds()
        missed = np.maximum(lower - at, at - upper)
        size = np.concatenate([abs(point), abs(self.matrix) @ abs(point)])
        return float(np.max(missed / np.maximum(size, 1), initial=0))

    def duality_gap(self, point: Floats, rows: Floats, columns: Floats) -> float:
        """Return the most that any point could gain on this one, given the duals.

        That is the sum, over all bounds, of the dual times the slack. ``rows`` and
        ``columns`` are the duals of each.
        """
        at = np.concatenate([point, self.matrix @ point])
        duals = np.concatenate([columns, rows])
        room = at - np.where(duals > 0, *self._all_bounds())
        # A dual on an infinite bound is rounding error. Weigh it by the point's size.
        room = np.where(np.isfinite(room), room, np.sign(duals) * (1 + abs(at)))
        gaps = duals * room
        for cones in self.cones:  # their duals are trusted to be in the dual cone
            gaps[cones.columns] = abs((duals * at)[cones.columns].mean(axis=1))[:, None]
        return float(gaps.sum())

    def _all_bounds(self) -> tuple[Floats, Floats]:
        """Return the bounds of the columns, followed by those of the rows."""
        lower, upper = self.bounds
        return np.append(lower, self.row_lower), np.append(upper, self.row_upper)


def binds(duals: Floats, slack: Floats) -> Mask:
    """Return which bounds every optimum meets exactly, given their duals and slacks."""
    return (duals > TIE) & (duals > _DUAL_OVER_SLACK * slack) & (slack < CHECK)


def widths(lower: Floats, upper: Floats) -> Floats:
    """Return a scale for each variable: its upper bound if that is in (0, 1), else 1.

    Only variables with a lower bound of 0 get the smaller scale.
    """
    return np.where((lower == 0) & (upper > 0) & (upper < 1), upper, 1)


def _fix(lower: Floats, upper: Floats, at: Floats, duals: Floats) -> None:
    """Fix the binding bounds at the point ``at``, and widen the rest to include it."""
    scale = widths(lower, upper)
    at, duals = at[: len(lower)], duals[: len(lower)] * scale
    fixed = binds(duals, (at - lower) / scale) | binds(-duals, (upper - at) / scale)
    fixed |= lower == upper
    lower[:] = np.where(fixed, at, np.minimum(lower, at))
    upper[:] = np.where(fixed, at, np.maximum(upper, at))


def _extend(array: np.ndarray, count: int, fill: ArrayLike) -> np.ndarray:
    return np.concatenate([array, np.full(count, fill, dtype=array.dtype)])

"""A linear program as plain arrays, which any solver can read."""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..._utils.typing import Floats, Ints, Mask, Matrix
from ..tolerances import CHECK, TIE
from .cones import Cones


@dataclass(frozen=True)
class Result:
    """A solver's best point, if it found one, and its bound on the optimum.

    Only a continuous program has duals. A positive dual presses a row or a column
    against its lower bound, and a negative one against its upper bound.
    """

    point: Floats | None
    bound: float
    finished: bool = True
    row_duals: Floats | None = None
    column_duals: Floats | None = None


class Model:
    """Columns between bounds, some of them whole numbers, and rows between bounds.

    Constraints that are not linear add cones.
    """

    def __init__(self) -> None:
        self.lower, self.upper = np.empty(0), np.empty(0)
        self.whole: Mask = np.empty(0, dtype=bool)
        self.held: Mask = np.empty(0, dtype=bool)  # the lower bound is a floor
        self.row_lower, self.row_upper = np.empty(0), np.empty(0)
        self.cones: list[Cones] = []
        self.margin = 0.0  # by how much a solver may miss the floors
        self.utilities: dict[float, Ints] = {}  # the groups' columns, by their unit
        self._blocks: list[sp.csr_array] = []

    def copy(self) -> Self:
        twin = copy.copy(self)
        vars(twin).update({name: copy.copy(it) for name, it in vars(self).items()})
        return twin

    @property
    def matrix(self) -> sp.csr_array:
        width = len(self.lower)
        if len(self._blocks) != 1 or self._blocks[0].shape[1] != width:
            blocks = [
                sp.csr_array((b.data, b.indices, b.indptr), shape=(b.shape[0], width))
                for b in self._blocks
            ]
            self._blocks = [sp.vstack([sp.csr_array((0, width)), *blocks], "csr")]
        return self._blocks[0]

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
        whole: ArrayLike = False,
    ) -> Ints:
        """Add columns, and return their positions."""
        first = len(self.lower)
        self.lower = _extend(self.lower, count, lower)
        self.upper = _extend(self.upper, count, upper)
        self.whole = _extend(self.whole, count, whole)
        self.held = _extend(self.held, count, False)
        return np.arange(first, first + count)

    def add_rows(
        self,
        *terms: tuple[Matrix, Ints],
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> Ints:
        """Bound the sum of ``entries @ point[columns]`` over the terms."""
        parts = [(sp.coo_array(entries), columns) for entries, columns in terms]
        data = np.concatenate([part.data for part, _ in parts], dtype=np.float64)
        rows = np.concatenate([part.row for part, _ in parts])
        at = np.concatenate([columns[part.col] for part, columns in parts])
        count, first = parts[0][0].shape[0], len(self.row_lower)
        shape = count, len(self.lower)
        self._blocks.append(sp.csr_array((data, (rows, at)), shape=shape))
        self.row_lower = _extend(self.row_lower, count, lower)
        self.row_upper = _extend(self.row_upper, count, upper)
        return np.arange(first, first + count)

    def hold(self, columns: Ints, floors: ArrayLike) -> None:
        """Keep columns at or above floors that an earlier program has reached."""
        self.lower[columns] = floors
        self.upper[columns] = np.maximum(self.upper[columns], floors)
        self.held[columns] = True

    def keep_optimal(self, solved: Self, result: Result) -> None:
        """Fix all that has a dual in ``solved``, which is this model or extends it.

        Every optimum meets those bounds exactly. A floor alone would say the same, but
        it lets a rounding error at one level buy a large gain at the next. Bounds move
        onto the solver's point, so that its own errors cannot leave the model empty.
        """
        assert result.point is not None
        assert result.column_duals is not None
        assert result.row_duals is not None
        point, activity = result.point, solved.matrix @ result.point
        _fix(self.lower, self.upper, point, result.column_duals)
        _fix(self.row_lower, self.row_upper, activity, result.row_duals)

        cones, self.cones = self.cones, []
        for batch in cones:
            binding = batch.bind(result.column_duals)
            if not binding.all():
                self.cones.append(batch.take(~binding))
            if binding.any():
                rows, pivots = batch.take(binding).rays(point)
                self.add_rows((rows, np.arange(len(point))), lower=0, upper=0)
                # At the tip of a cone, the direction is only noise.
                at, tip = point[pivots], abs(point[pivots]) < CHECK
                self.lower[pivots] = np.where(tip, at, np.where(at > 0, 0, -np.inf))
                self.upper[pivots] = np.where(tip, at, np.where(at < 0, 0, np.inf))

    def violation(self, point: Floats) -> float:
        """Return the most by which a bound is missed, as a share of its size."""
        at = np.concatenate([point, self.matrix @ point])
        lower, upper = self._all_bounds()
        missed = np.maximum(lower - at, at - upper)
        size = np.concatenate([abs(point), abs(self.matrix) @ abs(point)])
        return float(np.max(missed / np.maximum(size, 1), initial=0))

    def duality_gap(self, point: Floats, rows: Floats, columns: Floats) -> float:
        """Return the most that any point could gain on this one, given the duals."""
        at = np.concatenate([point, self.matrix @ point])
        duals = np.concatenate([columns, rows])
        room = at - np.where(duals > 0, *self._all_bounds())
        # A dual against no bound is rounding error: charge it at the point's size.
        room = np.where(np.isfinite(room), room, np.sign(duals) * (1 + abs(at)))
        gaps = duals * room
        for (
            cones
        ) in self.cones:  # the solver's word is taken that these duals are valid
            gaps[cones.columns] = abs((duals * at)[cones.columns].mean(axis=1))[:, None]
        return float(gaps.sum())

    def _all_bounds(self) -> tuple[Floats, Floats]:
        lower, upper = self.bounds
        return np.append(lower, self.row_lower), np.append(upper, self.row_upper)


def binds(duals: Floats, slack: Floats) -> Mask:
    """Return which bounds every optimum meets exactly.

    An interior-point solver leaves both dual and slack above zero, so a dual counts
    only where it dwarfs the slack.
    """
    return (duals > TIE) & (duals > 1e4 * slack) & (slack < CHECK)


def widths(lower: Floats, upper: Floats) -> Floats:
    """Return a unit for what lies between bounds: 1, unless it is a sliver from 0."""
    return np.where((lower == 0) & (upper > 0) & (upper < 1), upper, 1)


def _fix(lower: Floats, upper: Floats, at: Floats, duals: Floats) -> None:
    unit = widths(lower, upper)
    at, duals = at[: len(lower)], duals[: len(lower)] * unit
    fixed = binds(duals, (at - lower) / unit) | binds(-duals, (upper - at) / unit)
    fixed |= lower == upper
    lower[:] = np.where(fixed, at, np.minimum(lower, at))
    upper[:] = np.where(fixed, at, np.maximum(upper, at))


def _extend(array: np.ndarray, count: int, fill: ArrayLike) -> np.ndarray:
    return np.concatenate([array, np.full(count, fill, dtype=array.dtype)])

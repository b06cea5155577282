"""What each level maximises, written as columns and rows of a model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..._utils.typing import Floats, Ints
from .instance import Instance
from .model import Model

# HiGHS refuses entries of 1e15. A row worth this many units needs no measurable share.
_MAX_ENTRY = 1e12
_TOWERING = 10


@dataclass(frozen=True)
class Objective:
    """Maximise one column, which stands for the utility ``origin + unit * column``."""

    model: Model
    column: int
    unit: float = 1.0
    origin: float = 0.0

    def to_utility(self, amount: float) -> float:
        return self.origin + self.unit * float(amount)

    def to_column(self, utility: float) -> float:
        return (utility - self.origin) / self.unit

    def hold(self, floor: float) -> None:
        self.model.hold(np.array([self.column]), self.to_column(floor))


def utility_columns(instance: Instance, model: Model, level: int) -> Ints:
    """Return the columns that hold the groups' utilities, in the unit of a level."""
    unit, m = instance.units[level], instance.n_groups
    if unit not in model.utilities:
        # One whole row that lifts a group past these levels' ceilings does all that it
        # can for them. Left any larger, it would do so within the integer tolerance.
        ceiling = instance.ceilings[instance.units == unit].max() / unit
        cap = ceiling + 1 if instance.integer else _MAX_ENTRY
        worth = instance.values.T / unit
        worth.data = np.minimum(worth.data, cap)
        start = np.minimum((instance.problem.baseline - instance.origin) / unit, cap)
        if instance.step:
            worth.data, start = worth.data.round(), start.round()
        # A share of a row cannot be capped so. In a MILP, whose checks would trip on
        # such sizes, the column stops at the ceiling and the utility may exceed it.
        largest = start + worth.max(axis=1).toarray().ravel()
        towers = (largest > _TOWERING * (ceiling + 1)) & model.whole.any()
        upper = np.where(towers, ceiling + 1, np.inf)
        columns = model.add_columns(m, upper=upper, whole=bool(instance.step))
        model.add_rows(
            (_eye(m), columns),
            (-worth, np.arange(len(instance.counts))),
            lower=np.where(towers, -np.inf, start),
            upper=start,
        )
        model.utilities[unit] = columns
    return model.utilities[unit]


def least_of(instance: Instance, model: Model, groups: Ints, level: int) -> Objective:
    """Add the least utility of some groups. The model's last rows are theirs."""
    utilities = utility_columns(instance, model, level)[groups]
    least, count = model.add_columns(1, whole=bool(instance.step)), len(groups)
    model.add_rows((_eye(count), utilities), (-np.ones((count, 1)), least), lower=0)
    return Objective(model, least[0], instance.units[level], instance.origin)


def sum_of_smallest(instance: Instance, model: Model, level: int) -> Objective:
    """Add the sum of the ``level + 1`` smallest utilities.

    The sum of the l smallest u is the most, over t, of ``l t - sum(max(t - u, 0))``.
    """
    m, count, whole = instance.n_groups, level + 1, bool(instance.step)
    if count == 1:
        return least_of(instance, model, np.arange(m), level)
    utilities = utility_columns(instance, model, level)
    if count == m:
        terms = [(np.ones((1, m)), utilities)]
    else:
        cut = model.add_columns(1, whole=whole)
        below = model.add_columns(m, lower=0, whole=whole)
        model.add_rows(
            (_eye(m), below), (_eye(m), utilities), (-np.ones((m, 1)), cut), lower=0
        )
        terms = [(np.array([[count]]), cut), (-np.ones((1, m)), below)]
    column = add_sum(model, *terms, whole=whole)
    return Objective(model, column, instance.units[level], count * instance.origin)


def add_sum(model: Model, *terms: tuple[ArrayLike, Ints], whole: bool = False) -> int:
    """Add a column that equals the sum of the terms, and return its position."""
    column = model.add_columns(1, whole=whole)
    model.add_rows(*terms, (-np.ones((1, 1)), column), lower=0, upper=0)
    return int(column[0])


def hold_groups(instance: Instance, model: Model, floors: Floats) -> None:
    """Give each group a floor of its own."""
    levels = np.searchsorted(instance.ceilings, floors - instance.origin)
    for group, level in enumerate(np.minimum(levels, instance.n_groups - 1)):
        column = utility_columns(instance, model, level)[[group]]
        model.hold(column, (floors[group] - instance.origin) / instance.units[level])


def hold_ranks(instance: Instance, model: Model, floors: Sequence[float]) -> Ints:
    """Give the smallest utility the first floor, the next the second, and so on.

    Return 0/1 columns, a row of m for each floor, which mark the groups that have that
    rank or a higher one. Each mark lifts a group's floor by the rise to that rank.
    """
    m, count = instance.n_groups, len(floors)
    marks = np.empty((0, m), dtype=np.intp)
    rises = np.diff(_heights(instance, floors), prepend=0)
    for level in range(count):
        marks = np.vstack([marks, _add_marks(model, marks)])
        unit = instance.units[level]
        if level == count - 1 or instance.units[level + 1] != unit:
            surplus = model.add_columns(m)
            model.add_rows(
                (_eye(m), utility_columns(instance, model, level)),
                (sp.kron([-rises[: level + 1] / unit], _eye(m)), marks.ravel()),
                (-_eye(m), surplus),
                lower=0,
                upper=0,
            )
            model.hold(surplus, 0.0)
    return marks


def next_rank(instance: Instance, floors: Sequence[float]) -> Objective:
    """Return the objective of the smallest utility that has no floor yet."""
    model, m, level = instance.model(), instance.n_groups, len(floors)
    if level == 0:
        return least_of(instance, model, np.arange(m), level)
    marks = _add_marks(model, hold_ranks(instance, model, floors))
    utilities, unit = utility_columns(instance, model, level), instance.units[level]
    heights, ceiling = (
        _heights(instance, floors) / unit,
        instance.ceilings[level] / unit,
    )
    if instance.step:
        ceiling = round(ceiling)
    ranked = model.add_columns(1, 0, ceiling, whole=bool(instance.step))
    # A marked group reaches `ranked`. Any other is excused by all that it could lack.
    excuse = max(ceiling - heights[0], 0)
    model.add_rows(
        (_eye(m), utilities),
        (-np.ones((m, 1)), ranked),
        (-excuse * _eye(m), marks),
        lower=-excuse,
    )
    # The same holds of the total, which tells the relaxation much more.
    surplus = add_sum(model, (np.ones((1, m)), utilities), ([[level - m]], ranked))
    model.hold(np.array([surplus]), heights.sum())
    return Objective(model, ranked[0], unit, instance.origin)


def _add_marks(model: Model, marks: Ints) -> Ints:
    """Mark all but one of the groups that the last row of ``marks`` has marked."""
    level, m = marks.shape
    new = model.add_columns(m, 0, 1, whole=True)
    model.add_rows((np.ones((1, m)), new), lower=m - level, upper=m - level)
    if level:
        model.add_rows((_eye(m), marks[-1]), (-_eye(m), new), lower=0)
    return new


def _heights(instance: Instance, floors: Sequence[float]) -> Floats:
    """Return how far above the origin each rank must be, given the ranks below it."""
    return np.maximum.accumulate(np.maximum(np.subtract(floors, instance.origin), 0))


def _eye(size: int) -> sp.coo_array:
    return sp.eye_array(size, format="coo")

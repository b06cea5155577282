"""What each level maximises, written as columns and rows of a model.

With u the m utilities, there are three objectives.

- The least utility of some groups: the largest t with ``u[j] >= t`` for each of them.
- The sum of the l smallest utilities: the largest ``l t - sum(d)`` with ``d >= t - u``
  and ``d >= 0``. At the optimum, t is the l-th smallest utility.
- The l-th smallest utility itself: the largest t with ``u[j] >= t`` for m - l + 1
  groups. This is not concave, so 0/1 columns *mark* which groups those are.

Source: W. Ogryczak and T. Śliwiński, "On direct methods for lexicographic min-max
optimization", ICCSA 2006.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..._utils.typing import Floats, Ints
from .instance import Instance
from .model import Model

# HiGHS refuses entries of 1e15. Capping them here moves no marginal noticeably.
_MAX_ENTRY = 1e12
# A group dwarfs a level if a single row is worth this many times the level's ceiling.
_DWARFS = 10


@dataclass(frozen=True)
class Objective:
    """Maximise one column, which stands for the utility ``origin + scale * column``."""

    model: Model
    column: int
    scale: float = 1.0
    origin: float = 0.0

    def to_utility(self, amount: float) -> float:
        return self.origin + self.scale * float(amount)

    def to_column(self, utility: float) -> float:
        return (utility - self.origin) / self.scale

    def hold(self, floor: float) -> None:
        """Keep this objective at or above a utility in all later programs."""
        self.model.hold(np.array([self.column]), self.to_column(floor))


def utility_columns(instance: Instance, model: Model, level: int) -> Ints:
    """Return the columns that hold the groups' utilities, on the scale of a level.

    They are added to the model the first time that their scale is asked for.
    """
    scale, m = instance.scales[level], instance.n_groups
    if scale not in model.utilities:
        # In a cohort, a row that lifts a group past these levels' ceilings can be worth
        # no more to them, so its value is capped. Otherwise a fraction of it, within
        # the solver's tolerance for integers, would be enough.
        ceiling = instance.ceilings[instance.scales == scale].max() / scale
        cap = ceiling + 1 if instance.integer else _MAX_ENTRY
        worth = instance.values.T / scale
        worth.data = np.minimum(worth.data, cap)
        start = np.minimum((instance.problem.baseline - instance.origin) / scale, cap)
        if instance.step:
            worth.data, start = worth.data.round(), start.round()
        # Marginals allow no such cap. In a MILP, whose checks fail on huge columns, the
        # column then stops at the ceiling, and the true utility may be above it.
        largest = start + worth.max(axis=1).toarray().ravel()
        dwarfs = (largest > _DWARFS * (ceiling + 1)) & model.integer.any()
        upper = np.where(dwarfs, ceiling + 1, np.inf)
        columns = model.add_columns(m, upper=upper, integer=bool(instance.step))
        model.add_rows(
            (_eye(m), columns),
            (-worth, np.arange(len(instance.counts))),
            lower=np.where(dwarfs, -np.inf, start),
            upper=start,
        )
        model.utilities[scale] = columns
    return model.utilities[scale]


def least_of(instance: Instance, model: Model, groups: Ints, level: int) -> Objective:
    """Add the least utility of some groups. The last rows added are one for each."""
    utilities = utility_columns(instance, model, level)[groups]
    least, count = model.add_columns(1, integer=bool(instance.step)), len(groups)
    model.add_rows((_eye(count), utilities), (-np.ones((count, 1)), least), lower=0)
    return Objective(model, least[0], instance.scales[level], instance.origin)


def sum_of_smallest(instance: Instance, model: Model, level: int) -> Objective:
    """Add the sum of the ``level + 1`` smallest utilities."""
    m, count, integer = instance.n_groups, level + 1, bool(instance.step)
    if count == 1:
        return least_of(instance, model, np.arange(m), level)
    utilities = utility_columns(instance, model, level)
    if count == m:  # the plain total
        terms = [(np.ones((1, m)), utilities)]
    else:
        cut = model.add_columns(1, integer=integer)
        below = model.add_columns(m, lower=0, integer=integer)
        model.add_rows(
            (_eye(m), below), (_eye(m), utilities), (-np.ones((m, 1)), cut), lower=0
        )
        terms = [(np.array([[count]]), cut), (-np.ones((1, m)), below)]
    column = add_sum(model, *terms, integer=integer)
    return Objective(model, column, instance.scales[level], count * instance.origin)


def add_sum(model: Model, *terms: tuple[ArrayLike, Ints], integer: bool = False) -> int:
    """Add a column that equals the sum of the terms, and return its position."""
    column = model.add_columns(1, integer=integer)
    model.add_rows(*terms, (-np.ones((1, 1)), column), lower=0, upper=0)
    return int(column[0])


def hold_groups(instance: Instance, model: Model, floors: Floats) -> None:
    """Give each group a floor of its own, on the scale that suits that floor."""
    levels = np.searchsorted(instance.ceilings, floors - instance.origin)
    for group, level in enumerate(np.minimum(levels, instance.n_groups - 1)):
        column = utility_columns(instance, model, level)[[group]]
        model.hold(column, (floors[group] - instance.origin) / instance.scales[level])


def hold_ranks(instance: Instance, model: Model, floors: Sequence[float]) -> Ints:
    """Give the smallest utility the first floor, the next the second, and so on.

    Returns the marks: a row of m 0/1 columns for each floor, which are 1 for the groups
    that have that rank or a higher one. With ``rises`` the steps from each floor to the
    next, group j must reach ``rises @ marks[:, j]``. That is the floor of its own rank,
    and needs no big M.
    """
    m, count = instance.n_groups, len(floors)
    marks = np.empty((0, m), dtype=np.intp)
    rises = np.diff(_heights(instance, floors), prepend=0)
    for level in range(count):
        marks = np.vstack([marks, _add_marks(model, marks)])
        scale = instance.scales[level]
        # Write the rows once for each scale, at the last level that uses it.
        if level == count - 1 or instance.scales[level + 1] != scale:
            surplus = model.add_columns(m)
            model.add_rows(
                (_eye(m), utility_columns(instance, model, level)),
                (sp.kron([-rises[: level + 1] / scale], _eye(m)), marks.ravel()),
                (-_eye(m), surplus),
                lower=0,
                upper=0,
            )
            model.hold(surplus, 0.0)
    return marks


def next_rank(instance: Instance, floors: Sequence[float]) -> Objective:
    """Return the smallest utility that has no floor yet, as a new model's objective.

    ``floors`` are those of the ranks below it. Which group takes which rank is left to
    the solver, and may differ from the order at the levels before.
    """
    model, m, level = instance.model(), instance.n_groups, len(floors)
    if level == 0:
        return least_of(instance, model, np.arange(m), level)
    marks = _add_marks(model, hold_ranks(instance, model, floors))
    utilities, scale = utility_columns(instance, model, level), instance.scales[level]
    heights = _heights(instance, floors) / scale
    ceiling = instance.ceilings[level] / scale
    if instance.step:
        ceiling = round(ceiling)
    ranked = model.add_columns(1, 0, ceiling, integer=bool(instance.step))
    # A marked group must reach `ranked`. For the others, a big M lifts that bound.
    big_m = max(ceiling - heights[0], 0)
    model.add_rows(
        (_eye(m), utilities),
        (-np.ones((m, 1)), ranked),
        (-big_m * _eye(m), marks),
        lower=-big_m,
    )
    # This implied bound on the total tightens the relaxation, and halves the time.
    surplus = add_sum(model, (np.ones((1, m)), utilities), ([[level - m]], ranked))
    model.hold(np.array([surplus]), heights.sum())
    return Objective(model, ranked[0], scale, instance.origin)


def _add_marks(model: Model, marks: Ints) -> Ints:
    """Mark all but one of the groups that the last row of ``marks`` has marked."""
    level, m = marks.shape
    new = model.add_columns(m, 0, 1, integer=True)
    model.add_rows((np.ones((1, m)), new), lower=m - level, upper=m - level)
    if level:
        model.add_rows((_eye(m), marks[-1]), (-_eye(m), new), lower=0)
    return new


def _heights(instance: Instance, floors: Sequence[float]) -> Floats:
    """Return how far above the origin each rank must be, given the ranks below it."""
    return np.maximum.accumulate(np.maximum(np.subtract(floors, instance.origin), 0))


def _eye(size: int) -> sp.coo_array:
    return sp.eye_array(size, format="coo")

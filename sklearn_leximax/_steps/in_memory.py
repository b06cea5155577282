"""The backend for data in memory. `backend.Backend` says what each function does."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._data.matrices import as_floats
from .._data.strata import merge_rows
from .._data.tables import as_table, take_rows
from .._utils.typing import Floats, Ints, Mask
from ..rounding import _repaired
from ..rounding._balanced import draw_balanced
from ..rounding._independent import draw_independent
from ..rounding._srinivasan import draw_srinivasan
from .fit.checks import read_positions as read_positions
from .fit.memory import MemoryRows
from .fit.result import Design
from .fit.sketch import read_sketch
from .groups import Grouping
from .groups import build_groups as build_groups
from .groups.quotas import as_fills as as_fills

read_rows = MemoryRows


def check_supported(parameters: Mapping[str, Any]) -> None:
    """Refuse nothing: every parameter works in memory."""


def header_of(table: Any) -> Any:
    return as_table(table, "X")


def with_strata(grouping: Grouping) -> Grouping:
    if grouping.strata is not None:
        return grouping
    values, strata = merge_rows(as_floats(grouping.values))
    return replace(grouping, values=values, strata=strata)


def group_totals(grouping: Grouping, rows: Ints) -> Floats:
    at = rows if grouping.strata is None else grouping.strata[rows]
    return np.bincount(at, minlength=grouping.values.shape[0]) @ grouping.values


def survey(grouping: Grouping) -> tuple[Floats, float]:
    totals = group_totals(grouping, np.arange(grouping.n_rows))
    return totals, float(grouping.values.sum(axis=1).max())


def rows_in(grouping: Grouping, groups: Mask) -> Ints:
    inside = grouping.values @ (1.0 * groups) > 0
    return np.flatnonzero(
        inside if grouping.strata is None else inside[grouping.strata]
    )


def make_draw(method: str, design: Design) -> Callable[[np.random.Generator], Ints]:
    marginals, strata, sketch, certain, _ = design
    if method == "independent":
        return partial(draw_independent, marginals)
    if method == "balanced":
        values = read_sketch(sketch, len(certain))
        return partial(draw_balanced, marginals, values, strata=strata)
    return partial(draw_srinivasan, marginals, strata=strata)


def draw_repaired(design: Design, grouping: Grouping, rng: np.random.Generator) -> Ints:
    values = read_sketch(design.sketch, len(grouping.names))
    return _repaired.draw_repaired(design.marginals, values, rng, design.strata)


def take(
    X: Any, y: Any, rows: Ints, marginals: Any = None, groups: Any = None
) -> tuple[Any, Any]:
    X_subset = take_rows(as_table(X, "X"), rows)
    return X_subset, None if y is None else take_rows(as_table(y, "y"), rows)


def fetch(X: Any, y: Any, rows: Ints, groups: Any = None) -> tuple[Any, Any]:
    return take(X, y, rows)

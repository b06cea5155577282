"""The categories of a column: its labels, or quantile bins of its quantities.

They are learnt from distinct values and their counts alone, and can then code any rows
of that column.
"""

from functools import partial
from itertools import pairwise
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._data.columns import Column, kind_of, sort_order
from ..._utils.typing import Ints
from .diagnose import (
    MAX_LABELS,
    diagnose_labels,
    warn_of_binned_ids,
    warn_of_lookalikes,
    warn_of_many_classes,
)

Kind: TypeAlias = Literal["labels", "quantities", "either", "listed"]
"""What a column's numbers stand for. Only a target can be ``"either"``.

A ``"listed"`` column is one whose values the caller has listed one by one.
"""

N_BINS = 5
"""As in scikit-learn's ``KBinsDiscretizer``."""
MIN_ROWS_PER_CLASS = 3
"""Whole numbers that repeat less, on average, are amounts such as prices."""


class Categories(NamedTuple):
    """The groups that one column makes. The last name is that of its missing values.

    ``values`` holds the label of each category or, if ``binned``, the lowest value of
    each bin but the first.
    """

    names: list[str]
    values: NDArray[Any]
    binned: bool

    @property
    def column(self) -> str:
        return self.names[-1].removesuffix(" is missing")

    def code(self, column: Column) -> Ints:
        """Return each row's category, as a position in ``names``."""
        if self.binned:
            places = np.searchsorted(self.values, column.values, side="right")
        else:
            place_of = {label: place for place, label in enumerate(self.values)}
            places = np.array([place_of[value] for value in column.values], np.intp)
        narrow = np.min_scalar_type(-len(self.names))
        return np.append(places, len(self.names) - 1).astype(narrow).take(column.codes)


def learn_categories(column: Any, counts: Ints, kind: Kind) -> Categories:
    """Decide between labels and bins, for a `Column` or for the tally of one."""
    name, values = column.name, column.values
    if not column.categorical and kind not in ("labels", "listed"):
        if kind_of(values) == "labels":
            diagnose_labels(name, values, counts, partial(needs_bins, kind))
        elif needs_bins(kind, values, counts):
            return cut_into_bins(name, values, counts)
        elif kind == "either":
            warn_of_many_classes(name, values)
    if kind == "labels" and kind_of(values) == "numbers" and not are_whole(values):
        raise ValueError(
            f"Unknown label type: {name!r} is continuous, but a classifier needs "
            "classes. Use a regressor, or turn the target into labels."
        )
    warn_of_lookalikes(name, values[counts > 0])
    return _name_labels(
        name, values if column.categorical else values[sort_order(values)]
    )


def needs_bins(kind: Kind, values: NDArray[Any], counts: Ints) -> bool:
    if len(values) <= MAX_LABELS:
        return False
    if kind == "either" and kind_of(values) == "numbers" and are_whole(values):
        return bool(counts.mean() < MIN_ROWS_PER_CLASS)
    return True


def are_whole(numbers: NDArray[Any]) -> bool:
    floats = numbers.astype(float)
    return bool((np.isfinite(floats) & (floats == np.floor(floats))).all())


def _name_labels(name: str, values: NDArray[Any]) -> Categories:
    texts = [_show(value) for value in values]
    if len(set(texts)) < len(texts):  # such as 1 and "1"
        texts = [
            repr(str(value)) if isinstance(value, str) else text
            for value, text in zip(values, texts, strict=True)
        ]
    names = [f"{name}={text}" for text in texts]
    return Categories([*names, f"{name} is missing"], values, binned=False)


def cut_into_bins(name: str, values: NDArray[Any], counts: Ints) -> Categories:
    """Cut two or more distinct quantities into bins of about as many rows each.

    Each cut goes in the gap between values that is nearest to its quantile. So a
    column that is mostly zeros still parts its zeros from the rest.
    """
    if kind_of(values) == "numbers" and are_whole(values):
        warn_of_binned_ids(name)
    order = sort_order(values)
    rows_below_gap = np.cumsum(counts[order])[:-1]
    quantiles = counts.sum() * np.arange(1, N_BINS) / N_BINS
    gaps = np.unique([np.abs(rows_below_gap - rows).argmin() for rows in quantiles])
    edges = values[order[gaps + 1]]
    texts = list(map(_show_edge, edges, values[order[gaps]]))
    names = [
        f"{name} < {texts[0]}",
        *(f"{low} <= {name} < {high}" for low, high in pairwise(texts)),
        f"{name} >= {texts[-1]}",
    ]
    return Categories([*names, f"{name} is missing"], edges, binned=True)


def _show(value: Any) -> str:
    """Write a value as a person would, with quotes only where spaces would hide."""
    if isinstance(value, str):
        return value if value and value == value.strip() else repr(str(value))
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    if isinstance(value, np.timedelta64):
        return str(value.astype("timedelta64[us]").item())
    if isinstance(value, float | np.floating):
        return str(value).removesuffix(".0")
    return str(value)


def _show_edge(edge: Any, below: Any) -> str:
    """Write the shortest number that parts the rows as ``edge`` does."""
    if isinstance(edge, float | np.floating) and not float(edge).is_integer():
        middle = (float(edge) + float(below)) / 2
        cuts = (float(f"{middle:.{digits}g}") for digits in range(1, 16))
        edge = next((cut for cut in cuts if below < cut <= edge), edge)
    return _show(edge)

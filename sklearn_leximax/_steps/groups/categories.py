"""The categories of a column: its labels, its tags, or quantile bins of its numbers.

They are learnt from a `Tally` of the distinct values, without the rows. That is what
lets a table on Dask have the same categories as in memory: the tallies of its chunks
are added up, and the categories then code one chunk at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._data.columns import MISSING, Column, kind_of, sort_order
from ..._data.tags import Tags
from ..._utils.typing import Ints, Matrix
from .diagnose import (
    MAX_LABELS,
    diagnose_labels,
    warn_of_binned_ids,
    warn_of_lookalikes,
    warn_of_many_classes,
    warn_of_printed_lists,
)

Kind: TypeAlias = Literal["labels", "quantities", "either", "listed"]
"""What a column's numbers stand for. Only a target can be ``"either"``.

A ``"listed"`` column is one whose values the caller has listed one by one.
"""

N_BINS = 5
"""As in scikit-learn's ``KBinsDiscretizer``."""
MIN_ROWS_PER_CLASS = 3
"""Integers that repeat less often, on average, are taken for amounts such as prices."""


@dataclass(frozen=True)
class Tally:
    """A column's distinct values, and how many rows hold each.

    For a target it also has the positions of the rows whose value is ``missing`` or
    ``infinite``. ``error`` is above 0 only on Dask, for a column that has too many
    values to keep them all: see `on_dask.tally`. The other fields are a `Column`'s.
    """

    name: str
    values: NDArray[Any]
    counts: Ints
    categorical: bool = False
    class_names: Sequence[str] | None = None
    has_tags: bool = False
    missing: Sequence[int] | Ints = ()
    infinite: Sequence[int] | Ints = ()
    error: float = 0.0

    @classmethod
    def of(cls, column: Column, is_target: bool = False, start: int = 0) -> Self:
        """Count a column, or a chunk of one whose rows are numbered from ``start``."""
        values, has_tags = column.values, isinstance(column, Tags)
        missing = infinite = np.empty(0, dtype=np.intp)
        if is_target and not has_tags:
            missing = start + np.flatnonzero(column.codes == MISSING)
            if kind_of(values) == "numbers":
                is_infinite = np.append(np.isinf(values.astype(float)), False)
                infinite = start + np.flatnonzero(is_infinite[column.codes])
        known = column.categorical, column.class_names, has_tags
        return cls(column.name, values, column.counts(), *known, missing, infinite)


class Categories(NamedTuple):
    """The ``names`` of the groups that one column makes, before any crossing.

    The last name is for the rows with a missing value, or with no tag. ``values`` holds
    the label of each other category or, if ``binned``, the lowest value of each bin but
    the first. A matrix of values has nothing but the names of its columns.

    Pickles of samplers that were fitted on Dask store these fields as a plain tuple. So
    a new field must come last, and have a default.
    """

    names: list[str]
    values: Any = None
    binned: bool = False
    column: str | None = None
    has_tags: bool = False

    def code(self, column: Column) -> Ints:
        """Return each row's category, as a position in ``names``."""
        if self.binned:
            places = np.searchsorted(self.values, column.values, side="right")
        else:
            place_of = {label: place for place, label in enumerate(self.values)}
            places = np.array([place_of[value] for value in column.values], np.intp)
        narrow = np.min_scalar_type(-len(self.names))
        return np.append(places, len(self.names) - 1).astype(narrow).take(column.codes)

    def mark_tags(self, column: Column) -> Matrix:
        """Return a matrix with a 1 where a row is in a category, for a column of tags.

        A chunk of such a column may hold no list at all, and is then a plain `Column`.
        """
        lengths = getattr(column, "lengths", np.ones(len(column.codes), np.intp))
        codes = np.where(column.codes == MISSING, MISSING, self.code(column))
        tagged = Tags("", self.values, codes, lengths=lengths).indicator()
        untagged = sparse.csr_array(np.diff(tagged.indptr)[:, None] == 0)
        return sparse.hstack([tagged, untagged], format="csr")


def learn_categories(tally: Tally, kind: Kind) -> Categories:
    """Decide between a category for each value and quantile bins.

    A column that would make useless groups is refused, or warned of.
    """
    name, values, counts = tally.name, tally.values, tally.counts
    if tally.error:
        return cut_into_bins(name, values, counts)
    if not (tally.categorical or tally.has_tags or kind in ("labels", "listed")):
        if kind_of(values) == "labels":
            diagnose_labels(name, values, counts, partial(needs_bins, kind))
        elif needs_bins(kind, values, counts):
            return cut_into_bins(name, values, counts)
        elif kind == "either":
            warn_of_many_classes(name, values)
    if kind_of(values) == "numbers" and not are_integers(values):
        if tally.has_tags and len(values) > MAX_LABELS:
            raise ValueError(
                f"{name!r} holds lists of fractions, which look like vectors and not "
                "like tags. For several numeric targets, give a matrix. For groups of "
                "an embedding, give a clusterer."
            )
        if kind == "labels":
            raise ValueError(
                f"Unknown label type: {name!r} is continuous, but a classifier needs "
                "classes. Use a regressor, or turn the target into labels."
            )
    warn_of_lookalikes(name, values[counts > 0])
    warn_of_printed_lists(name, values)
    return _name_labels(tally)


def needs_bins(kind: Kind, values: NDArray[Any], counts: Ints) -> bool:
    """Tell whether numbers or times are too many to make a group of each."""
    if len(values) <= MAX_LABELS:
        return False
    if kind == "either" and kind_of(values) == "numbers" and are_integers(values):
        return bool(counts.mean() < MIN_ROWS_PER_CLASS)
    return True


def are_integers(numbers: NDArray[Any]) -> bool:
    """Tell whether all numbers are integers, even if they are stored as floats."""
    floats = numbers.astype(float)
    return bool((np.isfinite(floats) & (floats == np.floor(floats))).all())


def _name_labels(tally: Tally) -> Categories:
    """Make a category of each value, in sorted order unless an order was declared."""
    name, values = tally.name, tally.values
    if not tally.categorical:
        values = values[sort_order(values)]
    labels: Any = tally.class_names or values
    texts = [_show(label) for label in labels]
    if len(set(texts)) < len(texts):  # such as 1 and "1"
        texts = [
            repr(str(label)) if isinstance(label, str) else text
            for label, text in zip(labels, texts, strict=True)
        ]
    names = [f"{name}={text}" for text in texts]
    names.append(f"{name} is {'empty' if tally.has_tags else 'missing'}")
    return Categories(names, values, column=name, has_tags=tally.has_tags)


def cut_into_bins(name: str, values: NDArray[Any], counts: Ints) -> Categories:
    """Cut two or more distinct quantities into bins of about as many rows each.

    Equal values are never parted: each cut goes between the two neighbouring values
    that are nearest to its quantile. So a column that is mostly zeros still parts its
    zeros from the rest, and has fewer bins.
    """
    if kind_of(values) == "numbers" and are_integers(values):
        warn_of_binned_ids(name)
    order = sort_order(values)
    rows_below_cut = np.cumsum(counts[order])[:-1]
    quantiles = counts.sum() * np.arange(1, N_BINS) / N_BINS
    cuts = np.unique([np.abs(rows_below_cut - rows).argmin() for rows in quantiles])
    edges = values[order[cuts + 1]]
    texts = list(map(_show_edge, edges, values[order[cuts]]))
    names = [
        f"{name} < {texts[0]}",
        *(f"{low} <= {name} < {high}" for low, high in pairwise(texts)),
        f"{name} >= {texts[-1]}",
    ]
    return Categories([*names, f"{name} is missing"], edges, binned=True, column=name)


def _show(value: Any) -> str:
    """Write a value as a person would, with quotes only where spaces would hide."""
    if isinstance(value, str):
        return value if value and value == value.strip() else repr(str(value))
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    if isinstance(value, np.timedelta64):
        coarse = value.astype("timedelta64[us]")  # which Python's timedelta can hold
        is_exact = coarse.astype(value.dtype) == value
        return str(coarse.item() if is_exact else value)
    if isinstance(value, float | np.floating):
        return str(value).removesuffix(".0")
    return str(value)


def _show_edge(edge: Any, below: Any) -> str:
    """Write a bin's lowest value for its name, with as few digits as possible.

    Any number above the previous value, ``below``, and up to ``edge`` parts the rows in
    the same way. So 0.5 stands for an edge of 0.5127 that follows 0.4981.
    """
    if isinstance(edge, float | np.floating) and not float(edge).is_integer():
        middle = (float(edge) + float(below)) / 2
        cuts = (float(f"{middle:.{digits}g}") for digits in range(1, 16))
        edge = next((cut for cut in cuts if below < cut <= edge), edge)
    return _show(edge)

"""A column of lists, read as a set of tags for each row or as a vector for each row."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from .._utils.typing import Floats, Ints, Matrix
from .columns import MISSING, Column, as_list, kind_of, read_column
from .tables import as_plain, count_columns, is_arrow_column, is_from

_LISTS = (list, set, np.ndarray)
"""What makes a column one of lists. A column of nothing but tuples or frozen sets is
one of labels, since those can be hashed, as the keys of a pandas groupby are."""


@dataclass(frozen=True, kw_only=True)
class Tags(Column):
    """The items of all rows' lists, one after another, as one long column.

    Row ``i`` has the next ``lengths[i]`` of the ``codes``.
    """

    lengths: Ints

    def indicator(self) -> Matrix:
        """Return a CSR matrix with a 1 where a row has a tag, however often."""
        known = self.codes != MISSING
        rows = np.repeat(np.arange(len(self.lengths)), self.lengths)
        flags = np.ones(np.count_nonzero(known), dtype=bool)
        shape = len(self.lengths), len(self.values)
        entries = flags, (rows[known], self.codes[known])
        return sparse.csr_array(entries, shape=shape).astype(np.float64)


def _is_list(entry: Any) -> bool:
    """Tell an entry that holds items, in a column that is known to be one of lists."""
    if isinstance(entry, np.ndarray):
        return entry.ndim > 0
    return isinstance(entry, (*_LISTS, tuple, frozenset))


def may_hold_lists(entries: Any) -> bool:
    """Tell by its type alone whether a column could hold lists."""
    if is_arrow_column(entries := as_plain(entries)):
        from . import arrow

        return arrow.is_list(entries)
    dtype = getattr(entries, "dtype", np.dtype(object))
    if is_from("polars", dtype, "List", "Array", "Object"):
        return True
    is_object = isinstance(dtype, np.dtype) and dtype.kind == "O"
    return is_object and count_columns(entries) is None


def unnest(entries: Any) -> tuple[Ints, Any] | None:
    """Return the length of each row's list, and the items of all lists as one column.

    This is for the list types of Arrow and polars. Any other column gives None.
    """
    if is_arrow_column(entries):
        from . import arrow

        return arrow.flatten_lists(entries) if arrow.is_list(entries) else None
    if not is_from("polars", getattr(entries, "dtype", None), "List"):
        return None
    lengths = entries.list.len().fill_null(0).to_numpy().astype(np.intp)
    return lengths, entries.filter(lengths > 0).explode()


def read_tags(name: str, entries: Any) -> Tags | None:
    """Return the sorted tags of a column of lists, or None for any other column.

    A missing list has no tags, and a bare label among lists is a list of one.
    """
    if not may_hold_lists(entries := as_plain(entries)):
        return None
    if typed := unnest(entries):
        lengths, items = typed
    else:
        rows = as_list(entries)
        if not any(issubclass(kind, _LISTS) for kind in set(map(type, rows))):
            return None
        rows = [row if _is_list(row) else [row] for row in rows]
        lengths = np.fromiter(map(len, rows), np.intp, len(rows))
        items = list(chain.from_iterable(rows))
    column = read_column(name, items).sorted()
    return Tags(name, column.values, column.codes, lengths=lengths)


def read_vectors(entries: Any) -> Floats | None:
    """Return a column of equally long lists of numbers as a matrix, or else None.

    A row without numbers becomes a row of NaN.
    """
    tags = read_tags("y", entries)
    if tags is None or not len(tags.values):
        return None
    if tags.values.dtype != bool and kind_of(tags.values) != "numbers":
        return None
    rows = np.repeat(np.arange(len(tags.lengths)), tags.lengths)
    filled = np.bincount(rows, tags.codes != MISSING, len(tags.lengths)) > 0
    if np.ptp(tags.lengths[filled]):
        return None
    numbers = np.append(tags.values.astype(np.float64), np.nan)[tags.codes]
    vectors = np.full((len(filled), tags.lengths[filled][0]), np.nan)
    vectors[filled] = numbers[filled[rows]].reshape(-1, vectors.shape[1])
    return vectors

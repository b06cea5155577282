"""Multi-label targets, which give a row any number of labels.

They come as an *indicator matrix* of 0 and 1 with a column for each label, as a column
that holds the rows of such a matrix, or as a column of tags.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._data.fields import read_field
from ..._data.matrices import as_floats, entries_of, read_matrix
from ..._data.tables import column_names, count_columns, flatten, series_name
from ..._data.tags import Tags, may_hold_lists, read_vectors
from ..._utils.typing import Ints, Matrix
from .categories import Tally, learn_categories


class LabelMatrix(NamedTuple):
    """A multi-label target as a CSR matrix of 0 and 1, with a column for each label."""

    indicator: Matrix
    names: list[str]  # as in the names of groups: "tags=python", or "y3"
    labels: list[Any]  # the tags themselves, or the columns' names or positions


class Flags(NamedTuple):
    """What a chunk of an indicator matrix holds."""

    n_labels: int
    has_ones: bool
    missing: Ints  # the rows that hold NaN, as positions in the whole table


def read_multilabel(y: Any) -> LabelMatrix | None:
    """Return a target in memory as an indicator matrix, or None if it is not one.

    A missing value reads as 0, and a row without tags as a row of zeros.
    """
    if (flags := find_flags(y, 0)) and flags.has_ones:
        labels = name_flags(y, flags.n_labels)
        indicator = without_nan(read_values(y))
        own = column_names(y) if count_columns(y) == len(labels) else None
        return LabelMatrix(indicator, labels, own or list(range(len(labels))))
    if not may_hold_lists(flatten(y)):
        return None
    name = (column_names(y) or [series_name(y)])[0]
    tags = read_field("y" if name in (None, "") else str(name), y, 0)
    if not isinstance(tags, Tags):
        return None
    names = learn_categories(Tally.of(tags), "listed").names[:-1]
    return LabelMatrix(tags.indicator(), names, tags.values.tolist())


def may_be_flags(y: Any) -> bool:
    """Tell by shape and type alone whether a target could be an indicator matrix."""
    return (count_columns(y) or 1) > 1 or may_hold_lists(flatten(y))


def find_flags(chunk: Any, start: int) -> Flags | None:
    """Describe a chunk of an indicator matrix, or return None if it is not one.

    It must have two or more columns, of nothing but 0, 1 and NaN. ``start`` is the
    position of its first row in the whole table.
    """
    if not may_be_flags(chunk):
        return None
    try:
        matrix = read_values(chunk)
    except (TypeError, ValueError):
        return None
    entries = entries_of(matrix)
    n_ones, unknown = np.count_nonzero(entries == 1), np.isnan(entries)
    n_unknown = np.count_nonzero(unknown)
    if matrix.shape[1] < 2 or np.count_nonzero(entries) > n_ones + n_unknown:
        return None
    missing = np.flatnonzero(np.isnan(matrix.sum(axis=1)) if n_unknown else [])
    return Flags(matrix.shape[1], bool(n_ones), start + missing)


def name_flags(y: Any, n_labels: int) -> list[str]:
    """Name the labels after the columns of y, or else y0, y1 and so on."""
    names = column_names(y) if count_columns(y) == n_labels else None
    return list(map(str, names or (f"y{j}" for j in range(n_labels))))


class NotNumbersError(TypeError):
    """A table that should be a matrix holds something other than numbers."""


def read_values(chunk: Any) -> Matrix:
    """Return a table of numbers, or a column of equally long lists, as a matrix.

    It holds floats or booleans. If it is sparse, it stores no zero.
    """
    if (vectors := read_vectors(flatten(chunk))) is not None:
        return vectors
    try:
        values = read_matrix(chunk)
    except (TypeError, ValueError) as error:
        raise NotNumbersError(str(error)) from error
    if sparse.issparse(values):
        values = values.astype(float)  # a copy
        values.eliminate_zeros()
    return values if values.dtype.kind in "bf" else as_floats(values)


def without_nan(flags: Matrix) -> Matrix:
    """Return a copy in CSR format, with 0 for NaN."""
    flags = sparse.csr_array(flags, dtype=np.float64, copy=True)
    np.nan_to_num(flags.data, copy=False)
    flags.eliminate_zeros()
    return flags

"""The columns and matrices that ``groups``, ``sensitive_features`` and ``y`` give.

A *source* is one table that makes groups. It is of one of two kinds. Either some of its
columns hold labels, tags or quantities, whose categories are yet to be learnt. Or it is
a matrix that already says what each row is worth to each group.
"""

import reprlib
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Number
from typing import Any, Self, TypeVar

import numpy as np
from scipy import sparse

from ..._data.columns import Column
from ..._data.fields import read_field
from ..._data.matrices import Fault, entries_of, find_fault
from ..._data.tables import (
    as_table,
    check_length,
    column_names,
    count_columns,
    count_rows,
    is_dask,
    is_dict,
    is_table,
    series_name,
)
from ..._utils.typing import Ints, Matrix
from ..._utils.warn import warn
from .argument import Field, WithTarget, is_computed, refuse_uncallable
from .diagnose import MAX_LABELS
from .learners import Labels, fit_learner, is_learner
from .target import NotNumbersError, find_flags, may_be_flags, name_flags, read_values

T = TypeVar("T")


@dataclass(frozen=True)
class SourceTable:
    """A table that is read in chunks of rows. In memory it is its own only chunk.

    ``meta`` shows the table's type and columns. Here it is the table itself. In the
    subclass for Dask, `ChunkedTable`, it has hardly any rows.
    """

    meta: Any

    @property
    def n_rows(self) -> int:
        return count_rows(self.meta)

    def scan(self, visit: Callable[[Any, int], T]) -> list[T]:
        """Call ``visit`` with each chunk and the position of the chunk's first row."""
        return [visit(self.meta, 0)]

    def align(self, given: Any, argument: str) -> "SourceTable":
        """Return another table in the same chunks. It must have as many rows."""
        check_length(given := as_table(given, argument), self.n_rows, argument)
        return SourceTable(given)


@dataclass(frozen=True)
class Source:
    """The ``fields`` of a table, which are the columns of a matrix if ``is_matrix``."""

    table: Any  # a `SourceTable`
    fields: list[Field]
    is_matrix: bool = False
    is_target: bool = False
    missing: Sequence[int] | Ints = ()  # the rows of a multi-label matrix with NaN

    @cached_property
    def parts(self) -> list[Any]:
        """The columns, or the one matrix, of a source in memory."""
        return read_source(self.table.meta, None if self.is_matrix else self.fields)

    def without(self, names: Collection[str]) -> Self:
        """Leave out the columns of these names, unless they are targets or values."""
        if self.is_matrix or self.is_target:
            return self
        return replace(self, fields=[it for it in self.fields if it.name not in names])


def read_source(chunk: Any, fields: Sequence[Field] | None) -> list[Column | Matrix]:
    """Return these fields of a source's chunk or, given None, its one matrix."""
    if fields is None:
        return [read_values(chunk)]
    if isinstance(chunk, Labels):
        return [chunk[field.position] for field in fields]
    return [read_field(name, chunk, position, path) for name, position, path in fields]


def find_sources(
    groups: Any,
    X: Any,
    y: Any,
    sensitive_features: Any,
    table: SourceTable,
    argument: str,
) -> list[Source]:
    """Return all sources but the named columns of X, with the target last.

    ``table`` has the rows of X, to which the others are matched by position.
    """
    sources = [_computed(groups, X, y, table, argument)] if is_computed(groups) else []
    if is_dict(sensitive_features):
        for name, entries in sensitive_features.items():
            own = table.align(_one_column(entries), f"sensitive_features[{name!r}]")
            if count_columns(own.meta) not in (None, 1):
                raise TypeError(
                    f"{name!r} must hold one label or number for each row; got the "
                    f"shape {np.shape(own.meta)}. Give each column its own name."
                )
            sources.append(Source(own, [Field(str(name), 0)]))
    elif sensitive_features is not None:
        own = table.align(sensitive_features, "sensitive_features")
        sources.append(_all_columns(own, "sensitive_features", "sensitive_feature"))
    if y is not None:
        sources.append(_target(table.align(y, "y")))
    return sources


def _one_column(entries: Any) -> Any:
    """Return a list of equally long lists of tags as an array of objects.

    As a plain list it would be taken for a table with a column for each item. Lists of
    numbers are such a table, and anything else is returned as it is too.
    """
    if isinstance(entries, list) and (count_columns(entries) or 1) > 1:
        is_tags = isinstance(entries[0], list) and not isinstance(entries[0][0], Number)
        return np.fromiter(entries, object, len(entries)) if is_tags else entries
    return entries


def _numbered(names: Sequence[Any]) -> list[Field]:
    """Return a field for each name, at the positions 0, 1 and so on."""
    return [Field(str(name), position) for position, name in enumerate(names)]


def _all_columns(table: SourceTable, argument: str, stem: str) -> Source:
    """Take each column of a table. One without a name is called after ``stem``."""
    meta, n_columns = table.meta, count_columns(table.meta)
    if len(getattr(meta, "shape", ())) > 2:
        raise ValueError(
            f"{argument} must have one or two dimensions; got shape {meta.shape}."
        )
    if n_columns is None:
        name = series_name(meta)
        return Source(table, _numbered([stem if name in (None, "") else name]))
    default = [stem] if n_columns == 1 else [f"{stem}{j}" for j in range(n_columns)]
    return Source(table, _numbered(column_names(meta) or default))


def _target(table: SourceTable) -> Source:
    """Return the source for y: an indicator matrix if it is one, and else its columns.

    It is one if all chunks hold only 0, 1 and NaN, in as many columns, and some a 1.
    """
    source = replace(_all_columns(table, "y", "y"), is_target=True)
    found = table.scan(find_flags) if may_be_flags(table.meta) else [None]
    chunks = [flags for flags in found if flags]
    widths = {flags.n_labels for flags in chunks}
    has_ones = any(flags.has_ones for flags in chunks)
    if len(chunks) < len(found) or len(widths) > 1 or not has_ones:
        return source
    fields = _numbered(name_flags(table.meta, widths.pop()))
    missing = np.concatenate([flags.missing for flags in chunks])
    return replace(source, fields=fields, is_matrix=True, missing=missing)


def given_target(groups: Any, y: Any) -> Any:
    """Bind y to a function or a transformer that is given as ``groups``.

    This is for callers that pass no y to `build_groups`, because the target is not to
    make groups of its own. The function must still be called with it.
    """
    return WithTarget(groups, y) if is_computed(groups) else groups


def _computed(groups: Any, X: Any, y: Any, rows: SourceTable, argument: str) -> Source:
    """Call a function, a transformer or a clusterer, and return its result as a source.

    One column is read as labels, and a matrix as values. ``rows`` has the rows of X.
    """
    if isinstance(groups, WithTarget):
        groups, y = groups
        refuse_uncallable(groups, argument)
    learnt, what = is_learner(groups), f"The result of {argument}"
    if learnt and is_dask(X):
        raise ValueError(
            "A clusterer as groups needs all rows in one place, so it cannot be used "
            "on Dask. Fit it on a sample, and pass its labels as sensitive_features."
        )
    result, names = fit_learner(groups, X, y) if learnt else (groups(X, y), None)
    if isinstance(result, Labels):
        rows.align(result[0].codes, what)
        return Source(SourceTable(result), _numbered([one.name for one in result]))
    if not (is_dask(result) or is_table(result)) or getattr(result, "ndim", 1) > 2:
        raise TypeError(
            f"{what} must be a matrix of values (rows by groups), or one label for "
            f"each row; got {reprlib.repr(result)}."
        )
    table = rows.align(_one_column(result), what)
    m = count_columns(table.meta)
    if m is None or (m == 1 and _is_one_of_labels(table, what)):
        return _all_columns(table, what, names[0] if names else "group")
    names = column_names(table.meta) or names or [f"group{j}" for j in range(m)]
    may_be_codes = _check_values(table, names, argument)
    of_x: Any = getattr(X, "columns", ()) if is_dask(X) else column_names(X) or ()
    if may_be_codes and not learnt and set(names) <= set(of_x):
        warn(
            f"The integers in {names!r:.200} are read as values, so rows with large "
            f"ones are favoured. If they are codes, give these names as {argument}. "
            "If values are meant, return an array."
        )
    return Source(table, _numbered(names), is_matrix=True)


def _check_values(table: SourceTable, names: list[Any], argument: str) -> bool:
    """Refuse a matrix that is not of finite numbers from 0, or is all zeros.

    Returns whether it holds only small integers, which may be codes of labels.
    """
    try:
        faults, largest, are_integers = zip(*table.scan(_inspect), strict=True)
    except NotNumbersError as error:
        raise TypeError(
            f"The result of {argument} has two dimensions, so it must hold numbers "
            f"({error}). One-hot encode its labels, or name their columns as "
            f"{argument}."
        ) from error
    for row, column, value in filter(None, faults):
        raise ValueError(
            f"{argument} must give finite values that are not negative; got "
            f"{value} at row {row} for {str(names[column])!r}."
        )
    if not any(largest):
        raise ValueError(f"{argument} gave only zeros, so no row belongs to any group.")
    return all(are_integers) and 1 < max(largest) <= MAX_LABELS


def _is_one_of_labels(table: SourceTable, what: str) -> bool:
    """Tell whether a matrix of one column holds labels, as a flat column would.

    Otherwise it holds the values of one group. That is so if it is sparse, or if it has
    fractions and is valid as values.
    """
    if sparse.issparse(table.meta):
        return False
    try:
        faults, _, are_integers = zip(*table.scan(_inspect), strict=True)
    except NotNumbersError:
        return True
    if any(faults) or all(are_integers):
        return True
    warn(
        f"{what} is one column with fractions, and is read as the values of one "
        "group, so rows with large ones are favoured. For quantile bins return it "
        "flat, as X['age'] is. If values are meant, return a sparse matrix."
    )
    return False


def _inspect(chunk: Any, start: int) -> tuple[Fault | None, float, bool]:
    """Return a chunk's first bad value, its largest, and whether all are integers."""
    values = read_values(chunk)
    entries = entries_of(values)
    are_integers = entries.dtype == bool or bool((entries == np.floor(entries)).all())
    return find_fault(values, start), entries.max(initial=0), are_integers

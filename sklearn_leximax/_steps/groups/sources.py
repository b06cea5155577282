"""The columns and matrices that ``groups``, ``sensitive_features`` and ``y`` give."""

import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np
from scipy import sparse

from ..._data.columns import Column, read_column
from ..._data.matrices import Fault, as_floats, entries_of, find_fault, read_matrix
from ..._data.tables import (
    column_names,
    count_columns,
    is_dask,
    is_dict,
    is_table,
    take_column,
)
from ..._utils.typing import Matrix
from ..._utils.warn import warn
from .argument import WithTarget, is_computed, refuse_uncallable
from .diagnose import MAX_LABELS
from .learners import Labels, fit_learner, is_learner

T = TypeVar("T")

_RESULT = "The result of groups"


class Chunked(Protocol):
    """A table in memory or on Dask. ``meta`` is in memory, and has its columns."""

    @property
    def meta(self) -> Any: ...

    def scan(self, visit: Callable[[Any, int], T]) -> list[T]:
        """Visit each chunk that has rows, with the position of its first."""


@dataclass(frozen=True)
class Source:
    """Columns of labels or quantities at ``positions``, or else a matrix of values."""

    table: Any  # `Chunked`
    positions: list[int] | None
    names: list[str]
    is_target: bool = False


def find_sources(
    groups: Any,
    X: Any,
    y: Any,
    sensitive_features: Any,
    n_rows: int,
    named: tuple[Chunked, list[int], list[str]],
    align: Callable[[Any, str], Chunked],
) -> list[Source]:
    """Return the sources, the target last.

    ``named`` has the columns that `find_columns` found. ``align`` takes a table and its
    argument's name, and matches its rows to those of X.
    """
    if n_rows == 0:
        raise ValueError("X has no rows, so there is nothing to put in groups.")
    sources = [Source(*named)] if named[1] else []
    if is_computed(groups):
        sources.append(_computed(groups, X, y, align))

    argument = "sensitive_features"
    if is_dict(sensitive_features):
        for name, entries in sensitive_features.items():
            table = align(entries, f"{argument}[{name!r}]")
            if count_columns(table.meta) not in (None, 1):
                raise TypeError(
                    f"{name!r} must hold one label or number for each row; got the "
                    f"shape {np.shape(table.meta)}. Give each column its own name."
                )
            sources.append(Source(table, [0], [str(name)]))
    elif sensitive_features is not None:
        table = align(sensitive_features, argument)
        sources.append(_all_columns(table, argument, "sensitive_feature"))
    if y is not None:
        sources.append(_target(align(y, "y")))
    return sources


def read_source(
    chunk: Any, positions: list[int] | None, names: list[str]
) -> list[Column | Matrix]:
    """Return the columns of a source's chunk, or else its one matrix."""
    if positions is None:
        return [_read_values(chunk)]
    if isinstance(chunk, Labels):
        return [chunk[j] for j in positions]
    return [
        read_column(name, take_column(chunk, j))
        for j, name in zip(positions, names, strict=True)
    ]


def _all_columns(
    table: Chunked, argument: str, stem: str, is_target: bool = False
) -> Source:
    """Take and name each column of a table of one or two dimensions."""
    meta, n_columns = table.meta, count_columns(table.meta)
    if len(getattr(meta, "shape", ())) > 2:
        raise ValueError(
            f"{argument} must have one or two dimensions; got shape {meta.shape}."
        )
    if n_columns is None:
        name = getattr(meta, "name", None)
        names = [stem if name in (None, "") else name]
    else:
        default = [stem] if n_columns == 1 else [f"{stem}{j}" for j in range(n_columns)]
        names = column_names(meta) or default
    return Source(table, list(range(len(names))), list(map(str, names)), is_target)


def _target(table: Chunked) -> Source:
    """Take the labels of a multi-label target, or else each of its columns."""
    source = _all_columns(table, "y", "y", is_target=True)
    if len(source.names) > 1 and max(table.scan(_count_flags)) == 1:
        return Source(table, None, source.names, is_target=True)
    return source


def _count_flags(chunk: Any, start: int) -> int:
    """Return 0 for nothing but zeros, 1 for zeros and ones, and 2 for anything else."""
    try:
        entries = entries_of(read_matrix(chunk))
    except (TypeError, ValueError):
        return 2
    n_set = np.count_nonzero(entries)
    return int(n_set > 0) if n_set == np.count_nonzero(entries == 1) else 2


def given_target(groups: Any, y: Any) -> Any:
    """Let a function or a transformer see a target that is to make no groups itself."""
    return WithTarget(groups, y) if is_computed(groups) else groups


def _computed(
    groups: Any, X: Any, y: Any, align: Callable[[Any, str], Chunked]
) -> Source:
    """Take what a function, a transformer or a clusterer gives: labels, or values."""
    if isinstance(groups, WithTarget):
        groups, y = groups
        refuse_uncallable(groups)
    if is_learner(groups) and is_dask(X):
        raise ValueError(
            "A clusterer as groups needs all rows in one place, so it cannot be used "
            "on Dask. Fit it on a sample, and pass its labels as sensitive_features."
        )
    learnt = is_learner(groups)
    result, names = fit_learner(groups, X, y) if learnt else (groups(X, y), None)
    if isinstance(result, Labels):
        align(result[0].codes, _RESULT)
        return Source(result, list(range(len(result))), [one.name for one in result])
    if not (is_dask(result) or is_table(result)) or getattr(result, "ndim", 1) > 2:
        raise TypeError(
            f"{_RESULT} must be a matrix of values (rows by groups), or one label for "
            f"each row; got {reprlib.repr(result)}."
        )
    table = align(result, _RESULT)
    m = count_columns(table.meta)
    if m is None or (m == 1 and _is_one_of_labels(table)):
        return _all_columns(table, _RESULT, names[0] if names else "group")
    names = column_names(table.meta) or names or [f"group{j}" for j in range(m)]
    faults, largest, whole = zip(*table.scan(_inspect), strict=True)
    for row, column, value in filter(None, faults):
        raise ValueError(
            "groups must give finite values that are not negative; got "
            f"{value} at row {row} for {str(names[column])!r}."
        )
    if not any(largest):
        raise ValueError("groups gave only zeros, so no row belongs to any group.")
    of_x: Any = getattr(X, "columns", ()) if is_dask(X) else column_names(X) or ()
    are_of_x = not learnt and set(names) <= set(of_x)
    if are_of_x and all(whole) and 1 < max(largest) <= MAX_LABELS:
        warn(
            f"The whole numbers in {names!r:.200} are read as values, so rows with "
            "large ones are favoured. If they are codes, give these names as groups. "
            "If values are meant, return an array."
        )
    return Source(table, None, list(map(str, names)))


def _is_one_of_labels(table: Chunked) -> bool:
    """Read one column as a flat one, unless it is sparse or may be values."""
    if sparse.issparse(table.meta):
        return False
    try:
        faults, _, whole = zip(*table.scan(_inspect), strict=True)
    except TypeError:  # it holds no numbers
        return True
    if any(faults) or all(whole):
        return True
    warn(
        f"{_RESULT} is one column with fractions, and is read as the values of one "
        "group, so rows with large ones are favoured. For quantile bins return it "
        "flat, as X['age'] is. If values are meant, return a sparse matrix."
    )
    return False


def _inspect(chunk: Any, start: int) -> tuple[Fault | None, float, bool]:
    """Return the first bad value, the largest, and whether all are whole numbers."""
    values = _read_values(chunk)
    entries = entries_of(values)
    whole = entries.dtype == bool or bool((entries == np.floor(entries)).all())
    return find_fault(values, start), entries.max(initial=0), whole


def _read_values(chunk: Any) -> Matrix:
    """Return floats or flags. If they are sparse, no zero is stored."""
    try:
        values = read_matrix(chunk)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{_RESULT} has two dimensions, so it must hold numbers ({error}). "
            "One-hot encode its labels, or name their columns as groups."
        ) from error
    if sparse.issparse(values):
        values = values.astype(float)  # a copy
        values.eliminate_zeros()
    return values if values.dtype.kind in "bf" else as_floats(values)

"""The steps from a table in memory to its groups, in order."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from scipy import sparse

from ..._data.columns import Column
from ..._data.tables import (
    as_table,
    check_length,
    column_names,
    count_columns,
    count_rows,
)
from ..._utils.parameters import is_int
from .argument import find_columns
from .categories import Kind, learn_categories
from .crossing import Grouping, cross_groups, encode, refuse_no_groups
from .diagnose import find_missing, refuse_missing
from .sources import Source, find_sources, read_source

T = TypeVar("T")


@dataclass(frozen=True)
class _Whole:
    """A table in memory, as its own only chunk."""

    meta: Any

    def scan(self, visit: Callable[[Any, int], T]) -> list[T]:
        return [visit(self.meta, 0)]


def build_groups(
    groups: Any,
    X: Any,
    y: Any,
    sensitive_features: Any,
    *,
    cross: str,
    target_kind: Kind,
    without: Collection[Any] = (),
    listed: Collection[Any] = (),
) -> Grouping:
    """Find the groups of a table, as ``LeximaxSampler`` documents them.

    The columns that ``without`` names make none. Those in ``listed`` make a group of
    each value, even if ``groups`` leaves them out.
    """
    X, y = as_table(X, "X"), None if y is None else as_table(y, "y")
    n_rows = count_rows(X)
    listed = [name_of(key, X) for key in listed]
    named, align = (_Whole(X), *columns_of(groups, X, listed)), partial(_align, n_rows)
    sources = find_sources(groups, X, y, sensitive_features, n_rows, named, align)
    categories: list[tuple[Any, ...]] = []
    parts, n_features = [], 0
    for source in _drop_columns(sources, [name_of(key, X) for key in without]):
        for part in read_source(source.table.meta, source.positions, source.names):
            if source.is_target and source.positions is None:
                part = sparse.csr_array(part, dtype=float)
            parts.append(part)
            n_features += not source.is_target
            if not isinstance(part, Column):
                categories.append((source.names,))
                continue
            if source.is_target:
                refuse_missing(part.name, *find_missing(part))
            kind = kind_for(source, part.name, target_kind, listed)
            categories.append(learn_categories(part, part.counts(), kind))

    coded, strata = encode(parts, categories, n_rows)
    grouping = cross_groups(coded, categories, n_features, cross)
    refuse_no_groups(grouping.names, cross)
    return replace(grouping, strata=strata)


def columns_of(
    groups: Any, X: Any, listed: Collection[str]
) -> tuple[list[int], list[str]]:
    """Return the positions and names of the columns of X that make groups."""
    at, names = find_columns(groups, X)
    if listed:
        for j, name in enumerate(_names_in(X)):
            if name in listed and j not in at:
                at, names = [*at, j], [*names, name]
    return at, names


def kind_for(
    source: Source, name: str, target_kind: Kind, listed: Collection[str]
) -> Kind:
    if name in listed or (source.is_target and "y" in listed):
        return "listed"
    return target_kind if source.is_target else "quantities"


def read_named_column(
    argument: str, key: Any, X: Any, sensitive_features: Any
) -> Column:
    """Return the column of X, or else of ``sensitive_features``, that a rule names."""
    n_rows = count_rows(X := as_table(X, "X"))
    names = _names_in(X)
    named, align = (_Whole(X), list(range(len(names))), names), partial(_align, n_rows)
    sources = find_sources(None, X, None, sensitive_features, n_rows, named, align)
    name = name_of(key, X)
    for source in sources:
        if name in source.names:
            position = (source.positions or [])[source.names.index(name)]
            return read_source(source.table.meta, [position], [name])[0]
    known = [name for source in sources for name in source.names]
    raise ValueError(
        f"{argument} names {key!r}, which is not a column of X or of "
        f"sensitive_features. Those are {known!r:.300}."
    )


def name_of(key: Any, X: Any) -> str:
    """Return what groups call the column that has this name, or this position in X."""
    names = _names_in(X) if is_int(key) else []
    return names[key] if names and -len(names) <= key < len(names) else str(key)


def _names_in(X: Any) -> list[str]:
    default = (f"x{j}" for j in range(count_columns(X) or 0))
    return list(map(str, column_names(X) or default))


def _align(n_rows: int, table: Any, argument: str) -> _Whole:
    check_length(table := as_table(table, argument), n_rows, argument)
    return _Whole(table)


def _drop_columns(sources: Sequence[Source], names: Collection[str]) -> list[Source]:
    kept = []
    for source in sources:
        if source.positions is None or source.is_target:
            kept.append(source)
        elif at := [j for j, name in enumerate(source.names) if name not in names]:
            positions = [source.positions[j] for j in at]
            kept.append(Source(source.table, positions, [source.names[j] for j in at]))
    return kept

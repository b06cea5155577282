"""The steps from a table in memory to its groups, in order."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from scipy import sparse

from .._data.columns import Column
from .._data.tables import as_table, check_length, count_rows
from .categories import Kind, learn_categories
from .crossing import Grouping, cross_sources, encode, refuse_no_groups
from .sources import find_columns, find_gaps, find_sources, read_source, refuse_gaps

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
) -> Grouping:
    """Find the groups of a table, as ``LeximaxSampler`` documents them."""
    X, y = as_table(X, "X"), None if y is None else as_table(y, "y")
    n_rows = count_rows(X)

    def align(table: Any, argument: str) -> _Whole:
        check_length(table := as_table(table, argument), n_rows, argument)
        return _Whole(table)

    named = _Whole(X), *find_columns(groups, X)
    categories: list[tuple[Any, ...]] = []
    parts, n_features = [], 0
    for source in find_sources(groups, X, y, sensitive_features, n_rows, named, align):
        for part in read_source(source.table.meta, source.positions, source.names):
            if source.is_target and source.positions is None:
                part = sparse.csr_array(part, dtype=float)
            parts.append(part)
            n_features += not source.is_target
            if not isinstance(part, Column):
                categories.append((source.names,))
                continue
            if source.is_target:
                refuse_gaps(part.name, *find_gaps(part))
            kind = target_kind if source.is_target else "quantities"
            categories.append(learn_categories(part, part.counts(), kind))

    coded, strata = encode(parts, categories, n_rows)
    values, names = cross_sources(coded, categories, n_features, cross)
    refuse_no_groups(names, cross)
    return Grouping(values, strata, names)

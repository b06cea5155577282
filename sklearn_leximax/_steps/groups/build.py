"""The steps from a table to its groups, in order.

1. Find the *sources*: the columns of X that ``groups`` names or the matrix that it
   computes, the columns of ``sensitive_features``, and the target.
2. Count the distinct values of each column, and learn its *categories* from the counts:
   one for each label or tag, or else five quantile bins.
3. Code each row by its categories, and cross the columns into groups.

Only the reading differs between memory and Dask. It is the job of a `Reader`.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ..._data.columns import Column
from ..._data.fields import field_names, has_field, read_field, take_field
from ..._data.tables import as_table, count_columns
from ..._data.tags import Tags
from ..._utils.typing import Ints
from .argument import Field, Header, find_fields, name_of
from .categories import Categories, Kind, Tally, learn_categories
from .crossing import Grouping, cross_groups, encode
from .diagnose import refuse_missing
from .sources import Source, SourceTable, find_sources


class Reader:
    """Reads the sources of a table in memory. `on_dask` has one that reads chunks."""

    def __init__(self, X: Any) -> None:
        self.X = self.header = as_table(X, "X")

    def open(self, fields: list[Field]) -> tuple[SourceTable, list[Field]]:
        """Return a table with these fields of X, and where they are in that table."""
        return SourceTable(self.X), fields

    def tally(self, source: Source) -> list[Tally]:
        """Count the values of each column of a source."""
        return [Tally.of(column, source.is_target) for column in source.parts]

    def cross(
        self,
        table: Any,
        sources: Sequence[Source],
        categories: Sequence[Categories],
        n_features: int,
        cross: str,
    ) -> Grouping:
        """Code the rows of all sources, and cross their categories into groups."""
        parts = [part for source in sources for part in source.parts]
        coded, strata = encode(parts, categories, table.n_rows)
        grouping = cross_groups(coded, categories, n_features, cross)
        return replace(grouping, strata=strata)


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
    excluded: Callable[[int], Ints] | None = None,
    argument: str = "groups",
    read_with: type[Reader] = Reader,
) -> Grouping:
    """Find the groups of a table, and what each row is worth to each.

    Parameters
    ----------
    groups, X, y, sensitive_features, cross
        As ``LeximaxSampler`` documents them.
    target_kind : Kind
        Whether numbers in ``y`` are known to be labels or quantities.
    without : collection of names or positions
        Columns that make no groups, because a rule such as ``max_per`` names them.
    listed : collection of names or positions
        Columns that make a group of each value, even if ``groups`` leaves them out,
        because the caller has listed a share for each.
    excluded : function, optional
        Given the number of rows, returns the positions of those that cannot be drawn.
        These may lack a target, and then belong to no class.
    argument : str
        What the caller knows ``groups`` as, for error messages.
    read_with : type
        The `Reader` for X.
    """
    reader = read_with(X)
    listed = [name_of(key, reader.header) for key in listed]
    named = _open_named(reader, groups, listed, argument)
    table = named.table
    if table.n_rows == 0:
        raise ValueError("X has no rows, so there is nothing to put in groups.")
    found = find_sources(groups, reader.X, y, sensitive_features, table, argument)
    ruled = {name_of(key, reader.header) for key in without}
    sources = [source.without(ruled) for source in (named, *found)]
    sources = [source for source in sources if source.fields]

    # Finding the excluded rows may take a pass, so it waits until a target is missing.
    may_lack = cache(partial(excluded or (lambda n: np.empty(0, int)), table.n_rows))
    categories: list[Categories] = []
    n_features = 0
    for source in sources:
        if source.is_matrix:
            refuse_missing("y", source.missing, (), may_lack)
            categories.append(Categories([field.name for field in source.fields]))
        for tally in [] if source.is_matrix else reader.tally(source):
            refuse_missing(tally.name, tally.missing, tally.infinite, may_lack)
            kind: Kind = target_kind if source.is_target else "quantities"
            if tally.name in listed or (source.is_target and "y" in listed):
                kind = "listed"
            categories.append(learn_categories(tally, kind))
        if not source.is_target:
            n_features = len(categories)

    grouping = reader.cross(table, sources, categories, n_features, cross)
    if not len(grouping.names):
        raise ValueError(
            f"With cross={cross!r} every group is empty: no row that {argument} gives "
            "a value has a label in y. Try cross='none'."
        )
    return grouping


def _open_named(
    reader: Reader, groups: Any, listed: Collection[str], argument: str
) -> Source:
    """Return the source for the fields of X that ``groups`` or ``listed`` names.

    A listed name need not be in X: it may be a sensitive feature, or the target.
    """
    required = find_fields(groups, reader.header, argument)
    optional = filter(None, map(Header(reader.header).find_by_name, listed))
    table, fields = reader.open(list(dict.fromkeys([*required, *optional])))
    found = [field for field in fields if _exists(field, table)]
    for field in fields[: len(required)]:
        if table.n_rows and field not in found:  # an empty table has its own error
            _refuse_field(field, table, argument)
    return Source(table, found)


def _exists(field: Field, table: SourceTable) -> bool:
    """Tell whether any chunk has a nested field. A plain column is known to exist."""
    _, at, path = field
    return not path or any(table.scan(lambda chunk, _: has_field(chunk, at, path)))


def _refuse_field(field: Field, table: SourceTable, argument: str) -> None:
    """Say that no record has this field, and which fields they do have."""
    known = max(
        table.scan(lambda chunk, _: field_names(chunk, field.position)), key=len
    )
    if not known and count_columns(table.meta) is None:
        Header(table.meta).refuse(field.name, argument)
    column = field.name.removesuffix(field.path).removesuffix(".")
    raise ValueError(
        f"{argument} names {field.name!r}, but no row of "
        f"{repr(column) if column else 'X'} has the field {field.path!r}. "
        + (
            f"Its fields include {known!r:.300}."
            if known
            else "It holds no records. Parse JSON text first. Dask turns dicts into "
            "text, unless its option 'dataframe.convert-string' is False."
        )
    )


def take_columns(keys: Any, X: Any, argument: str) -> dict[str, Any]:
    """Return the columns and fields of X that ``keys`` names, each by its name."""
    fields = _open_named(reader := Reader(X), keys, (), argument).fields
    return {name: take_field(reader.X, at, path) for name, at, path in fields}


def read_named_column(
    argument: str, key: Any, X: Any, sensitive_features: Any
) -> Column:
    """Return the column of X, or else of ``sensitive_features``, that a rule names.

    ``argument`` is the rule, such as "max_per". It needs one value for each row, so
    tags are refused.
    """
    table, (name, position, path) = _locate(argument, key, X, sensitive_features)
    if isinstance(column := read_field(name, table, position, path), Tags):
        raise TypeError(
            f"{argument} names {key!r}, which holds lists, but it needs one value "
            "for each row. Make a column of one value, such as each list's first."
        )
    return column


def find_named_column(argument: str, key: Any, X: Any, sensitive_features: Any) -> Any:
    """Return the column of `read_named_column` as it is stored, not factorised."""
    table, field = _locate(argument, key, X, sensitive_features)
    return take_field(table, field.position, field.path)


def _locate(
    argument: str, key: Any, X: Any, sensitive_features: Any
) -> tuple[Any, Field]:
    """Return the table that has the column which a rule names, and its place there."""
    X = as_table(X, "X")
    name = name_of(key, X)
    others = find_sources(None, X, None, sensitive_features, SourceTable(X), argument)
    places = [(X, Header(X).find_by_name(name))]
    places += [(it.table.meta, field) for it in others for field in it.fields]
    for table, field in places:
        if field is None or field.name != name:
            continue
        if not field.path or has_field(table, field.position, field.path):
            return table, field
    known = [*(Header(X).names or ()), *(f.name for _, f in places[1:] if f)]
    raise ValueError(
        f"{argument} names {key!r}, which is not a column of X or of "
        f"sensitive_features, nor a field inside a column of X. The columns are "
        f"{known!r:.300}."
    )

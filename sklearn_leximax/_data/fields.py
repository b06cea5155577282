"""Reading a column that an argument names, or a field nested inside one.

``"meta.source"`` is the field ``source`` of the records in the column ``meta``. We call
the part after the column's name its *path*. Records may be Arrow or polars structs,
Arrow maps, JSON values or Python dicts, to any depth. A path that leads through a list
of records gives one flat list of their fields, which is then a set of tags.

A table of one dimension, such as a list of dicts, is a single column of records. There
the whole name is a path.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from . import hugging_face
from .columns import MISSING, Column, as_list, read_column
from .tables import (
    as_plain,
    count_rows,
    is_arrow_column,
    is_from,
    is_hugging_face,
    take_column,
    take_rows,
)
from .tags import read_tags, unnest

_ABSENT = object()  # unlike None, which is what a field with a missing value holds
_FIRST_ROWS = 100  # which nearly always show what fields there are


def split_path(path: str, names: Container[Any]) -> tuple[str, str]:
    """Split a dotted path into the longest of the names that starts it, and the rest.

    So a real column called "meta.source" wins over a field of "meta". If none of the
    names starts the path, the first part is "".

    >>> split_path("meta.source.site", ["meta", "text"])
    ('meta', 'source.site')
    """
    name = path
    while name and name not in names:
        name = name.rpartition(".")[0]
    return name, path[len(name) + 1 :]


def take_field(table: Any, position: int, path: str = "") -> Any:
    """Return the entries of a column, or of a field in it.

    Rows that lack the field have a missing value, even if they all do: this table may
    be one chunk of many. `has_field` is there to catch a misspelt name.
    """
    entries, rows = _stored(table, position)
    if path and (entries := _descend(entries, path)) is None:
        return [None] * count_rows(table)
    return entries if rows is None else take_rows(entries, rows)


def read_field(name: str, table: Any, position: int, path: str = "") -> Column:
    """Return a column or a field in it, factorised. Lists come back as `Tags`."""
    entries = take_field(table, position, path)
    try:
        column = read_column(name, entries)
    except TypeError:  # as lists do, which cannot be hashed
        if (tags := read_tags(name, entries)) is None:
            raise
        column = tags
    if not is_hugging_face(table):
        return column
    return _name_classes(column, hugging_face.feature_of(table, position), path)


def has_field(table: Any, position: int, path: str) -> bool:
    """Tell whether the records of a column declare this field, or any one holds it."""
    entries = _stored(table, position)[0]
    parts = _first_rows(entries), entries
    return any(_descend(part, path) is not None for part in parts)


def field_names(table: Any, position: int) -> list[Any]:
    """Return the fields of a column's first records, for an error message."""
    entries = as_plain(_first_rows(_stored(table, position)[0]))
    entries = as_plain(lists[1]) if (lists := unnest(entries)) else entries
    fields = _struct_fields(entries)
    records = [fields] if fields else _flat(_as_records(entries))
    return list({name: 0 for one in records if isinstance(one, dict) for name in one})


def _stored(table: Any, position: int) -> tuple[Any, Any]:
    """Return a column, and the positions of the rows to take from it, or None for all.

    Only a shuffled or filtered Dataset has such positions. The caller takes those rows
    after it has picked a field, so that a record's other fields are never copied.
    """
    if is_hugging_face(table):
        return hugging_face.stored_column(table, position)
    entries = take_column(table, position)
    if isinstance(entries, list) and entries is not table:
        entries = np.fromiter(entries, object)  # or equally long lists pass for a table
    return entries, None


def _first_rows(entries: Any) -> Any:
    """Return the start of a column, by position even if it has a pandas index."""
    return getattr(entries, "iloc", entries)[:_FIRST_ROWS]


def _descend(entries: Any, path: str) -> Any:
    """Return the field at this path as a column, or None if no record has it.

    Arrow and polars store each field apart. As long as the path leads through their
    structs and lists, the other fields, which may hold long texts, are not read.
    """
    entries = as_plain(entries)
    if (fields := _struct_fields(entries)) is not None:
        name, rest = split_path(path, fields)
        return _descend(fields[name], rest) if name and rest else fields.get(name)
    if lists := unnest(entries):
        lengths, records = lists
        if (field := _descend(records, path)) is None:
            return None
        values = iter(as_list(field))
        return np.fromiter((_flat(islice(values, n)) for n in lengths), object)
    found = [_look_up(record, path) for record in _as_records(entries)]
    if all(value is _ABSENT for value in found):
        return None
    return np.fromiter((None if it is _ABSENT else it for it in found), object)


def _struct_fields(entries: Any) -> dict[str, Any] | None:
    """Return the fields of a column of structs, whose type declares them."""
    if is_arrow_column(entries):
        from . import arrow

        return arrow.struct_fields(entries)
    if is_from("polars", getattr(entries, "dtype", None), "Struct"):
        return {name: entries.struct.field(name) for name in entries.struct.fields}
    return None


def _as_records(entries: Any) -> list[Any]:
    """Return a column's entries, or none if its Arrow type cannot hold records."""
    is_flat = is_arrow_column(entries) and not entries.type.num_fields
    return [] if is_flat else as_list(entries)


def _is_list(value: Any) -> bool:
    """Tell a list. pandas holds those that it got from Arrow as arrays."""
    return isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _flat(values: Iterable[Any]) -> list[Any]:
    """Join the fields of several records, each a value or a list, into one list."""
    return [item for it in values for item in (it if _is_list(it) else [it])]


def _look_up(record: Any, path: str) -> Any:
    """Return the value at a path in one Python record, or else `_ABSENT`."""
    if _is_list(record):
        if not all(isinstance(item, tuple) and len(item) == 2 for item in record):
            found = [_look_up(item, path) for item in record]
            found = [value for value in found if value is not _ABSENT]
            return _flat(found) if found else _ABSENT
        record = dict(record)  # Arrow hands over a map as a list of pairs
    if not isinstance(record, dict | Mapping):  # testing for a dict first is faster
        return _ABSENT
    name, rest = split_path(path, record)
    value = record.get(name, _ABSENT)
    return _look_up(value, rest) if rest else value


def _name_classes(column: Column, feature: Any, path: str) -> Column:
    """Give a Dataset's column the names of its classes, if it is a ``ClassLabel``.

    The values stay the stored integers, since a model and a metric see those. Hugging
    Face marks a row without a label by -1, which becomes a missing value.
    """
    while hasattr(feature, "feature"):  # a list, whose items are what matters
        feature = feature.feature
    if path and isinstance(feature, Mapping):
        name, rest = split_path(path, feature)
        return _name_classes(column, feature.get(name), rest)
    names: Sequence[str] | None = getattr(feature, "names", None)
    if not names:
        return column
    classes = np.maximum(column.values.astype(np.intp), MISSING)
    codes, values = np.append(classes, MISSING)[column.codes], np.arange(len(names))
    return replace(
        column, values=values, codes=codes, categorical=True, class_names=names
    )

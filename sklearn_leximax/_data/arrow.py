"""Taking and reading Arrow data of any type.

Arrow can store one kind of value in several layouts, and pyarrow's compute functions
cover only some of them. For example, polars exports its text as ``string_view``, from
which pyarrow cannot take rows. The functions here go by way of a common layout. Rows
that are taken come back in the caller's own types.
"""

import json
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .._utils.typing import Ints

_VIEWS = {"string_view": pa.large_string(), "binary_view": pa.large_binary()}
_LISTS = (
    pa.ListType,
    pa.LargeListType,
    pa.FixedSizeListType,
    pa.ListViewType,
    pa.LargeListViewType,
)


def take(data: Any, rows: Ints) -> Any:
    """Return these rows of a table, a record batch or a column, in the same types."""
    with suppress(pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return data.take(rows)
    if isinstance(data, pa.Table | pa.RecordBatch):
        columns = [take(column, rows) for column in data.columns]
        return type(data).from_arrays(columns, schema=data.schema)
    if isinstance(data.type, pa.BaseExtensionType):
        return data.type.wrap_array(take(_storage(data), rows))
    if (common := _without_views(data.type)) != data.type:
        with suppress(pa.ArrowNotImplementedError):
            return take(data.cast(common), rows).cast(data.type)
    # Slicing is slow, but works for every type. It also serves a column of over 2 GB
    # of text, whose chunks `take` fails to join.
    slices = [data.slice(row, 1) for row in rows.tolist()] or [data.slice(0, 0)]
    if isinstance(data, pa.Array):
        return pa.concat_arrays(slices)
    chunks = [chunk for piece in slices for chunk in piece.chunks]
    taken = pa.chunked_array(chunks, data.type)
    with suppress(pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return pa.chunked_array([pa.concat_arrays(chunks)])
    return taken


def _without_views(kind: Any) -> Any:
    """Return the type with each view of text or bytes made ordinary, at any depth.

    Extension types stay, since some versions of pyarrow garble views in a cast to one.
    """
    inner = [kind.field(j) for j in range(kind.num_fields)]
    inner = [field.with_type(_without_views(field.type)) for field in inner]
    if pa.types.is_struct(kind):
        return pa.struct(inner)
    if pa.types.is_map(kind):
        return pa.map_(*inner[0].type)
    if pa.types.is_large_list(kind):
        return pa.large_list(inner[0])
    if pa.types.is_list(kind) or pa.types.is_fixed_size_list(kind):
        return pa.list_(inner[0], getattr(kind, "list_size", -1))
    return _VIEWS.get(str(kind), kind)


def _storage(column: Any) -> Any:
    """Return what a column of an extension type stores."""
    if isinstance(column, pa.Array):
        return column.storage
    return pa.chunked_array(
        list(map(_storage, column.chunks)), column.type.storage_type
    )


def decode(column: Any) -> Any:
    """Return a column as a chunked array in a layout that pyarrow can compute with.

    Values that Arrow only stores, and cannot interpret, come back in another container:
    pandas' periods and intervals as a series, and JSON parsed into an array of objects.
    Hugging Face stores a column as JSON if its rows differ in their fields or types.
    """
    if not isinstance(column, pa.ChunkedArray):
        column = pa.array(column) if hasattr(column, "dtype") else column
        column = pa.chunked_array(getattr(column, "chunks", [column]), column.type)
    kind = column.type
    extension = getattr(kind, "extension_name", None)
    if extension == "arrow.json":
        return np.fromiter(map(_parse_json, column.to_pylist()), object)
    if extension in ("pandas.period", "pandas.interval"):
        return column.to_pandas()
    if extension not in (None, "arrow.uuid"):  # a UUID reads better than its bytes
        return decode(_storage(column))
    if pa.types.is_run_end_encoded(kind):
        chunks = list(map(_expand_runs, column.chunks))
        return decode(pa.chunked_array(chunks, kind.value_type))
    if pa.types.is_float16(kind):
        return column.cast(pa.float32())
    return column.cast(_VIEWS[str(kind)]) if str(kind) in _VIEWS else column


def _parse_json(text: Any) -> Any:
    """Return the value that a text spells. A null, or what is not JSON, stays."""
    try:
        return json.loads(text)
    except (TypeError, ValueError):
        return text


def _expand_runs(chunk: Any) -> Any:
    """Return a run-end encoded array with each value repeated for all its rows."""
    rows = chunk.offset + np.arange(len(chunk))
    return take(chunk.values, np.searchsorted(chunk.run_ends, rows, side="right"))


def factorize(column: Any) -> tuple[NDArray[Any], Ints]:
    """Return the values of a decoded column, and each row's position among them.

    A null has the position -1. The values may still repeat or include NaN, so the
    caller factorises them once more, which is cheap because they are usually few.
    """
    kind = column.type
    if pa.types.is_nested(kind):
        raise TypeError(f"its type is {kind}")
    try:
        chunks = pc.dictionary_encode(column).chunks if len(column) else []
    except pa.ArrowNotImplementedError:
        chunks = []
    if not chunks:
        return np.fromiter(to_list(column), object), np.arange(len(column))
    indices = pa.chunked_array([chunk.indices for chunk in chunks]).cast(pa.int64())
    if not pa.types.is_dictionary(kind):  # the chunks that we encode share a dictionary
        distinct, places = chunks[-1].dictionary, indices.fill_null(-1).to_numpy()
        if _fits_numpy(kind):
            return distinct.to_numpy(zero_copy_only=False), places
        return np.fromiter(to_list(pa.chunked_array([distinct])), object), places
    # In a column that came encoded, each chunk has its own dictionary. We join them,
    # and shift each chunk's indices to where its dictionary now starts.
    dictionaries = [chunk.dictionary for chunk in chunks]
    starts = np.cumsum([0, *map(len, dictionaries[:-1])])
    places = pc.add(indices, np.repeat(starts, list(map(len, chunks))))
    distinct = np.fromiter(to_list(pa.chunked_array(dictionaries)), object)
    return distinct, places.fill_null(-1).to_numpy()


def _fits_numpy(kind: Any) -> bool:
    """Tell the types that numpy holds with nothing lost. It has no time zones."""
    is_time = pa.types.is_timestamp(kind) and not kind.tz
    is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind)
    return is_number or is_time or pa.types.is_duration(kind) or kind == pa.bool_()


def to_list(column: Any) -> list[Any]:
    """Return a column's values as Python objects.

    Python's dates end with the year 9999, and its times at microseconds. numpy's dates
    and text stand in for such values, but not inside lists and records.
    """
    kind = column.type
    if pa.types.is_time64(kind) and kind.unit == "ns":  # `to_pylist` would round these
        return column.cast(pa.string()).to_pylist()
    try:
        return column.to_pylist()
    except (OverflowError, ValueError) as error:
        if not pa.types.is_temporal(kind):
            raise TypeError(f"Python cannot hold its values: {error}") from error
        return list(column.to_numpy())


def is_list(column: Any) -> bool:
    """Tell a column of lists. Arrow counts a map as one, but we read it as a record."""
    return isinstance(column.type, _LISTS) and not pa.types.is_map(column.type)


def flatten_lists(column: Any) -> tuple[Ints, Any]:
    """Return the length of each row's list, and all their items in one column."""
    lengths = pc.list_value_length(column).fill_null(0).to_numpy()
    return lengths, pc.list_flatten(column.cast(_without_views(column.type)))


def struct_fields(column: Any) -> dict[str, Any] | None:
    """Return the fields of a column of structs by name, without copying their data."""
    if not pa.types.is_struct(column.type):
        return None
    names = (field.name for field in column.type)
    return dict(zip(names, column.flatten(), strict=True))


def as_dictionary(codes: Any, n_classes: int) -> Any:
    """Declare integer codes to be labels. A negative one becomes null."""
    known = pc.if_else(pc.less(codes, 0), None, codes).combine_chunks()
    classes = pa.array(range(n_classes), codes.type)
    return pa.chunked_array(
        [pa.DictionaryArray.from_arrays(known, classes, ordered=True)]
    )

"""The one path that values take between formats: through typed Arrow columns.

Parquet is read and written as Arrow. Each text format has one function into Arrow and
one out of it, so no code knows about a pair of formats:

==========  ===========  ===========
format      into Arrow   out of it
==========  ===========  ===========
CSV, TSV    `from_text`  `as_text`
JSON Lines  `from_json`  `as_python`
==========  ===========  ===========

A value gets a type only if that type holds it exactly, and otherwise stays text.
"""

import json
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from decimal import Decimal
from functools import partial
from itertools import chain, islice
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._utils.warn import warn

BOOLEAN = r"^(?i:true|false)$"
NESTED = r"^[\[{]"
"""The start of a list or a record that is written as JSON."""
INTEGER = r"^(0|-?[1-9]\d*)$"
DECIMAL = r"^-?((0|[1-9]\d*)\.\d+|0|[1-9]\d{0,14})([eE][-+]?\d{1,3})?$|^(?i:-?inf|nan)$"
"""Numbers as programs write them. Codes such as 007 and +33123 do not match."""
THOUSANDS = r"^[-+]?[1-9]\d{0,2}\.\d{3}$"
"""A number such as 1.234, which is over a thousand where commas are decimal marks."""


class NoTextError(ValueError):
    """A column holds values that text cannot express. The message says which."""


def from_text(name: str, cells: Any, decimal: str | None = ".") -> Any:
    """Return CSV cells as booleans, numbers, lists or records, if no value changes.

    Otherwise the whole column stays text. It also does if two different cells, such as
    the versions 3.1 and 3.10, would become one value. ``name`` is the column's, and
    ``decimal`` is the decimal mark, or None if it is in doubt.
    """
    texts = without_blanks(cells)
    if _all_match(texts, NESTED):
        typed = from_json(list(parse_json(texts)))
        # Writing them again shows any digit that was lost, or any key that was added.
        old, new = (pc.replace_substring(as_text(c), " ", "") for c in (texts, typed))
        is_same = old.to_pylist() == new.to_pylist()
        return typed if is_same and pa.types.is_nested(typed.type) else cells
    spellings = texts.drop_null().unique()
    if may_be_thousands(spellings, decimal) or not (kind := _exact_type(spellings)):
        return cells
    values = spellings.cast(kind).cast(pa.string())  # as text, -0.0 differs from 0.0
    if len(values.unique()) == len(spellings):
        return texts.cast(kind)
    first = pc.index_in(values, values).to_numpy()
    later = np.argmax(first != np.arange(len(first)))
    warn(
        f"the column {name!r} stays text, since {spellings[first[later]]} and "
        f"{spellings[later]} would become one value."
    )
    return cells


def _exact_type(texts: pa.Array) -> pa.DataType | None:
    """Return the boolean or numeric type that holds all these cells, if any does."""
    if _all_match(texts, BOOLEAN):
        return pa.bool_()
    if _all_match(texts, INTEGER):
        for kind in pa.int64(), pa.uint64():
            with suppress(pa.ArrowInvalid):
                return texts.cast(kind).type
    elif _all_match(texts, DECIMAL):
        # A float holds any 15 digits, unless the exponent is extreme.
        long = texts.filter(pc.match_substring_regex(texts, r".{16}|[eE].{3}"))
        if all(map(_fits_float, long.to_pylist())):
            return pa.float64()
    return None


def parse_json(cells: Any) -> Any:
    """Return an array of the JSON value in each CSV cell, or None where it has none."""

    def parse(text: str) -> Any:
        with suppress(ValueError, RecursionError):
            return json.loads(text)

    return np.fromiter(_map(parse, cells.to_pylist()), object)


def without_blanks(cells: Any) -> Any:
    """Trim the cells of a column of numbers, and make the empty ones and NA missing."""
    texts = pc.ascii_trim_whitespace(cells)
    return pc.if_else(pc.is_in(texts, pa.array(["", "NA"])), None, texts)


def may_be_thousands(texts: Any, decimal: str | None) -> bool:
    """Tell whether the points in these numbers may be other than decimal points."""
    if decimal == ".":
        return False
    dotted = texts.filter(pc.match_substring(texts, "."))
    return len(dotted) > 0 and (decimal == "," or _all_match(dotted, THOUSANDS))


def _all_match(texts: Any, pattern: str) -> bool:
    """Tell whether there is a text, and all that are not missing match."""
    return bool(pc.all(pc.match_substring_regex(texts, pattern)).as_py())


def _fits_float(text: str) -> bool:
    """Tell whether a number's float gives its digits back, shortest or in full."""
    number, exact = float(text), Decimal(text)
    in_full = f"{number:.{len(exact.as_tuple().digits) - 1}e}"
    return exact in (Decimal(repr(number)), Decimal(in_full))


def from_json(
    values: list[Any], on_mixed: Callable[[list[Any]], None] | None = None
) -> pa.Array:
    """Return JSON values as one Arrow column, with a type for each nested field.

    Values that share no type become text, and ``on_mixed`` is called with them.
    Arrow's own inference is used only on one kind of value, since it turns true into
    1.0 beside a float, and gives up on a whole column over one nested field.
    """
    kinds = set(map(type, values)) - {type(None)}
    if kinds in ({dict}, {list}):
        missing = pa.array([value is None for value in values])
        if kinds == {list}:
            offsets = np.cumsum([0, *(len(value or ()) for value in values)])
            items = from_json(list(chain.from_iterable(filter(None, values))), on_mixed)
            return pa.ListArray.from_arrays(offsets, items, mask=missing)
        if keys := list(dict.fromkeys(chain.from_iterable(filter(None, values)))):
            inner = ([(value or {}).get(key) for value in values] for key in keys)
            fields = [from_json(field, on_mixed) for field in inner]
            return pa.StructArray.from_arrays(fields, map(_valid, keys), mask=missing)
    elif len(kinds) <= 1 or kinds == {int, float}:
        for kind in [None, pa.uint64()] if kinds == {int} else [None]:
            with suppress(pa.ArrowInvalid, OverflowError, UnicodeError):
                return pa.array(values, kind)
    if on_mixed:
        on_mixed(values)
    return _texts_of(values)


def as_python(column: Any, strict: bool = True) -> list[Any]:
    """Return any Arrow column as values that JSON can hold.

    Dates, times, decimals and the like become their exact text, since Python's own
    classes stop at microseconds and at the year 9999. Bytes are decoded if they are
    UTF-8, as the strings of older writers are. What has no text is refused if
    ``strict``, and otherwise gets a stand-in that only tells values apart.
    """
    if isinstance(column, pa.ChunkedArray):
        return [one for chunk in column.chunks for one in as_python(chunk, strict)]
    kind, types = column.type, pa.types
    extension = getattr(kind, "extension_name", None)
    if types.is_dictionary(kind):
        return as_python(column.dictionary_decode(), strict)
    if extension == "arrow.uuid":
        return _map(lambda data: str(UUID(bytes=data)), column.storage.to_pylist())
    if extension == "arrow.bool8":
        return _map(bool, column.storage.to_pylist())
    if extension == "pandas.period" or types.is_duration(kind):
        return [None if one is pd.NaT else str(one) for one in column.to_pandas()]
    if extension:
        return as_python(column.storage, strict)
    if types.is_nested(kind):
        return _nested_as_python(column, partial(as_python, strict=strict))
    if types.is_float32(kind):  # by its shortest text, 0.1 and not 0.10000000149
        return column.cast(pa.string()).cast(pa.float64()).to_pylist()
    if types.is_floating(kind):
        return column.cast(pa.float64()).to_pylist()
    if types.is_temporal(kind):
        return _times_as_text(column, strict).to_pylist()
    if types.is_decimal(kind):
        return _map("{:f}".format, column.to_pylist())
    return _map(partial(_decoded, strict), column.to_pylist())


def as_text(column: Any, strict: bool = True) -> Any:
    """Return any Arrow column as CSV cells. Lists and records are written as JSON."""
    kind = (
        column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    )
    if kind in (pa.string(), pa.large_string(), pa.bool_()) or pa.types.is_integer(
        kind
    ):
        return column.cast(pa.string())  # the same as below, and much faster
    texts = _texts_of(as_python(column, strict))
    return pa.chunked_array([texts]) if isinstance(column, pa.ChunkedArray) else texts


def dump_json(value: Any) -> str:
    """Write a value as standard JSON, which has no words for NaN and infinity.

    NaN becomes null, and infinity a number so large that it is read as infinity.
    """
    text = json.dumps(value, ensure_ascii=False)
    if "NaN" in text or "Infinity" in text:
        words = {"NaN": "null", "Infinity": "1e999"}
        word_or_string = r'NaN|Infinity|"(?:[^"\\]|\\.)*+"'
        return re.sub(word_or_string, lambda found: words.get(found[0], found[0]), text)
    return text


def _nested_as_python(column: pa.Array, convert: Callable[[Any], Any]) -> list[Any]:
    """Return records as dicts, and lists as lists. A map is a list of pairs."""
    kind = column.type
    if pa.types.is_struct(kind):
        names, fields = [one.name for one in kind], map(convert, column.flatten())
        records = (
            dict(zip(names, row, strict=True)) for row in zip(*fields, strict=True)
        )
        present = zip(records, column.is_valid().to_pylist(), strict=True)
        return [record if is_valid else None for record, is_valid in present]
    if pa.types.is_map(kind):
        entries = column.cast(pa.list_(pa.struct([kind.key_field, kind.item_field])))
        return _map(lambda own: [[*one.values()] for one in own], convert(entries))
    items = iter(convert(column.flatten()))
    lengths = pc.list_value_length(column).to_pylist()
    return _map(lambda length: list(islice(items, length)), lengths)


def _times_as_text(column: pa.Array, strict: bool) -> pa.Array:
    """Write dates and times as ISO 8601, with the offset of any time zone."""
    texts = column.cast(pa.string())
    if pc.any(pc.starts_with(texts, "<")).as_py():  # Arrow's "<value out of range>"
        if not strict:
            return texts
        raise NoTextError("years of more than five digits")
    if getattr(column.type, "tz", None):
        # Before about 1900 the offsets had seconds, which the text would leave out.
        in_utc = column.cast(pa.timestamp(column.type.unit, "UTC"))
        is_exact = pc.equal(pc.second(pc.local_timestamp(column)), pc.second(in_utc))
        return pc.if_else(is_exact, texts, in_utc.cast(pa.string()))
    return texts


def _texts_of(values: list[Any]) -> pa.Array:
    """Return Python values as a column of text, in which a string is itself."""

    def text(value: Any) -> str:
        """Return a string or a float as it is written, and any other value as JSON."""
        if isinstance(value, float):
            return repr(value)
        return _valid(value if isinstance(value, str) else dump_json(value))

    return pa.array(_map(text, values), pa.string())


def _valid(text: str) -> str:
    """Spell out half of an emoji that was cut off, which is not valid Unicode."""
    return text.encode(errors="backslashreplace").decode()


def _decoded(strict: bool, value: Any) -> Any:
    """Return bytes as text, and any other value as it is."""
    try:
        return value.decode() if isinstance(value, bytes) else value
    except UnicodeDecodeError:
        if not strict:
            return value.hex()
        raise NoTextError("bytes that are not text") from None


def _map(function: Callable[[Any], Any], values: Iterable[Any]) -> list[Any]:
    """Apply a function to the values that are not missing."""
    return [None if value is None else function(value) for value in values]

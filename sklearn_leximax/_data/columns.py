"""A column of any library, reduced to its distinct values and a code for each row.

This is what pandas calls factorising. Everything that makes groups, caps or units out
of a column starts from this form, and so need not know where the column came from.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from .._utils.typing import Ints
from .tables import as_plain, is_arrow_column, is_from, is_series

MISSING = -1
"""The code of a missing value. As an index it picks the last entry of an array, so
``np.append(per_value, for_missing)[codes]`` gives a result for every row."""

Coded = tuple[NDArray[Any], Ints]
"""Distinct values, and for each row the position of its own among them."""


@dataclass(frozen=True)
class Column:
    """Row ``i`` holds ``values[codes[i]]``, or nothing if its code is ``MISSING``.

    The values of a ``categorical`` column were declared to be labels, and stand in
    their declared order. Some of them may belong to no row. If the values are integers
    that stand for named classes, ``class_names[value]`` is the name.
    """

    name: str
    values: NDArray[Any]
    codes: Ints
    categorical: bool = False
    class_names: Sequence[str] | None = None

    def counts(self) -> Ints:
        """Return how many rows hold each value."""
        return np.bincount(self.codes + 1, minlength=len(self.values) + 1)[1:]

    def sorted(self) -> Self:
        """Return the same column with its values in increasing order."""
        order = sort_order(self.values)
        codes = np.append(np.argsort(order), MISSING)[self.codes]
        return replace(self, values=self.values[order], codes=codes)


def kind_of(values: NDArray[Any]) -> str:
    """Tell what a column's distinct values are: "numbers", "times" or "labels".

    Numbers and times have an order that means something, so they can be cut into bins.
    """
    if values.dtype != object:
        kind = values.dtype.kind
        return "numbers" if kind in "iuf" else "times" if kind in "mM" else "labels"
    types = set(map(type, values))
    if all(issubclass(one, Real | Decimal) for one in types):
        return "numbers"
    is_time = isinstance(values[0], date | time | timedelta | np.datetime64)
    is_time |= is_from("pandas", values[0], "Period")
    return "times" if is_time and len(types) == 1 else "labels"


def read_column(name: str, entries: Any) -> Column:
    """Factorise a series, an array or a list. Lists and records raise a TypeError."""
    try:
        return _from_container(name, as_plain(entries))
    except (TypeError, NotImplementedError) as error:
        raise TypeError(
            f"{name!r} must hold one label or number for each row ({error}). If it "
            f"holds records, name one of their fields, as in '{name}.field'."
        ) from error


def read_numbers(entries: Any) -> NDArray[Any] | None:
    """Return a column of a numeric type as an array, with NaN for missing values.

    A column of any other type gives None, whatever it holds.
    """
    dtype = getattr(entries, "dtype", None)
    if isinstance(dtype, np.dtype):
        return np.asarray(entries) if dtype.kind in "biuf" else None
    if not is_series(entries := as_plain(entries)):
        return None
    series = nw.from_native(entries, series_only=True)
    if not (series.dtype.is_numeric() or series.dtype == nw.Boolean):
        return None
    if is_arrow_column(entries) and (entries.null_count or series.dtype == nw.Decimal):
        return entries.cast("float64", safe=False).to_numpy()  # large integers round
    if series.null_count() or series.dtype in (nw.Decimal, nw.Int128, nw.UInt128):
        series = series.cast(nw.Float64)
    return series.to_numpy()


def as_list(entries: Any) -> list[Any]:
    """Return a column's entries as Python objects."""
    if is_arrow_column(entries := as_plain(entries)):
        from . import arrow

        return arrow.to_list(entries)
    return entries.to_list() if is_series(entries) else list(entries)


def number_ids(column: Column) -> Ints:
    """Number a column's ids from 0, skipping any that no row holds.

    Rows whose id is missing have nothing in common, so each gets a number of its own.
    """
    codes, missing = column.codes.astype(np.intp), column.codes == MISSING
    codes[missing] = len(column.values) + np.arange(np.count_nonzero(missing))
    return renumber(codes, codes.max() + 1)[1]


def renumber(keys: Ints, bound: int) -> tuple[Ints, Ints]:
    """Return the sorted distinct keys, all in ``range(bound)``, and each key's rank.

    This is ``np.unique(keys, return_inverse=True)``. It needs no sort if a table with
    an entry for each possible key is not much longer than the keys themselves.
    """
    if bound > 4 * len(keys):
        return np.unique(keys, return_inverse=True)
    used = np.zeros(bound, dtype=bool)
    used[keys] = True
    return np.flatnonzero(used), (np.cumsum(used) - 1).take(keys)


def sort_codes(codes: Ints) -> tuple[Ints, Ints]:
    """Return codes in ``range(2**31)`` sorted, and the stable order that sorts them."""
    # Sorting codes and positions as one number is far faster than an indirect sort.
    keys = np.sort(codes.astype(np.int64) << 32 | np.arange(len(codes)))
    return keys >> 32, keys & (2**32 - 1)


def sort_order(values: NDArray[Any]) -> Ints:
    """Return the order that sorts values, by their text if they cannot be compared."""
    try:
        return np.argsort(values, kind="stable")
    except TypeError:  # labels of several types
        return np.argsort([f"{value} {type(value)}" for value in values])


def _from_container(name: str, entries: Any) -> Column:
    """Factorise by the means of the library that holds the column."""
    if isinstance(entries, list | tuple | range):
        return Column(name, *_from_objects(list(entries)))
    if is_arrow_column(entries):
        return _from_arrow(name, entries)
    if hasattr(entries, "factorize"):  # a series, an index or an array of pandas
        return _from_pandas(name, entries)
    if not is_series(entries):
        return Column(name, *_from_array(entries))
    series = nw.from_native(entries, series_only=True)
    if series.dtype.is_nested():
        raise TypeError("it holds lists or records")
    if series.dtype == nw.Enum:
        labels = list(series.dtype.categories)
        return Column(name, *_from_series(series.cast(nw.String), labels), True)
    if series.dtype == nw.Categorical:  # which declares no order
        return Column(name, *_from_series(series.cast(nw.String)), True).sorted()
    return Column(name, *_from_series(series))


def _from_arrow(name: str, entries: Any) -> Column:
    """Factorise an Arrow column. A dictionary type is Arrow's categorical."""
    from . import arrow

    found, places = arrow.factorize(entries)
    values, codes = _from_array(found)
    ordered = getattr(entries.type, "ordered", None)  # None unless it is a dictionary
    codes = np.append(codes, MISSING)[places]
    column = Column(name, values, codes, categorical=ordered is not None)
    return column.sorted() if ordered is False else column


def _from_pandas(name: str, entries: Any) -> Column:
    """Factorise a pandas series, index or array."""
    import pandas as pd

    entries = pd.Series(entries, copy=False)
    if isinstance(entries.dtype, pd.CategoricalDtype):
        categories = entries.cat.categories.to_numpy(dtype=object)
        return Column(name, categories, entries.array.codes.astype(np.intp), True)
    if isinstance(entries.dtype, np.dtype) and entries.dtype.kind in "iuf":
        return Column(name, *_from_array(entries))  # which is faster for numbers
    codes, values = entries.factorize(sort=entries.dtype.kind in "iufM")
    return Column(name, values.to_numpy(), codes)


def _from_series(series: Any, labels: list[Any] | None = None) -> Coded:
    """Factorise a narwhals series. Text takes the order of ``labels``, if given."""
    if series.null_count():
        # With nulls, integers would reach numpy as floats, which merge large ones.
        codes, known = np.full(len(series), MISSING), ~series.is_null().to_numpy()
        if not known.any():
            return np.empty(0, dtype=object), codes
        values, codes[known] = _from_series(series.drop_nulls(), labels)
        return values, codes
    if series.dtype == nw.String:
        labels = labels or series.unique(maintain_order=True).to_list()
        coded = series.replace_strict(labels, range(len(labels)), return_dtype=nw.Int64)
        return np.array(labels, dtype=object), coded.to_numpy()
    if series.dtype in (nw.Int128, nw.UInt128):  # which numpy does not have
        return _from_objects(series.to_list())
    values, codes = _from_array(series.to_numpy())
    # numpy drops the time zone, so the values are read again from one row each. That
    # works only within the years that Python's dates can hold.
    if getattr(series.dtype, "time_zone", None) and all(
        isinstance(value, date) for value in values.astype("datetime64[D]").tolist()
    ):
        examples = np.empty(len(values), dtype=np.intp)
        examples[codes] = np.arange(len(codes))
        values = np.array(series[examples].to_list(), dtype=object)
    return values, codes


def _from_array(array: Any) -> Coded:
    """Factorise a numpy array. Numbers and times come out sorted."""
    if not np.ma.isMaskedArray(array):
        array = np.asarray(array)
    if array.ndim != 1:
        raise TypeError(f"its shape is {array.shape}")
    if array.dtype.kind not in "biufmM" or np.ma.isMaskedArray(array) or not len(array):
        return _from_objects(array.tolist())
    is_small = array.dtype.kind == "f" and np.abs(array).max() < 2**15
    if is_small and np.array_equal(integers := array.astype(np.int16), array):
        values, codes = _from_array(integers)  # ages or ratings, stored as floats
        return values.astype(array.dtype), codes
    if array.dtype.kind in "bi":
        low, high = int(array.min()), int(array.max())
        if high - low < len(array):  # integers of a narrow range need no sort
            shifted = np.subtract(array, low, dtype=np.int64)
            offsets, codes = renumber(shifted, high - low + 1)
            return (offsets + low).astype(array.dtype), codes
    values, codes = np.unique(array, return_inverse=True)
    if np.isnan(values[-1]):  # NaN and NaT are merged, and sorted last
        codes[codes == len(values) - 1] = MISSING
        values = values[:-1]
    return values, codes


def _from_objects(entries: Any) -> Coded:
    """Factorise hashable Python objects, in the order in which they first appear."""
    code_of = dict.fromkeys(entries, MISSING)
    values = [value for value in code_of if not _is_missing(value)]
    code_of.update(zip(values, range(len(values)), strict=True))
    codes = np.fromiter(map(code_of.__getitem__, entries), np.intp, len(entries))
    return np.fromiter(values, object, len(values)), codes


def _is_missing(value: Any) -> bool:
    """Tell None, NaN, NaT and pandas.NA."""
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA is neither equal nor unequal to itself
        return True

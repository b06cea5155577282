"""A column of any library, reduced to its distinct values and a code for each row."""

from dataclasses import dataclass
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from .._utils.typing import Ints
from .tables import is_from, is_series

MISSING = -1

Coded = tuple[NDArray[Any], Ints]


@dataclass(frozen=True)
class Column:
    """Row ``i`` holds ``values[codes[i]]``, or nothing if its code is ``MISSING``.

    The values of a ``categorical`` column were declared to be labels, and stand in
    their declared order. Some of them may belong to no row.
    """

    name: str
    values: NDArray[Any]
    codes: Ints
    categorical: bool = False

    def counts(self) -> Ints:
        """Return how many rows hold each value."""
        if len(self.values) <= 6:  # a comparison costs a tenth of what bincount does
            found = (self.codes == code for code in range(len(self.values)))
            return np.fromiter(map(np.count_nonzero, found), np.intp)
        return np.bincount(self.codes + 1, minlength=len(self.values) + 1)[1:]


def kind_of(values: NDArray[Any]) -> str:
    """Tell what a column's distinct values are: "numbers", "times" or "labels"."""
    if values.dtype != object:
        kind = values.dtype.kind
        return "numbers" if kind in "iuf" else "times" if kind in "mM" else "labels"
    types = set(map(type, values))
    if all(issubclass(one, Real | Decimal) for one in types):
        return "numbers"
    is_time = isinstance(values[0], date | time | timedelta)
    is_time |= is_from("pandas", values[0], "Period")
    return "times" if is_time and len(types) == 1 else "labels"


def read_column(name: str, entries: Any) -> Column:
    """Factorise a series, an array or a list."""
    try:
        if not isinstance(entries, list | tuple | range):
            return _from_container(name, entries)
        return Column(name, *_from_objects(list(entries)))
    except (TypeError, NotImplementedError) as error:
        raise TypeError(
            f"{name!r} must hold one label or number for each row ({error}). Turn "
            "lists of labels into 0/1 columns with "
            "sklearn.preprocessing.MultiLabelBinarizer."
        ) from error


def read_numbers(entries: Any) -> NDArray[Any] | None:
    """Return a column whose type is numeric as an array, with NaN for its gaps."""
    dtype = getattr(entries, "dtype", None)
    if isinstance(dtype, np.dtype):
        return np.asarray(entries) if dtype.kind in "biuf" else None
    if not is_series(entries):
        return None
    series = _as_series(entries)
    if not (series.dtype.is_numeric() or series.dtype == nw.Boolean):
        return None
    if series.null_count() or series.dtype == nw.Decimal:
        series = series.cast(nw.Float64)
    return series.to_numpy()


def as_list(entries: Any) -> list[Any]:
    return _as_series(entries).to_list() if is_series(entries) else list(entries)


def renumber(keys: Ints, bound: int) -> tuple[Ints, Ints]:
    """Return the sorted distinct keys, all in ``range(bound)``, and each key's rank."""
    if bound > 4 * len(keys):
        return np.unique(keys, return_inverse=True)
    used = np.zeros(bound, dtype=bool)
    used[keys] = True
    return np.flatnonzero(used), (np.cumsum(used) - 1).take(keys)


def sort_codes(codes: Ints) -> tuple[Ints, Ints]:
    """Return codes in ``range(2**31)`` sorted, and the stable order that sorts them."""
    # Sorting codes and places as one number is far faster than an indirect sort.
    keys = np.sort(codes.astype(np.int64) << 32 | np.arange(len(codes)))
    return keys >> 32, keys & (2**32 - 1)


def sort_order(values: NDArray[Any]) -> Ints:
    try:
        return np.argsort(values, kind="stable")
    except TypeError:  # labels of several types
        return np.argsort([f"{value} {type(value)}" for value in values])


def _as_series(entries: Any) -> Any:
    if is_from("pyarrow", entries, "Array"):
        import pyarrow as pa

        entries = pa.chunked_array([entries])
    return nw.from_native(entries, series_only=True)


def _from_container(name: str, entries: Any) -> Column:
    if hasattr(entries, "factorize"):  # one of pandas' many kinds of column
        import pandas as pd

        entries = pd.Series(entries, copy=False)
    if not is_series(entries):
        return Column(name, *_from_array(entries))
    series = _as_series(entries)
    if series.dtype.is_nested():
        raise TypeError("it holds lists or records")
    if series.dtype in (nw.Categorical, nw.Enum):
        return Column(name, *_from_categorical(series), categorical=True)
    if hasattr(entries, "factorize") and not series.dtype.is_numeric():
        # On text, this is several times faster than the way through narwhals.
        codes, values = entries.factorize(sort=entries.dtype.kind == "M")
        return Column(name, values.to_numpy(), codes)
    return Column(name, *_from_series(series))


def _from_series(series: Any, labels: list[Any] | None = None) -> Coded:
    if series.null_count():
        # Apart from the gaps, since floats cannot tell large integers apart.
        codes, known = np.full(len(series), MISSING), ~series.is_null().to_numpy()
        if not known.any():
            return np.empty(0, dtype=object), codes
        values, codes[known] = _from_series(series.drop_nulls(), labels)
        return values, codes
    if series.dtype == nw.String:
        labels = labels or series.unique(maintain_order=True).to_list()
        coded = series.replace_strict(labels, range(len(labels)), return_dtype=nw.Int64)
        return np.array(labels, dtype=object), coded.to_numpy()
    values, codes = _from_array(series.to_numpy())
    if getattr(series.dtype, "time_zone", None):  # which numpy would drop
        examples = np.empty(len(values), dtype=np.intp)
        examples[codes] = np.arange(len(codes))
        values = np.array(series[examples].to_list(), dtype=object)
    return values, codes


def _from_categorical(series: Any) -> Coded:
    """Keep the declared order. Categories that declare none are sorted."""
    native = series.to_native()
    if str(getattr(native, "dtype", "")) == "category":  # pandas has the codes ready
        categories = native.cat.categories.to_numpy(dtype=object)
        return categories, native.array.codes.astype(np.intp)
    if series.implementation.is_polars():
        ordered = series.dtype == nw.Enum
        labels = list(series.dtype.categories) if ordered else None
        values, codes = _from_series(series.cast(nw.String), labels)
    else:  # an Arrow dictionary, which narwhals takes for one of strings
        import pyarrow as pa

        array = pa.chunked_array(getattr(native, "chunks", None) or pa.array(native))
        array = array.combine_chunks()
        values, places = _from_objects(array.dictionary.to_pylist())
        at = array.indices.cast("int64").fill_null(MISSING).to_numpy()
        ordered, codes = array.type.ordered, np.append(places, MISSING)[at]
    if ordered:
        return values, codes
    order = sort_order(values)
    return values[order], np.append(np.argsort(order), MISSING)[codes]


def _from_array(array: Any) -> Coded:
    if not np.ma.isMaskedArray(array):
        array = np.asarray(array)
    if array.ndim != 1:
        raise TypeError(f"its shape is {array.shape}")
    if array.dtype.kind not in "biufmM" or np.ma.isMaskedArray(array):
        return _from_objects(array.tolist())
    is_small = array.dtype.kind == "f" and np.abs(array).max() < 2**15
    if is_small and np.array_equal(whole := array.astype(np.int16), array):
        values, codes = _from_array(whole)  # ages or ratings, stored as floats
        return values.astype(array.dtype), codes
    if array.dtype.kind in "bi":
        low, high = int(array.min()), int(array.max())
        if high - low < len(array):  # small integers need no sort
            shifted = np.subtract(array, low, dtype=np.int64)
            if high - low == 1:  # flags are their own codes
                return np.array([low, high], array.dtype), shifted
            offsets, codes = renumber(shifted, high - low + 1)
            return (offsets + low).astype(array.dtype), codes
    values, codes = np.unique(array, return_inverse=True)
    if np.isnan(values[-1]):  # NaN and NaT are merged, and sorted last
        codes[codes == len(values) - 1] = MISSING
        values = values[:-1]
    return values, codes


def _from_objects(entries: Any) -> Coded:
    code_of = dict.fromkeys(entries, MISSING)
    values = [value for value in code_of if not _is_missing(value)]
    code_of.update(zip(values, range(len(values)), strict=True))
    codes = np.fromiter(map(code_of.__getitem__, entries), np.intp, len(entries))
    return np.fromiter(values, object, len(values)), codes


def _is_missing(value: Any) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA is neither equal nor unequal to itself
        return True

"""Any container as a set of columns, and each column as numbers, vectors or labels.

`TableEncoder` decides in ``fit`` what each column holds. The readers here must then
make sense of that column in any other rows, even if all its values there are missing.
"""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import sparse

from ..._utils.typing import Floats
from ..columns import Column, as_list, kind_of, read_column, read_numbers
from ..hugging_face import feature_of
from ..tables import (
    as_plain,
    count_columns,
    is_frame,
    is_from,
    is_hugging_face,
    is_series,
    take_column,
)
from ..tags import may_hold_lists
from .reduce import as_dense

Layout: TypeAlias = Literal["dense", "sparse", "columns", "column"]
"""Whether a table is one matrix of numbers, has several columns, or is one column."""

_SEQUENCES = (list, tuple, set, frozenset, np.ndarray)
_SECONDS_A_DAY = 86_400.0


def layout_of(X: Any) -> Layout:
    """Tell how to read a table. Other rows of it are then read in the same way."""
    if sparse.issparse(X) or _is_sparse_frame(X):
        # A matrix that is mostly full is read as the array that it is.
        matrix = _read_matrix(X, "sparse")
        return "dense" if 2 * matrix.nnz > np.prod(matrix.shape) else "sparse"
    if is_frame(X):
        return "columns"
    if is_series(X):
        return "column"
    if isinstance(X, list | tuple):
        width = count_columns(X)
        is_numeric = width and all(np.asarray(row).dtype.kind in "biuf" for row in X)
        if is_numeric and len(set(map(np.shape, X))) == 1:
            return "dense"
        return "columns" if width and not is_numeric else "column"
    if len(X.shape) > 1 and np.asarray(X).dtype.kind in "biufc":
        return "dense"
    return "column" if count_columns(X) is None else "columns"


def _is_sparse_frame(X: Any) -> bool:
    """Tell a frame that pandas made from a sparse matrix."""
    is_sparse = is_from("pandas", X, "DataFrame") and hasattr(X, "sparse")
    return is_sparse and X.dtypes.nunique() == 1


def _read_matrix(X: Any, layout: Layout) -> Any:
    """Return numbers in two dimensions, sparse or dense. Images are flattened."""
    if _is_sparse_frame(X):
        X = X.sparse.to_coo()
    if np.ma.isMaskedArray(X):
        X = np.ma.filled(X.astype(np.result_type(X, float)), np.nan)
    X = X if sparse.issparse(X) else np.asarray(X)
    if X.dtype.kind == "c":
        X = X.real if sparse.issparse(X) else np.stack([X.real, X.imag], axis=-1)
    X = X if X.ndim == 2 else X.reshape((X.shape[0], -1))
    return as_dense(X) if layout == "dense" else sparse.csr_array(X)


def read_columns(X: Any, layout: Layout) -> dict[tuple[Any, ...], Any]:
    """Return the columns by position, and the fields of records by their path."""
    if layout in ("dense", "sparse"):
        return {(): _read_matrix(X, layout)}
    columns = [X] if layout == "column" else _split(X)
    return dict(_flatten((), enumerate(columns)))


def _split(X: Any) -> list[Any]:
    """Return the columns of a table, but for those of images, audio and the like."""
    if is_from("pandas", X, "DataFrame"):  # several times faster than one by one
        return [column for _, column in X.items()]
    if isinstance(X, list | tuple):
        return list(map(list, zip(*X, strict=True)))
    positions = range(count_columns(X) or 0)
    return [take_column(X, j) for j in positions if not _is_media(X, j)]


def _is_media(X: Any, position: int) -> bool:
    """Tell a column of a Dataset that holds files, which it would decode on reading."""
    feature = feature_of(X, position) if is_hugging_face(X) else None
    feature = getattr(feature, "feature", feature)  # of the items, if it holds lists
    return hasattr(feature, "decode") and type(feature).__name__ != "Json"


def _flatten(path: tuple[Any, ...], columns: Any) -> Iterator[tuple[Any, Any]]:
    """Yield each named column with its path, and for a column of records its fields."""
    for name, entries in columns:
        entries = _unwrap(entries)
        if not _holds(entries, Mapping):
            yield (*path, name), entries
            continue
        records = [entry if isinstance(entry, Mapping) else {} for entry in entries]
        keys = dict.fromkeys(key for record in records for key in record)
        fields = ((key, [record.get(key) for record in records]) for key in keys)
        yield from _flatten((*path, name), fields)


def _unwrap(entries: Any) -> Any:
    """Return numbers as an array, entries that may be nested as a list, else as is."""
    entries = as_plain(entries)
    dtype = getattr(entries, "type", None) or getattr(entries, "dtype", np.dtype("O"))
    if (numbers := read_numbers(entries)) is not None and numbers.ndim == 1:
        # With a missing value True and False would become floats. They stay labels.
        is_flag = numbers.dtype.kind == "f" and "bool" in str(dtype).lower()
        return entries if is_flag else numbers
    if is_series(entries) and may_hold_lists(entries):
        return list(entries.to_numpy())  # vectors as arrays take far less memory
    is_struct = getattr(dtype, "num_fields", 0) or is_from("polars", dtype, "Struct")
    is_plain = is_series(entries) or (getattr(entries, "ndim", 0) == 1 and dtype != "O")
    return entries if is_plain and not is_struct else as_list(entries)


def _holds(entries: Any, types: Any) -> bool:
    """Tell whether any entry of an unwrapped column is of these types."""
    found = set(map(type, entries)) if isinstance(entries, list) else ()
    return any(issubclass(one, types) for one in found)


def kind_of_column(entries: Any) -> str:
    """Return "floats", "integers", "times", "vectors", "tags" or "labels"."""
    if _holds(entries, _SEQUENCES):
        lists = [one for one in entries if isinstance(one, _SEQUENCES)]
        lists = [one for one in lists if getattr(one, "ndim", 1) and len(one)]
        try:  # a thousand lists are enough to tell their items' type
            is_numeric = np.array(lists[:: len(lists) // 1000 + 1]).dtype.kind in "biuf"
        except ValueError:  # their lengths differ
            return "tags"
        return "vectors" if is_numeric and len(set(map(len, lists))) == 1 else "tags"
    if isinstance(entries, np.ndarray) and entries.dtype.kind in "biuf":
        return "floats" if entries.dtype.kind == "f" else "integers"
    column = read_column("X", entries)
    if column.categorical or not len(column.values):
        return "labels"
    if (kind := kind_of(column.values)) == "numbers":
        return "floats" if _holds(list(column.values), float) else "integers"
    return kind if np.isfinite(_as_number(column.values[0])) else "labels"


def stack_numbers(*columns: Any) -> Floats:
    """Return columns of numbers or times side by side, with NaN for anything else."""
    return np.array([_as_numbers(entries) for entries in columns]).T


def _as_numbers(entries: Any) -> Any:
    """Return one column as numbers. Each distinct value is converted only once."""
    if (numbers := read_numbers(entries)) is not None:
        return numbers
    column = read_column("X", entries)
    if column.values.dtype.kind in "mM":
        numbers = column.values.astype(f"{column.values.dtype.kind}8[us]").view(
            np.int64
        )
        return np.append(numbers / 1e6, np.nan)[column.codes]
    return np.array([*map(_as_number, column.values), np.nan])[column.codes]


def _as_number(value: Any) -> float:
    """Return a number as it is, a date or a duration in seconds, and else NaN."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        return _as_numbers(np.array([value]))[0]
    if hasattr(value, "total_seconds"):
        return value.total_seconds()
    if hasattr(value, "toordinal"):  # a date, with or without a time of day
        has_time = hasattr(value, "timestamp")
        return value.timestamp() if has_time else value.toordinal() * _SECONDS_A_DAY
    return float(value) if hasattr(value, "__float__") else np.nan


def stack_vectors(entries: Any, width: int | None = None) -> Floats:
    """Return a column of vectors as a matrix. A missing vector is a row of NaN."""
    sizes = np.array([np.size(e) * isinstance(e, _SEQUENCES) for e in entries])
    width = width or sizes.max()
    missing = np.full(width, np.nan, dtype=np.float32)
    pairs = zip(entries, sizes, strict=True)
    return np.array([np.ravel(e) if size == width else missing for e, size in pairs])


def has_broken_vectors(X: Any) -> bool:
    """Tell whether an array or a column of vectors holds NaN, infinity or no vector."""
    layout = layout_of(X)
    for entries in read_columns(X, layout).values():
        if layout in ("dense", "sparse"):
            numbers = entries.data if layout == "sparse" else entries
        elif _holds(entries, _SEQUENCES) and kind_of_column(entries) == "vectors":
            numbers = stack_vectors(entries)
        else:
            continue
        # The extremes show any NaN or infinity, and need no array as large as X.
        if not np.isfinite([numbers.min(initial=0), numbers.max(initial=0)]).all():
            return True
    return False


def join_tags(entries: Any) -> Column:
    """Return a column of lists, each joined to one string so that it can be hashed."""
    lists = [entry if isinstance(entry, _SEQUENCES) else [] for entry in entries]
    return read_column("X", ["\0".join(sorted(map(str, tags))) for tags in lists])

"""Rows and columns of the caller's own containers.

A *table* is whatever holds one entry for each row: a data frame, a Hugging Face
Dataset, a series, an array of any dimension, a sparse matrix or a list. We never
convert a table as a whole. We read the few columns that we need, and take rows with the
container's own methods, so that every value comes back as it went in.

Frames go through narwhals, except that those of pandas and pyarrow are indexed
directly: they may repeat a column's name, which narwhals refuses.
"""

import sys
import warnings
from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from .._utils.typing import Ints
from . import hugging_face

# Containers whose rows cannot be counted and taken, by class name, and the way out.
_SPLIT = "Give one of its splits, such as dataset['train']."
_STREAM = "Load it without streaming=True, or use Dataset.from_list(list(stream))."
_WAYS_OUT = {
    "LazyFrame": "Call its collect() first.",
    "DatasetDict": _SPLIT,
    "IterableDataset": _STREAM,
    "IterableColumn": _STREAM,
    "IterableDatasetDict": f"{_SPLIT} {_STREAM}",
    "RecordBatchReader": "Call its read_all() first.",
}


def is_from(library: str, thing: object, *class_names: str) -> bool:
    """Tell an instance of one of a library's classes, without importing the library.

    If nobody has imported the library, then nothing can be an instance of its classes.
    """
    module = sys.modules.get(library)
    return module is not None and isinstance(
        thing, tuple(getattr(module, name, ()) for name in class_names)
    )


def is_hugging_face(thing: object, *class_names: str) -> bool:
    """Tell a Hugging Face Dataset or one of its columns, or else the classes named."""
    # Many projects have a module of their own that is called "datasets".
    names = class_names or ("Dataset", "Column")
    return is_from("datasets.arrow_dataset", thing, *names)


def is_arrow_column(thing: object) -> bool:
    """Tell an Arrow array, in one piece or in chunks."""
    return is_from("pyarrow", thing, "Array", "ChunkedArray")


def _is_arrow_frame(table: object) -> bool:
    """Tell an Arrow table or record batch."""
    return is_from("pyarrow", table, "Table", "RecordBatch")


def is_frame(table: object) -> bool:
    """Tell a table of named columns, each with a type of its own."""
    return (
        _is_arrow_frame(table)
        or is_hugging_face(table, "Dataset")
        or nw.dependencies.is_into_dataframe(table)
    )


def is_series(table: object) -> bool:
    """Tell a single column of a data frame library."""
    return (
        is_arrow_column(table)
        or is_hugging_face(table, "Column")
        or nw.dependencies.is_into_series(table)
    )


def is_dask(thing: object) -> bool:
    """Tell a Dask collection of any kind, without importing Dask."""
    kind = type(thing)
    return kind.__module__.startswith("dask") and hasattr(kind, "__dask_graph__")


def is_dict(thing: object) -> bool:
    """Tell a dict of columns. A dok matrix and a DatasetDict only inherit from dict."""
    return isinstance(thing, Mapping) and not (sparse.issparse(thing) or way_out(thing))


def way_out(thing: object) -> str:
    """Return advice on how to get a table from a container that is not one.

    This covers lazy frames, streams and dicts of splits. Anything else gives "".
    """
    kind = type(thing)
    lazy = _WAYS_OUT["LazyFrame"] if hasattr(kind, "collect") else ""
    return _WAYS_OUT.get(kind.__name__, lazy)


def is_table(thing: object) -> bool:
    """Tell whether ``thing`` has rows that can be counted and taken."""
    if isinstance(thing, list | tuple | range) or is_series(thing):
        return True
    if way_out(thing):
        return False
    if hasattr(thing, "shape"):
        return len(thing.shape) > 0
    return hasattr(thing, "__array__") and np.ndim(np.asarray(thing)) > 0


def as_table(table: Any, argument: str) -> Any:
    """Return ``table`` itself, or its array if it offers nothing but ``__array__``.

    Anything that is not a table in memory is refused, in the name of ``argument``.
    """
    if is_dask(table):
        raise TypeError(
            f"{argument} is a Dask collection, but all its rows are needed in one "
            "place. Call its compute(), or first take a subset with LeximaxSampler, "
            "giving it X on Dask."
        )
    if not is_table(table):
        raise TypeError(
            f"{argument} must be an array, a data frame, a Dataset, a sparse matrix or "
            f"a list, with one entry for each row; got {type(table).__name__}. "
            f"{way_out(table)}".strip()
        )
    known = isinstance(table, list | tuple | range) or is_series(table)
    return table if known or hasattr(table, "shape") else np.asarray(table)


def as_plain(column: Any) -> Any:
    """Return a column in a form that numpy and pyarrow can read quickly.

    A Dataset's column, a pandas column that Arrow backs, and an Arrow column of an
    unusual layout all become a chunked Arrow array of a common one. Anything else is
    returned as it is.
    """
    if is_hugging_face(column, "Column"):
        column = _shown_rows(column, 0)
    if not (is_arrow_column(column) or _is_arrow_backed(column)):
        return column
    from . import arrow

    return arrow.decode(column)


def _is_arrow_backed(column: Any) -> bool:
    """Tell a pandas series, index or array that stores its values in Arrow."""
    return is_from("pandas", getattr(column, "dtype", None), "ArrowDtype")


def _shown_rows(table: Any, position: int) -> Any:
    """Return a Dataset's column as an Arrow array, in the order that it shows."""
    column, rows = hugging_face.stored_column(table, position)
    return column if rows is None else take_rows(column, rows)


def count_rows(table: Any) -> int:
    """Return the number of rows. ``len`` fails on a sparse matrix."""
    return table.shape[0] if hasattr(table, "shape") else len(table)


def check_length(table: Any, n_rows: int, argument: str) -> None:
    """Refuse a table that does not have one entry for each row of X."""
    if count_rows(table) != n_rows:
        # An argument such as sensitive_features['sex'] is an entry of a dict.
        hint = " A search cannot split a dict into folds, so give it a data frame."
        raise ValueError(
            f"{argument} has {count_rows(table)} rows, but X has {n_rows}: the lengths "
            "must be equal, since rows are matched by position."
            + (hint if argument.endswith("]") else "")
        )


def take_rows(table: Any, rows: Ints) -> Any:
    """Return the rows at these positions, in a container of the same kind."""
    if type(table) is np.ndarray:
        # `take` is the faster, but first copies an array that is not in C order.
        return table.take(rows, axis=0) if table.flags.c_contiguous else table[rows]
    if sparse.issparse(table) and table.format not in ("csr", "csc"):
        with warnings.catch_warnings():
            # Taking rows scatters the diagonals of a dia matrix, and scipy says so.
            warnings.simplefilter("ignore", sparse.SparseEfficiencyWarning)
            return table.tocsr()[rows].asformat(table.format)
    if isinstance(table, list | tuple | range):
        taken = [table[row] for row in rows.tolist()]
        return tuple(taken) if isinstance(table, tuple) else taken
    if is_hugging_face(table):
        return hugging_face.select(table, rows)
    if is_arrow_column(table) or _is_arrow_frame(table):
        from . import arrow

        return arrow.take(table, rows)
    try:
        return getattr(table, "iloc", table)[rows]
    except NotImplementedError:  # from pyarrow, for a column of a pandas table
        return _take_by_column(table, rows)


def _take_by_column(table: Any, rows: Ints) -> Any:
    """Take rows of a pandas table that has a column or index of a rare Arrow type."""
    import pandas as pd
    import pyarrow as pa

    def take(values: Any) -> Any:  # a series or an index
        if not _is_arrow_backed(values):
            return getattr(values, "iloc", values)[rows]
        taken = pd.arrays.ArrowExtensionArray(take_rows(pa.array(values.array), rows))
        return type(values)(taken, name=values.name)

    index = take(table.index)
    if table.ndim == 1:
        return take(table.reset_index(drop=True)).set_axis(index)
    columns = [take(column.reset_index(drop=True)) for _, column in table.items()]
    frame = pd.concat([it.reset_index(drop=True) for it in columns], axis=1)
    return frame.set_axis(index).set_axis(table.columns, axis=1)


def column_names(table: Any) -> list[Any] | None:
    """Return the names of the columns, or None if they have none."""
    if _is_arrow_frame(table) or is_hugging_face(table, "Dataset"):
        return list(table.column_names)
    if is_frame(table):
        return list(table.columns)
    if isinstance(table, np.ndarray) and table.dtype.names:
        return list(table.dtype.names)
    return None


def series_name(table: Any) -> Any:
    """Return the name of a table of one dimension, or None if it has none."""
    return getattr(table, "column_name" if is_hugging_face(table) else "name", None)


def count_columns(table: Any) -> int | None:
    """Return the number of columns, or None unless there are two dimensions.

    A Python list has two dimensions if it holds lists or tuples of one length. A series
    has one, whatever it holds.
    """
    if isinstance(table, np.ndarray) and table.dtype.names:
        return len(table.dtype.names)
    if hasattr(table, "shape"):
        return table.shape[1] if len(table.shape) == 2 else None
    if is_series(table) or not len(table):
        return None
    if isinstance(table[0], list | tuple | np.ndarray):
        are_rows = all(isinstance(row, list | tuple | np.ndarray) for row in table)
        widths = set(map(len, table)) if are_rows else set()
        return widths.pop() if len(widths) == 1 else None
    return None


def take_column(table: Any, position: int) -> Any:
    """Return the column at this position. A table of one dimension is its own column.

    A Dataset's ``ClassLabel`` comes back as a dictionary, Arrow's categorical type.
    """
    if isinstance(table, list | tuple):
        return [row[position] for row in table] if count_columns(table) else table
    if count_columns(table) is None:
        return table
    if is_from("pandas", table, "DataFrame"):
        return table.iloc[:, position]
    if is_from("polars", table, "DataFrame"):
        return table.to_series(position)
    if _is_arrow_frame(table):
        return table.column(position)
    if is_hugging_face(table):
        from . import arrow

        column = _shown_rows(table, position)
        names = getattr(hugging_face.feature_of(table, position), "names", None)
        return arrow.as_dictionary(column, len(names)) if names else column
    if is_frame(table):
        return nw.from_native(table, eager_only=True)[:, position].to_native()
    if sparse.issparse(table):
        table = table if table.format == "csc" else table.tocsr()
        return table[:, [position]].toarray().ravel()
    if not np.ma.isMaskedArray(table):
        table = np.asarray(table)
    names = table.dtype.names
    return table[names[position]] if names else table[:, position]


def flatten(table: Any) -> Any:
    """Return the column of a table that has just one, and anything else as it is."""
    is_column = is_table(table) and count_columns(table) == 1
    return take_column(table, 0) if is_column else table

"""Rows and columns of the caller's own containers.

A table is whatever holds one entry for each row: a data frame, a series, an array of
any dimension, a sparse matrix or a list. Frames go through narwhals, except that those
of pandas and pyarrow are indexed directly: they may repeat a column's name, which
narwhals refuses.
"""

import sys
import warnings
from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from .._utils.typing import Ints


def is_from(library: str, thing: object, *class_names: str) -> bool:
    """Tell an instance of one of a library's classes, without importing the library."""
    module = sys.modules.get(library)
    return module is not None and isinstance(
        thing, tuple(getattr(module, name) for name in class_names)
    )


def is_frame(table: object) -> bool:
    if type(table) is np.ndarray:  # which narwhals is slow to rule out
        return False
    return nw.dependencies.is_into_dataframe(table) or _is_arrow_frame(table)


def _is_arrow_frame(table: object) -> bool:
    return is_from("pyarrow", table, "Table", "RecordBatch")


def is_series(table: object) -> bool:
    return nw.dependencies.is_into_series(table) or is_from("pyarrow", table, "Array")


def is_dask(thing: object) -> bool:
    kind = type(thing)
    return kind.__module__.startswith("dask") and hasattr(kind, "__dask_graph__")


def is_dict(thing: object) -> bool:
    return isinstance(thing, Mapping) and not sparse.issparse(thing)  # as dok is


def is_table(thing: object) -> bool:
    """Tell whether ``thing`` has rows that can be counted and taken."""
    if isinstance(thing, list | tuple | range) or is_series(thing):
        return True
    if hasattr(thing, "shape"):
        return len(thing.shape) > 0
    return hasattr(thing, "__array__") and np.ndim(np.asarray(thing)) > 0


def as_table(table: Any, argument: str) -> Any:
    """Return ``table`` itself, or its array if it offers nothing but ``__array__``."""
    if is_dask(table):
        raise TypeError(
            f"{argument} is a Dask collection, but all its rows are needed in one "
            "place. Call its compute(), or first take a subset with LeximaxSampler, "
            "giving it X on Dask."
        )
    if not is_table(table):
        raise TypeError(
            f"{argument} must be an array, a data frame, a sparse matrix or a list, "
            f"with one entry for each row; got {type(table).__name__}."
            + (" Call its collect() first." if hasattr(table, "collect") else "")
        )
    known = isinstance(table, list | tuple | range) or is_series(table)
    return table if known or hasattr(table, "shape") else np.asarray(table)


def count_rows(table: Any) -> int:
    return table.shape[0] if hasattr(table, "shape") else len(table)


def check_length(table: Any, n_rows: int, argument: str) -> None:
    """Refuse a table that does not have one entry for each row of X."""
    if count_rows(table) != n_rows:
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
    if is_from("pyarrow", table, "Table", "RecordBatch", "Array", "ChunkedArray"):
        return table.take(rows)
    return getattr(table, "iloc", table)[rows]


def column_names(table: Any) -> list[Any] | None:
    """Return the names of the columns, or None if they have none."""
    if is_frame(table):
        return list(table.column_names if _is_arrow_frame(table) else table.columns)
    if isinstance(table, np.ndarray) and table.dtype.names:
        return list(table.dtype.names)
    return None


def count_columns(table: Any) -> int | None:
    """Return the number of columns, or None unless there are two dimensions."""
    if (names := column_names(table)) is not None:
        return len(names)
    if hasattr(table, "shape"):
        return table.shape[1] if len(table.shape) == 2 else None
    if len(table) and isinstance(table[0], list | tuple | np.ndarray):
        widths = {len(row) if hasattr(row, "__len__") else None for row in table}
        return widths.pop() if len(widths) == 1 else None
    return None


def take_column(table: Any, position: int) -> Any:
    """Return one column. A table of one dimension is its own."""
    if isinstance(table, list | tuple):
        return [row[position] for row in table] if count_columns(table) else table
    if count_columns(table) is None:
        return table
    if is_from("pandas", table, "DataFrame"):
        return table.iloc[:, position]
    if _is_arrow_frame(table):
        return table.column(position)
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

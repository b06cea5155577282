"""Tables of numbers as arrays or CSR arrays, and small operations on either.

The solver and the rounding methods work on these two kinds of matrix alone.
"""

import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._utils.typing import Floats, Matrix
from .columns import kind_of, read_column, read_numbers
from .tables import column_names, count_rows, is_frame, is_from, take_column, way_out

# Large enough to hide Python's overhead, small enough to stay in cache between steps.
BLOCK_ENTRIES = 2**20

Fault = tuple[int, int, float]
"""The row, the column and the value of an entry that is negative or not finite."""

_PLAIN_NUMBER = re.compile(r"u?int(8|16|32|64)|float(32|64)?|double", re.IGNORECASE)

# From this many columns and up to this share of nonzeros, products with a CSR copy save
# more than the copy costs. At 12 bytes a nonzero, it takes half a byte for each entry.
_SPARSE_COLUMNS = 50
_SPARSE_SHARE = 0.04


def read_matrix(table: Any, *, least: int = 0) -> Matrix:
    """Return real numbers, with NaN for missing values, and without a copy if possible.

    ``least``, 0 or 1, is the fewest rows and columns allowed. An error says only what
    is wrong with the table, and the caller adds which argument it was.
    """
    if advice := way_out(table):
        raise TypeError(f"It is a {type(table).__name__}. {advice}")
    if is_frame(table):
        table = _from_frame(table)
    elif np.ma.is_masked(table):
        table = table.astype(np.float64).filled(np.nan)
    matrix = table if _is_ready(table) else _as_array(table, least)
    if matrix.dtype.kind == "O":  # a list with None in it
        matrix = matrix.astype(np.float64)
    if matrix.dtype.kind not in "biuf":
        raise ValueError(f"Its dtype is {matrix.dtype}.")
    if sp.issparse(matrix):
        matrix = sp.csr_array(matrix)
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
    return matrix


def _is_ready(table: Any) -> bool:
    """Tell a matrix that needs no conversion.

    The chunks of a Dask array are such, so its workers need not import scikit-learn.
    """
    is_matrix = type(table) in (np.ndarray, sp.csr_array) and table.ndim == 2
    return is_matrix and table.dtype.kind in "biuf" and 0 not in table.shape


def _as_array(table: Any, least: int) -> Matrix:
    """Convert anything that scikit-learn takes for a matrix. NaN is let through."""
    from sklearn.utils import check_array

    return check_array(
        table,
        accept_sparse="csr",
        ensure_all_finite=False,
        ensure_min_samples=least,
        ensure_min_features=least,
    )


def _from_frame(frame: Any) -> Any:
    """Return a frame in a form that ``check_array`` converts rightly.

    A frame of plain numbers is converted by its own library in one step. Going column
    by column takes ten times as long for thousands of short columns.
    """
    if is_from("pandas", frame, "DataFrame"):
        dtypes = set(frame.dtypes)
        dtypes = {it.subtype if hasattr(it, "fill_value") else it for it in dtypes}
        if all(isinstance(it, np.dtype) and it.kind in "biufc" for it in dtypes):
            return frame  # which stays sparse if it is
    elif schema := getattr(frame, "schema", None):  # of Arrow or polars
        dtypes = set(map(str, getattr(schema, "types", None) or frame.dtypes))
        if all(map(_PLAIN_NUMBER.fullmatch, dtypes)):
            return np.asarray(frame)
    names = column_names(frame) or []
    columns = [_numbers(name, take_column(frame, j)) for j, name in enumerate(names)]
    return np.reshape(columns, (len(names), count_rows(frame))).T


def _numbers(name: Any, entries: Any) -> np.ndarray:
    """Return a column as numbers, even if it stores them as objects or categories."""
    if (numbers := read_numbers(entries)) is not None:
        return numbers
    if not count_rows(entries):
        return np.empty(0)
    column = read_column(name, entries)
    if (kind := kind_of(column.values)) != "numbers":
        raise ValueError(f"The column {name!r} has the dtype of {kind}, not numbers.")
    return np.append(column.values.astype(np.float64), np.nan)[column.codes]


def find_fault(values: Matrix, start: int = 0) -> Fault | None:
    """Return the first entry that is negative or not finite. Rows count from start."""
    entries = entries_of(values)
    if entries.min(initial=0) >= 0 and entries.max(initial=0) < np.inf:
        return None
    found = sp.coo_array(values)
    at = np.argmin((found.data >= 0) & np.isfinite(found.data))
    return start + int(found.row[at]), int(found.col[at]), float(found.data[at])


def block_rows(values: Matrix) -> int:
    """Return how many rows of ``values`` to work on at a time."""
    width = values.size / max(values.shape[0], 1)  # the entries stored, if sparse
    return max(int(BLOCK_ENTRIES / max(width, 8)), 1)


def entries_of(values: Matrix) -> np.ndarray:
    """Return the entries that are stored: all of them, unless the matrix is sparse."""
    return values.data if sp.issparse(values) else values


def as_floats(values: Matrix) -> Matrix:
    """Return the matrix in float64, without a copy if it already is."""
    return values.astype(np.float64, copy=False)


def as_dense(values: Matrix) -> Floats:
    return values.toarray() if sp.issparse(values) else values


def scale_columns(values: Matrix, factors: Floats) -> Matrix:
    """Return a copy in which each column is multiplied by its factor."""
    if sp.issparse(values):
        # The indices are copied too, since scipy may sort them in place at any time.
        scaled = sp.csr_array(values, copy=True)
        scaled.data = values.data * factors[values.indices]
        return scaled
    return values * factors


def sparse_if_it_pays(values: Matrix) -> Matrix:
    """Return a wide matrix of mostly zeros in CSR format, and any other as it is."""
    (n, m), step = values.shape, block_rows(values)
    is_wide = m >= _SPARSE_COLUMNS and not sp.issparse(values)
    if not is_wide or np.count_nonzero(values) > _SPARSE_SHARE * n * m:
        return values
    blocks = (as_floats(values[start : start + step]) for start in range(0, n, step))
    return sp.vstack(list(map(sp.csr_array, blocks)))

"""Rows that are named by a mask or by their positions."""

from typing import Any

import dask.array as da
import numpy as np

from ..._data.tables import is_dask
from ..._solver import add
from ..._utils.typing import Floats, Ints, Matrix
from ..fit import checks
from ..groups import Grouping
from .chunks import ChunkedTable, Chunks, check_collection, each


def read_positions(name: str, rows: Any, n: int, of: str) -> Ints:
    """Return the sorted positions that a Dask mask or list of positions names."""
    rows = check_collection(rows, name)
    if rows.ndim > 1 or rows.dtype.kind != "b":
        return checks.read_positions(name, rows.compute(), n, of)
    mask = ChunkedTable.of(rows)
    checks.check_mask_length(name, mask.n_rows, n, of)
    found = each(_marked, mask.chunks, mask.starts, [name] * len(mask.starts))
    return np.concatenate(found.collect())


def _marked(mask: Any, start: int, name: str) -> Ints:
    """Return the positions in the whole table that one chunk of a mask marks."""
    return start + checks.read_positions(name, mask, len(mask))


def group_totals(grouping: Grouping, rows: Any) -> Floats:
    """Return the column sums of the rows at these sorted positions.

    Positions on Dask must have a chunk for each of the values.
    """
    table = ChunkedTable.of(grouping.values)
    cuts = table.bounds[1:-1]
    parts = (
        Chunks.of(rows) if is_dask(rows) else np.split(rows, rows.searchsorted(cuts))
    )
    return each(_sum_rows, table.chunks, table.starts, parts).map_reduce(add)


def _sum_rows(values: Matrix, start: int, rows: Ints) -> Floats:
    return np.ones(len(rows)) @ values[rows - start]


def cut_like(X: Any, rows: Ints) -> tuple[Any, Any]:
    """Return positions from memory as a lazy draw from X would have them.

    The first result has, for each chunk of X, a chunk with the positions that fall in
    it. The second stands in for the marginals: it is an empty array in the chunks of X.
    """
    bounds = ChunkedTable.of(check_collection(X, "X")).bounds
    lengths = np.diff(np.searchsorted(rows, bounds))
    return (
        da.from_array(rows, chunks=(tuple(lengths.tolist()),)),
        da.empty(bounds[-1], chunks=(tuple(np.diff(bounds).tolist()),)),
    )

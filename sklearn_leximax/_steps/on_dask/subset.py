"""The rows of a draw, as a collection of the caller's kind.

A fit reads a few columns of a frame, and knows its rows by their positions. Taking the
rows reads all columns, for which Dask makes another plan. `graph` sees to it that both
plans give the rows in one order, but it relies on Dask's internals to do so. So each
chunk checks, as its rows are taken, that they hold what the fit saw there. If a later
Dask breaks the order, the result is an error and not a subset of the wrong rows.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from ..._data.columns import as_list
from ..._data.tables import as_table, is_dask, take_rows
from ..._utils.typing import Ints
from ..groups.argument import find_fields
from .chunks import (
    ChunkedTable,
    Chunks,
    aligned,
    check_collection,
    check_span,
    each,
    header_of,
)
from .groups import columns_to_read

_ROWS_COMPARED = 1000
"""The most rows of a chunk that are checked. Another order would move most of them."""


def take(
    X: Any, y: Any, rows: Any, marginals: Any = None, groups: Any = None
) -> tuple[Any, Any]:
    """Return these rows of X and y, each lazy if it was given on Dask.

    Lazy ``rows`` have a chunk for each chunk of ``marginals``, which therefore tell
    where the fit cut X. ``groups`` tells which columns it read.
    """
    X = check_collection(X, "X")
    if is_dask(rows):
        table = _cut(X, np.cumsum([0, *marginals.chunks[0]], dtype=np.int64))
    else:
        table = ChunkedTable.of(X)
        rows = da.from_array(rows, chunks=(tuple(map(len, table.split(rows))),))
    taken = _take_chunks(table, rows)
    if not isinstance(X, da.Array) and X.ndim == 2:
        # The check reads the fit's few columns once more, by the fit's own plan.
        at = columns_to_read(table.meta, find_fields(groups, table.meta, "groups"))
        fitted = _take_chunks(_cut(X.iloc[:, at], table.bounds), rows)
        taken = each(partial(_check_same_rows, at=at), taken, fitted)
    X_subset = _as_collection(X, table, taken, rows)
    if is_dask(y):
        table = aligned(y, "y", table.bounds)
        return X_subset, _as_collection(y, table, _take_chunks(table, rows), rows)
    return X_subset, None if y is None else take_rows(as_table(y, "y"), rows.compute())


def fetch(X: Any, y: Any, rows: Ints, groups: Any = None) -> tuple[Any, Any]:
    """Return these rows of X and y, in memory."""
    X_subset, y_subset = take(X, y, rows, groups=groups)
    return X_subset.compute(), y_subset.compute() if is_dask(y) else y_subset


def _cut(X: Any, bounds: Ints) -> ChunkedTable:
    """Return X in the chunks of the fit, without a pass to count its rows.

    Only if Dask now makes another number of chunks are they counted and cut anew.
    Otherwise each chunk's length is checked when it is read.
    """
    table = ChunkedTable(header_of(X), Chunks.of(X), bounds)
    return table if len(table.chunks) == len(bounds) - 1 else aligned(X, "X", bounds)


def _take_chunks(table: ChunkedTable, rows: Any) -> Chunks:
    """Take lazily from each chunk the rows that its own chunk of ``rows`` names."""
    return each(_take_chunk, table.chunks, table.spans, Chunks.of(rows))


def _take_chunk(chunk: Any, span: tuple[int, int], rows: Ints) -> Any:
    """Take rows from one chunk, given their positions in the whole table."""
    check_span(chunk, span)
    return take_rows(chunk, rows - span[0])


def _check_same_rows(taken: Any, fitted: Any, at: Sequence[int]) -> Any:
    """Return ``taken``, if its columns at these positions are those of ``fitted``."""
    some = np.arange(0, len(taken), len(taken) // _ROWS_COMPARED + 1)
    first, second = take_rows(taken.iloc[:, at], some), take_rows(fitted, some)
    if _printed(first) != _printed(second):
        raise ValueError(
            "Dask gave the rows of X in another order when all columns were read than "
            "when the groups were, so the subset would hold the wrong rows. Write X to "
            "Parquet and read it back, or persist() it."
        )
    return taken


def _printed(frame: Any) -> list[list[str]]:
    """Return a frame's entries as text, which compares NaN, lists and dicts too.

    An object that prints as its address, such as an image, is known only by its type.
    """
    columns = (map(repr, as_list(column)) for _, column in frame.items())
    return [[text.partition(" at 0x")[0] for text in texts] for texts in columns]


def _as_collection(like: Any, table: ChunkedTable, taken: Chunks, rows: Any) -> Any:
    """Return the taken chunks as a Dask collection of the same kind as ``like``.

    A frame keeps its divisions, the range of the index in each partition, unless its
    rows were cut into other chunks.
    """
    if isinstance(like, da.Array):
        return taken.to_array(rows.chunks[0], table.meta, *table.meta.shape[1:])
    import dask.dataframe as dd

    same_cuts = not table.recut and like.npartitions == len(taken)
    divisions = like.divisions if same_cuts else (None,) * (len(taken) + 1)
    return dd.from_graph(
        taken.graph, table.meta, divisions, taken.keys, "leximax-subset"
    )

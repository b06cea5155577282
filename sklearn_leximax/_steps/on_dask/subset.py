"""The rows of a draw, as a collection of the caller's kind."""

from typing import Any

import dask.array as da
import numpy as np

from ..._data.tables import as_table, is_dask, take_rows
from ..._utils.typing import Ints
from .chunks import (
    ChunkedTable,
    Chunks,
    aligned,
    check_collection,
    check_span,
    each,
    header_of,
)
from .rows import cut_like


def take(X: Any, y: Any, rows: Any, marginals: Any = None) -> tuple[Any, Any]:
    """Return these rows of X and y. Lazy ``rows`` are chunked as ``marginals``."""
    if not is_dask(rows):
        rows, marginals = cut_like(X, rows)
    bounds = np.cumsum([0, *marginals.chunks[0]], dtype=np.int64)
    # X was measured by a few of its columns, which is enough unless Dask cuts those
    # differently. Each chunk's length is checked when it is read.
    X = check_collection(X, "X")
    table = ChunkedTable(Chunks.of(X), bounds, header_of(X))
    if len(table.chunks) != len(bounds) - 1:
        table = aligned(X, "X", bounds)
    X_subset = _take(X, table, rows)
    if is_dask(y):
        return X_subset, _take(y, aligned(y, "y", bounds), rows)
    return X_subset, None if y is None else take_rows(as_table(y, "y"), rows.compute())


def fetch(X: Any, y: Any, rows: Ints) -> tuple[Any, Any]:
    """Return these rows of X and y, in memory."""
    X_subset, y_subset = take(X, y, rows)
    return X_subset.compute(), y_subset.compute() if is_dask(y) else y_subset


def _take(collection: Any, table: ChunkedTable, rows: Any) -> Any:
    taken = each(_take_chunk, table.chunks, table.spans, Chunks.of(rows))
    if isinstance(collection, da.Array):
        return taken.to_array(rows.chunks[0], table.meta, *table.meta.shape[1:])
    import dask.dataframe as dd

    same_cuts = not table.recut and collection.npartitions == len(taken)
    divisions = collection.divisions if same_cuts else (None,) * (len(taken) + 1)
    return dd.from_graph(
        taken.graph, table.meta, divisions, taken.keys, "leximax-subset"
    )


def _take_chunk(chunk: Any, span: tuple[int, int], rows: Ints) -> Any:
    check_span(chunk, span)
    return take_rows(chunk, rows - span[0])

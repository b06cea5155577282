"""Arguments such as ``exclude``, which name rows by a mask or by their positions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._data.tables import is_dask
from ..._utils.monitor import Monitor
from ..._utils.typing import Ints
from ..fit import checks
from .chunks import ChunkedTable, Chunks, check_collection
from .compute import compute


def read_positions(name: str, rows: Any, n: int, of: str) -> Ints:
    """Return the sorted positions that a Dask mask or list of positions names."""
    if not _is_mask(name, rows):
        return checks.read_positions(name, rows.compute(), n, of)
    mask = ChunkedTable.of(rows)
    checks.check_mask_length(name, mask.n_rows, n, of)
    found = mask.scan(
        lambda part, at: at + checks.read_positions(name, part, len(part))
    )
    return np.concatenate(found)


def cut_rule(
    name: str, rule: Any, table: ChunkedTable, monitor: Monitor
) -> Chunks | Sequence[Any]:
    """Return each chunk's part of ``include`` or ``exclude``.

    A mask on Dask stays lazy. Anything else becomes positions within the chunk, in the
    smallest type that holds them, since they are stored in the graph.
    """
    if _is_mask(name, rule):
        mask = ChunkedTable.of(rule, monitor)
        checks.check_mask_length(name, mask.n_rows, table.n_rows)
        return mask.cut_at(table.bounds).chunks
    rule = compute(rule, monitor) if is_dask(rule) else rule
    positions = checks.read_positions(name, rule, table.n_rows)
    return [
        (part - start).astype(np.min_scalar_type(stop - start))
        for part, (start, stop) in zip(table.split(positions), table.spans, strict=True)
    ]


def _is_mask(name: str, rows: Any) -> bool:
    """Tell a Dask array or series of booleans."""
    is_flat = is_dask(rows) and check_collection(rows, name).ndim == 1
    return is_flat and rows.dtype.kind == "b"

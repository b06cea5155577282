"""A column's distinct values and their counts, in bounded memory.

Each chunk is tallied, and the tallies are added up. That is exact, but a column of
measurements may have as many values as rows. Such a tally is *thinned*: only some
values are kept, and each takes over the rows of those just below it. The count of rows
up to any value is then short by at most the tally's ``error``.

That places each quantile in a narrow *window* between two kept values. Further passes
tally the windows alone, until the quantiles are exact. So the bins are those that the
same column has in memory.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._data.columns import kind_of, read_column
from ..._data.tables import count_rows
from ..._utils.typing import Floats
from ..groups.argument import Field
from ..groups.categories import N_BINS, Tally
from ..groups.sources import Source, read_source
from .chunks import each

MAX_VALUES = 2**16
"""The most values that a tally keeps. It is then about a megabyte, and each pass
narrows a window to some ten-thousandth of its rows."""

Windows = dict[tuple[int, float], NDArray[Any]]
"""For a column's position and a quantile's rank, the two values that enclose it."""


def tally_columns(source: Source) -> list[Tally]:
    """Tally each column of a source. A thinned one is exact at its quantiles."""
    table, fields = source.table, source.fields
    task = partial(_tally_chunk, fields=fields, is_target=source.is_target)
    tallies = each(task, table.chunks, table.starts).map_reduce(_merge_columns)
    # For each quantile of a thinned column, the best tally so far of the rows near it.
    near = {
        (j, rank): tally
        for j, tally in enumerate(tallies)
        if tally.error
        for rank in _quantile_ranks(tally)
    }
    while windows := {key: _window(it, key[1]) for key, it in near.items() if it.error}:
        narrowed = partial(_tally_windows, fields=fields, windows=windows)
        found = each(narrowed, table.chunks).map_reduce(_merge_columns)
        near.update(zip(windows, found, strict=True))
    return [
        _refine(tally, [near[j, rank] for rank in _quantile_ranks(tally)])
        if tally.error
        else tally
        for j, tally in enumerate(tallies)
    ]


def _tally_chunk(
    chunk: Any, start: int, fields: list[Field], is_target: bool
) -> list[Tally]:
    """Tally the columns of one chunk. An empty chunk gives an empty list."""
    columns = read_source(chunk, fields) if count_rows(chunk) else []
    return [_thin(Tally.of(column, is_target, start)) for column in columns]


def _tally_windows(chunk: Any, fields: list[Field], windows: Windows) -> list[Tally]:
    """Tally one chunk within each window. Rows below it count at its lower end."""
    if not count_rows(chunk):
        return []
    tallies, found = list(map(Tally.of, read_source(chunk, fields))), []
    for (j, _), ends in windows.items():
        values, counts = tallies[j].values, tallies[j].counts
        below = values <= ends[0]
        inside = ~below & (values <= ends[1])
        values = np.concatenate([ends[:1], values[inside]])
        counts = np.append(counts[below].sum(), counts[inside])
        found.append(_thin(Tally(tallies[j].name, values, counts)))
    return found


def _merge_columns(chunks: Sequence[list[Tally]]) -> list[Tally]:
    """Add up several chunks' tallies, column by column."""
    return list(map(_merge, zip(*filter(None, chunks), strict=True)))


def _merge(parts: Sequence[Tally]) -> Tally:
    """Add up the tallies of one column, and thin the sum if it has too many values."""
    # A chunk without values says nothing of their type, and would make them objects.
    filled = [part for part in parts if len(part.values)] or parts[:1]
    column = read_column("", np.concatenate([part.values for part in filled]))
    counts = np.bincount(column.codes, np.concatenate([it.counts for it in filled]))
    has_tags = any(part.has_tags for part in parts)
    # A missing list is a row without tags, also in a chunk that holds no list.
    missing = [] if has_tags else [part.missing for part in parts]
    merged = replace(
        filled[0],
        values=column.values,
        counts=counts.astype(np.int64),
        has_tags=has_tags,
        missing=np.concatenate([[], *missing]).astype(np.intp),
        infinite=np.concatenate([part.infinite for part in parts]).astype(np.intp),
        error=sum(part.error for part in parts),
    )
    return _thin(merged)


def _sort(tally: Tally) -> Tally:
    """Return the same tally with its values in increasing order."""
    order = np.argsort(tally.values, kind="stable")
    return replace(tally, values=tally.values[order], counts=tally.counts[order])


def _thin(tally: Tally) -> Tally:
    """Shorten a tally of more than ``MAX_VALUES`` values to about half as many.

    A value is kept for each ``step`` rows, and the error grows by that step.
    """
    if tally.categorical or tally.has_tags or len(tally.values) <= MAX_VALUES:
        return tally
    if kind_of(tally.values) == "labels":
        raise ValueError(
            f"{tally.name!r} looks like an identifier or free text: it has more "
            f"than {MAX_VALUES} distinct values, such as {tally.values[0]!r}. Use a "
            "column whose values repeat. If these are numbers that were read as "
            "text, convert them to get quantile bins."
        )
    tally = _sort(tally)
    # The three largest counts are left out of the step. A window's two ends and its
    # quantile may hold any number of rows, and with them it might never shrink.
    step = np.partition(tally.counts, -3)[:-3].sum() / (MAX_VALUES // 2)
    up_to = np.cumsum(tally.counts)
    kept = np.diff(up_to // step, prepend=-1) > 0
    kept[-1] = True
    values, counts = tally.values[kept], np.diff(up_to[kept], prepend=0)
    return replace(tally, values=values, counts=counts, error=tally.error + step)


def _quantile_ranks(tally: Tally) -> Floats:
    """Return how many rows belong below each cut between bins."""
    return tally.counts.sum() * np.arange(1, N_BINS) / N_BINS


def _window(tally: Tally, rank: float) -> NDArray[Any]:
    """Return two values that enclose the one at this rank, and its neighbours."""
    tally = _sort(tally)
    up_to = np.cumsum(tally.counts)
    low = np.searchsorted(up_to + tally.error, rank) - 1
    high = np.searchsorted(up_to, rank) + 1
    return tally.values.take([low, high], mode="clip")


def _refine(tally: Tally, windows: Sequence[Tally]) -> Tally:
    """Join the exact tallies of the windows into a short one that has the same bins."""
    parts = list(map(_sort, windows))
    values = np.concatenate([*(it.values for it in parts), _sort(tally).values[-1:]])
    up_to = np.concatenate([it.counts.cumsum() for it in parts])
    values, first = np.unique(values, return_index=True)
    counts = np.diff(np.append(up_to, tally.counts.sum())[first], prepend=0)
    return replace(tally, values=values, counts=counts)

"""From a table on Dask to lazy values, for the same groups as in memory.

One pass tallies the columns, and so gives their categories. Another finds an *example*
row for each group that has any. Crossed together with the examples, every chunk then
has the same groups in the same order.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import scipy.sparse as sp

from ..._data.columns import Column
from ..._data.tables import count_rows
from ..._utils.typing import Matrix
from ..groups import Grouping, Kind
from ..groups.build import columns_of, kind_for, name_of
from ..groups.categories import Categories, cut_into_bins, learn_categories
from ..groups.crossing import cross_groups, refuse_no_groups
from ..groups.diagnose import Occurrences, find_missing, refuse_missing
from ..groups.sources import Source, find_sources, read_source
from . import frozen
from .chunks import ChunkedTable, check_collection, each, header_of
from .tally import Tally


def build_groups(
    groups: Any,
    X: Any,
    y: Any,
    sensitive_features: Any,
    *,
    cross: str,
    target_kind: Kind,
    without: Collection[Any] = (),
    listed: Collection[Any] = (),
) -> Grouping:
    """Find the groups, and leave the values in the chunks of ``X``."""
    assert not without, "the rules that name columns are refused on Dask"
    X = check_collection(X, "X")
    listed = [name_of(key, header_of(X)) for key in listed]
    at, names = columns_of(groups, header_of(X), listed)
    if isinstance(X, da.Array) or X.ndim == 1:
        table = ChunkedTable.of(X)
    else:  # only the columns that make groups are read
        table, at = ChunkedTable.of(X.iloc[:, at or [0]]), list(range(len(at)))
    lengths = np.diff(table.bounds)
    sources = find_sources(
        groups, X, y, sensitive_features, table.n_rows, (table, at, names), table.align
    )
    if not sources:
        values = da.ones((table.n_rows, 1), chunks=(tuple(lengths.tolist()), 1))
        return replace(cross_groups([], [], 0, cross), values=values)

    levels: list[tuple[Any, ...]] = []
    n_features = 0
    for source in sources:
        if source.positions is None:
            levels.append((source.names,))
        else:
            levels += map(tuple, _learn(source, target_kind, listed))
        n_features = n_features if source.is_target else len(levels)
    recipe: dict[str, Any] = {
        "positions": [source.positions for source in sources],
        "levels": levels,
        "n_features": n_features,
        "cross": cross,
    }
    chunks = [source.table.chunks for source in sources]
    found = each(partial(_find_examples, recipe=recipe), *chunks)
    recipe["examples"] = found.map_reduce(partial(_merge_examples, recipe=recipe))
    grouping = cross_groups(recipe["examples"], levels, n_features, cross)
    refuse_no_groups(grouping.names, cross)
    lazy = each(partial(frozen.group_values, recipe=recipe), *chunks)
    values = lazy.to_array(lengths, sp.csr_array((0, 0)), len(grouping.names))
    return replace(grouping, values=values)


def _find_examples(*chunks: Any, recipe: dict[str, Any]) -> list[Matrix]:
    return _merge_examples([frozen.encode_chunks(chunks, recipe)[0]], recipe)


def _merge_examples(
    found: Sequence[list[Matrix]], recipe: dict[str, Any]
) -> list[Matrix]:
    coded = frozen.stack(found)
    groups = sp.csc_array(frozen.cross(coded, recipe)[0])
    groups.eliminate_zeros()
    rows = np.unique(groups.indices[groups.indptr[:-1]])
    return [part[rows] for part in coded]


Summary = list[
    tuple[Tally, Occurrences, Occurrences]
]  # for each column; missing, then infinite


def _learn(
    source: Source, target_kind: Kind, listed: Collection[str]
) -> list[Categories]:
    """Return the categories of a source's columns."""
    read = partial(_read_columns, positions=source.positions, names=source.names)
    task = partial(_summarise, read=read, with_missing=source.is_target)
    table = source.table
    summary = each(task, table.chunks, table.starts).map_reduce(_merge_summaries)
    for tally, missing, infinite in summary:
        refuse_missing(tally.name, missing, infinite)
    tallies = [tally for tally, _, _ in summary]
    kind = partial(kind_for, source, target_kind=target_kind, listed=listed)
    return [
        cut_into_bins(tally.name, exact.values, exact.counts)
        if tally.error
        else learn_categories(tally, tally.counts, kind(tally.name))
        for tally, exact in zip(tallies, _refine(table, read, tallies), strict=True)
    ]


def _read_columns(chunk: Any, positions: Any, names: list[str]) -> list[Column]:
    return read_source(chunk, positions, names) if count_rows(chunk) else []


def _summarise(chunk: Any, start: int, read: Any, with_missing: bool) -> Summary:
    summary = []
    for column in read(chunk):
        gaps = find_missing(column) if with_missing else ((0, 0), (0, 0))
        missing, infinite = ((count, start + first) for count, first in gaps)
        summary.append((Tally.of(column), missing, infinite))
    return summary


def _merge_summaries(summaries: Sequence[Summary]) -> Summary:
    merged = []
    for parts in zip(*filter(None, summaries), strict=True):
        tallies, missing, infinite = zip(*parts, strict=True)
        merged.append(
            (
                Tally.merge(tallies),
                _add_occurrences(missing),
                _add_occurrences(infinite),
            )
        )
    return merged


def _add_occurrences(gaps: Sequence[Occurrences]) -> Occurrences:
    return sum(n for n, _ in gaps), next((first for n, first in gaps if n), 0)


def _refine(table: ChunkedTable, read: Any, tallies: list[Tally]) -> list[Tally]:
    """Make passes until every thinned column's quantiles are exact."""
    near = {
        (j, rank): tally
        for j, tally in enumerate(tallies)
        if tally.error
        for rank in tally.quantile_ranks()
    }
    while windows := {key: t.window(key[1]) for key, t in near.items() if t.error}:
        task = partial(_tally_windows, read=read, windows=windows)
        found = each(task, table.chunks).map_reduce(_merge_windows)
        near.update(zip(windows, found, strict=True))
    return [
        tally.refined([near[j, rank] for rank in tally.quantile_ranks()])
        if tally.error
        else tally
        for j, tally in enumerate(tallies)
    ]


def _tally_windows(
    chunk: Any, read: Any, windows: dict[tuple[int, float], Any]
) -> list[Tally]:
    columns = read(chunk)
    return [Tally.of(columns[j], ends) for (j, _), ends in windows.items() if columns]


def _merge_windows(parts: Sequence[list[Tally]]) -> list[Tally]:
    return list(map(Tally.merge, zip(*filter(None, parts), strict=True)))

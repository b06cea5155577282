"""Reading a table on Dask for `build_groups`, so that it has the groups of memory.

One pass tallies the columns, which gives their categories. A chunk alone cannot tell
which crossed groups are empty in the whole table. So a second pass finds an *example*
row for each group that has any. Crossed together with the examples, every chunk then
has the same groups in the same order.

The functions from `with_strata` on are the passes that samplers make over the resulting
values. `backend.Backend` describes them.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import scipy.sparse as sp

from ..._data.matrices import as_floats
from ..._data.strata import merge_rows
from ..._data.tables import is_dask
from ..._solver import add
from ..._utils.typing import Floats, Ints, Mask, Matrix
from ..groups import Grouping, build
from ..groups.argument import Field
from ..groups.categories import Categories, Tally
from ..groups.crossing import cross_groups
from ..groups.sources import Source
from . import frozen
from .chunks import ChunkedTable, Chunks, check_collection, each, header_of
from .tally import tally_columns


class DaskReader(build.Reader):
    """Reads the sources in passes over their chunks, and leaves the values lazy."""

    def __init__(self, X: Any) -> None:
        self.X = check_collection(X, "X")
        self.header = header_of(self.X)

    def open(self, fields: list[Field]) -> tuple[ChunkedTable, list[Field]]:
        """Return a table of only the columns with these fields, and where they are."""
        if isinstance(self.X, da.Array) or self.X.ndim == 1:
            return ChunkedTable.of(self.X), fields
        at = columns_to_read(self.header, fields)
        moved = [field._replace(position=at.index(field.position)) for field in fields]
        return ChunkedTable.of(self.X.iloc[:, at]), moved

    def tally(self, source: Source) -> list[Tally]:
        return tally_columns(source)

    def cross(
        self,
        table: ChunkedTable,
        sources: Sequence[Source],
        categories: Sequence[Categories],
        n_features: int,
        cross: str,
    ) -> Grouping:
        """Find the groups from their example rows, and leave all rows' values lazy."""
        lengths = np.diff(table.bounds)
        if not sources:
            values = da.ones((table.n_rows, 1), chunks=(tuple(lengths.tolist()), 1))
            return replace(cross_groups([], [], 0, cross), values=values)
        recipe = frozen.write_recipe(sources, categories, n_features, cross)
        chunks = [source.table.chunks for source in sources]
        found = each(partial(_find_examples, recipe=recipe), *chunks)
        recipe["examples"] = found.map_reduce(partial(_merge_examples, recipe=recipe))
        grouping = cross_groups(recipe["examples"], categories, n_features, cross)
        lazy = each(partial(frozen.group_values, recipe=recipe), *chunks)
        values = lazy.to_array(lengths, sp.csr_array((0, 0)), len(grouping.names))
        return replace(grouping, values=values)


build_groups = partial(build.build_groups, read_with=DaskReader)


def columns_to_read(header: Any, fields: Sequence[Field]) -> list[int]:
    """Return the positions of the columns of a frame that hold these fields.

    Without any, the rows must still be counted. A column of numbers is the cheapest.
    """
    numeric = [j for j, dtype in enumerate(header.dtypes) if dtype.kind in "iuf"]
    return list(dict.fromkeys(field.position for field in fields)) or numeric[:1] or [0]


def _find_examples(*chunks: Any, recipe: dict[str, Any]) -> list[Matrix]:
    """Return the coded parts of one row of a chunk for each group that it has."""
    return _merge_examples([frozen.encode_chunks(chunks, recipe)[0]], recipe)


def _merge_examples(
    found: Sequence[list[Matrix]], recipe: dict[str, Any]
) -> list[Matrix]:
    """Stack several sets of coded rows, and keep the first row of each group."""
    coded = frozen.stack(found)
    groups = sp.csc_array(frozen.cross(coded, recipe))
    groups.eliminate_zeros()
    rows = np.unique(groups.indices[groups.indptr[:-1]])
    return [part[rows] for part in coded]


def with_strata(grouping: Grouping) -> Grouping:
    """Merge the equal rows of each chunk, and then merge the chunks' distinct rows."""
    table = ChunkedTable.of(grouping.values)
    parts = table.scan(lambda values, _: merge_rows(as_floats(sp.csr_array(values))))
    values, merged = merge_rows(sp.vstack([rows for rows, _ in parts], format="csr"))
    starts = np.cumsum([0, *(rows.shape[0] for rows, _ in parts[:-1])])
    strata = [
        merged[start:][own] for start, (_, own) in zip(starts, parts, strict=True)
    ]
    return replace(grouping, values=values, strata=np.concatenate(strata))


def group_totals(grouping: Grouping, rows: Any) -> Floats:
    """Return the column sums of the rows at these sorted positions.

    Positions on Dask must have a chunk for each chunk of the values.
    """

    def sum_rows(values: Matrix, start: int, positions: Ints) -> Floats:
        return np.ones(len(positions)) @ values[positions - start]

    table = ChunkedTable.of(grouping.values)
    parts = Chunks.of(rows) if is_dask(rows) else table.split(rows)
    return each(sum_rows, table.chunks, table.starts, parts).map_reduce(add)


def survey(grouping: Grouping) -> tuple[Floats, float]:
    """Return each group's total over all rows, and the largest sum of a row."""
    table = ChunkedTable.of(grouping.values)
    found = table.scan(lambda values, _: (values.sum(axis=0), values.sum(axis=1).max()))
    totals, widths = zip(*found, strict=True)
    return np.sum(totals, axis=0), float(max(widths))


def rows_in(grouping: Grouping, groups: Mask) -> Ints:
    """Return the positions of the rows that belong to any of these groups."""
    table, wanted = ChunkedTable.of(grouping.values), groups.astype(float)
    found = table.scan(lambda values, start: start + np.flatnonzero(values @ wanted))
    return np.concatenate(found)


def as_fills(values: Any, quotas: Floats, widest: float) -> Any:
    """Return the values as shares of the groups' quotas, lazily."""
    table = ChunkedTable.of(values)
    lazy = each(partial(frozen.fills, quotas=quotas, widest=widest), table.chunks)
    return lazy.to_array(np.diff(table.bounds), table.meta, int(np.sum(quotas > 0)))

"""Find the rows of an earlier output in the file that they came from.

Rows are compared on the columns that both files have, so the earlier one may have
gained a column of labels since, or have another format or order.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from .._utils.typing import Ints
from .formats import Table, as_text, open_table, plain_numbers
from .names import matching
from .pool import Pool
from .terminal import progress


def find_already(
    pool: Pool, paths: Sequence[str], dropped: Sequence[str], encoding: str | None
) -> Ints:
    """Return the places of the rows that these files hold."""
    taken = np.zeros(len(pool.places), dtype=bool)
    ignored = set(map(pool.name, dropped))
    names = [name for name in pool.table.names if name and name not in ignored]
    for path in paths:
        with open_table(path, names, encoding) as earlier:
            shared = [name for name in names if matching(name, earlier.names)]
            if not shared:
                raise ValueError(f"{earlier.name} has no column of {pool.table.name}.")
            taken[_find_rows(earlier, pool.table, shared, taken)] = True
    return pool.places[taken]


def _find_rows(earlier: Table, table: Table, names: list[str], taken: Ints) -> Ints:
    blocks = list(_keys(earlier, names))
    places = np.concatenate([places for places, _ in blocks])
    keys = pa.concat_arrays([keys for _, keys in blocks]).dictionary_encode()
    with progress(f"Finding the rows of {earlier.name}", table.share_read):
        found = np.concatenate(
            [
                pc.index_in(own, keys.dictionary).fill_null(-1).to_numpy()
                for _, own in _keys(table, names)
            ]
        )
    codes = keys.indices.to_numpy()
    if (lost := ~np.isin(codes, found)).any():
        raise ValueError(
            f"{earlier.where(places[lost][0])} is not a row of {table.name} (rows like "
            f"it: {lost.sum():,}). Name any column that has changed in --drop."
        )
    # Of equal rows, as many count as the earlier file holds, those not yet taken first.
    rows = np.flatnonzero(found >= 0)
    rows = rows[np.argsort(taken[rows], kind="stable")]
    rank = pd.Series(rows).groupby(found[rows]).cumcount().to_numpy()
    return rows[rank < np.bincount(codes)[found[rows]]]


def _keys(table: Table, names: list[str]) -> Iterator[tuple[Ints, pa.Array]]:
    """Yield the places of rows, and for each one text that stands for its cells."""
    for places, columns in table.blocks(list(map(table.find, names))):
        cells = [plain_numbers(pc.utf8_trim_whitespace(as_text(c))) for c in columns]
        yield places, pc.binary_join_element_wise(*cells, "\x1f")

"""The passes that quotas need, and a draw that meets them.

To meet every quota within a row or two, the counts of all strata must be rounded
together. So the driver gathers one example row of each stratum, rounds their expected
counts as in memory, and then shares each stratum's count out among the chunks.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._utils.typing import Floats, Ints, Mask, Matrix
from ...rounding._repaired import repaired_counts
from ..fit.result import Design
from ..groups import Grouping
from . import frozen
from .chunks import ChunkedTable, each


def survey(grouping: Grouping) -> tuple[Floats, float]:
    """Return each group's total over all rows, and the largest sum of a row."""
    totals, widths = zip(*ChunkedTable.of(grouping.values).scan(_survey), strict=True)
    return np.sum(totals, axis=0), max(widths)


def _survey(values: Matrix, start: int) -> tuple[Floats, float]:
    return values.sum(axis=0), float(values.sum(axis=1).max())


def rows_in(grouping: Grouping, groups: Mask) -> Ints:
    """Return the positions of the rows that belong to any of these groups."""
    table = ChunkedTable.of(grouping.values)
    return np.concatenate(table.scan(partial(_rows_in, groups=groups)))


def _rows_in(values: Matrix, start: int, groups: Mask) -> Ints:
    return start + np.flatnonzero(values @ (1.0 * groups))


def as_fills(values: Any, quotas: Floats, widest: float) -> Any:
    """Return the values as shares of the groups' quotas, lazily."""
    table = ChunkedTable.of(values)
    lazy = each(partial(frozen.fills, quotas=quotas, widest=widest), table.chunks)
    return lazy.to_array(np.diff(table.bounds), table.meta, int(np.sum(quotas > 0)))


def draw_repaired(design: Design, grouping: Grouping, rng: np.random.Generator) -> Any:
    """Return a Dask array of sorted positions that meets the expected counts."""
    table = ChunkedTable.of(design.strata)
    offers = each(
        _offer, table.chunks, ChunkedTable.of(grouping.values).chunks
    ).collect()
    hashes, sizes, expected, examples, lengths = map(list, zip(*offers, strict=True))
    _, first, strata = np.unique(
        np.concatenate(hashes), return_index=True, return_inverse=True
    )
    left = np.bincount(strata, np.concatenate(sizes)).astype(np.int64)
    owed = repaired_counts(
        sp.vstack(examples, format="csr")[first],
        left,
        np.bincount(strata, np.concatenate(expected)).astype(float),
        rng,
    )
    # Each chunk gets what a uniform choice within each stratum would give it.
    counts = []
    cuts = np.cumsum(list(map(len, sizes)))[:-1]
    for at, here in zip(np.split(strata, cuts), sizes, strict=True):
        left[at] -= here
        counts.append(rng.hypergeometric(here, left[at], owed[at]))
        owed[at] -= counts[-1]
    seeds = list(rng.integers(2**63, size=(len(counts), 2)))
    drawn = each(frozen.draw, table.chunks, table.starts, seeds, counts)
    return drawn.to_array(lengths + np.array(list(map(sum, counts))), np.empty(0, int))


def _offer(records: np.ndarray, values: Matrix) -> tuple[Any, ...]:
    """Describe a chunk's strata to the driver.

    Returns each stratum's hash, size, expected count and values, and then the number of
    rows that are certain to be drawn.
    """
    rows, marginals, hashes, strata = frozen.open_rows(records)
    examples = np.empty(len(hashes), dtype=np.intp)
    examples[strata] = rows
    sizes, expected = np.bincount(strata), np.bincount(strata, marginals)
    n_certain = np.count_nonzero(records["marginal"] >= 1)
    return hashes, sizes, expected, sp.csr_array(values[examples]), n_certain

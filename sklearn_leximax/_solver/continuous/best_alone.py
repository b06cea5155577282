"""The most that k rows could give each group, in a pass or two and without sorting.

A pass sorts the entries into bins between two bounds for each group. The bin that holds
the k-th largest entry bounds the next pass. Bins are cut on the bits of the floats,
which rise with the numbers, so that any spread of sizes takes only a few passes.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..._utils.typing import Floats, Ints
from .. import tolerances as tol
from ..pool import Block, MemoryPool, Pool

_SMALLEST = float(np.finfo(np.float64).smallest_subnormal)
# Each bin's count, sum, least and largest entry, of shape (4, m, bins).
Histogram = Floats


def best_alone(pool: Pool, sample: Block, k: float, *, whole: bool) -> Floats:
    """Return the sum of each column's ``k`` largest entries.

    ``sample`` stands for the pool, and is all of it if ``whole``.
    """
    m = sample.values.shape[1]
    entries = sample.values.data if sp.issparse(sample.values) else sample.values
    low = np.full(m, _SMALLEST)
    high = np.full(m, entries.max(initial=1.0))
    near = MemoryPool(sample.values, sample.counts)
    bins = int(np.clip(min(2**17 // m, len(sample) // 4), 32, 2048))
    if whole:
        pool = near
    else:
        # Four standard errors of the sample's quantile, either way.
        margin = 4 * np.sqrt(2 * k * sample.counts.sum() / len(sample))
        for _ in range(2):
            counts, _, least, most = _histogram(near, low, high, bins)
            low = _at(least, _crossing(counts, k + margin), missing=_SMALLEST)
            high = _at(
                most, _crossing(counts, max(k - margin, 1e-9)), missing=_SMALLEST
            )

    # The last digits take one more pass, which only a small pool has to spare.
    precision = tol.NOISE if whole or sample.counts.sum() < 1e5 else 10 * tol.TIE
    best = np.zeros(m)
    while (open_ := np.isfinite(low)).any():
        counts, sums, least, most = _histogram(pool, low, high, bins)
        last = _crossing(counts, k)
        before = np.arange(bins) < last[:, None]
        wanted = k - (counts * before).sum(axis=1)
        mean = _at(sums, last, 0.0) / _at(counts, last, 1.0)
        best[open_] = ((sums * before).sum(axis=1) + wanted * mean)[open_]

        missed = open_ & (last == bins) & (low > _SMALLEST)
        low, high = (
            _at(least, last, _SMALLEST),
            _at(most, last, np.where(missed, low, 0)),
        )
        doubt = np.minimum(wanted, _at(counts, last, 0.0) - wanted) * (high - low)
        low[~missed & ((last == bins) | (doubt <= precision * best))] = np.inf
    return best


def _crossing(counts: Floats, k: float) -> Ints:
    """Return the bin where each group's count reaches k; one past the end if none."""
    return (np.cumsum(counts, axis=1) < k).sum(axis=1)


def _at(table: Floats, bins: Ints, missing: Floats | float) -> Floats:
    found = bins < table.shape[1]
    return np.where(found, table[np.arange(len(table)), bins * found], missing)


def _histogram(pool: Pool, low: Floats, high: Floats, bins: int) -> Histogram:
    """Bin the entries from ``low`` up, largest first. Bin 0 is above ``high``."""
    return pool.map_reduce(partial(_bin_block, low=low, high=high, bins=bins), _combine)


def _bin_block(block: Block, low: Floats, high: Floats, bins: int) -> Histogram:
    values, m, above = block.values, len(low), None
    if sp.issparse(values):
        kept = np.flatnonzero(values.data >= low[values.indices])
        rows = np.repeat(np.arange(len(block)), np.diff(values.indptr))[kept]
        groups, entries = values.indices[kept], values.data[kept]
    else:
        inside = values >= low
        if len(block) > 10_000:  # bin 0 holds most entries, and products fill it faster
            above = values > np.maximum(low, high)
            inside ^= above
        kept = np.flatnonzero(inside)
        rows = kept // m
        groups, entries = kept - rows * m, values.ravel()[kept]
    counts = block.counts[rows]

    top = high.view(np.int64)
    rate = (bins - 2) / np.maximum(top - low.view(np.int64), 1)
    depth = (top[groups] - entries.view(np.int64)) * rate[groups]
    cells = (np.maximum(depth, -1) + 1).astype(np.intp) + groups * np.intp(bins)

    sizes, sums, least, most = histogram = np.zeros((4, m * bins))
    least[:] = np.inf
    np.minimum.at(least, cells, entries)
    np.maximum.at(most, cells, entries)
    np.add.at(sizes, cells, counts)
    np.add.at(sums, cells, counts * entries)
    if above is not None:
        sizes[::bins] = block.counts @ above
        sums[::bins] = block.counts @ (above * values)
        least[::bins], most[::bins] = high, sums[::bins]  # bounds will do
    return histogram.reshape(4, m, bins)


def _combine(parts: Sequence[Histogram]) -> Histogram:
    counts, sums, least, most = zip(*parts, strict=True)
    return np.array([sum(counts), sum(sums), np.min(least, 0), np.max(most, 0)])

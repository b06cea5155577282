"""The most that k rows could give each group: the sum of its column's k largest values.

Reports show this number, and the solver takes each group's scale from it. The pool may
be too large to sort, so this is selection by histograms. A pass sorts each group's
entries into bins between two bounds. The bins above the k-th largest entry count in
full, and the bin that holds it gives the bounds for the next pass.

Bins are cut on the bits of the floats, which rise with the numbers. So values of any
spread of sizes take only a few passes, and with first bounds from a sample, one or two.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..._data.matrices import entries_of
from ..._utils.typing import Floats, Ints
from .. import tolerances as tol
from ..pool import Block, MemoryPool, Pool

# Each bin's count, sum, least and largest entry, of shape (4, m, bins).
Histogram = Floats

_SMALLEST = float(np.finfo(np.float64).smallest_subnormal)
# Each block returns a histogram, so all groups share this many bins (4 MB).
_ALL_BINS = 2**17
_BINS_PER_GROUP = 32, 2048  # fewer need many passes, and more would stay empty
_STANDARD_ERRORS = 4  # of the sample's quantile; a miss only costs another pass
# On a pool this large the sums are found to 8 digits and not 12. That saves a pass,
# which is a fifth of the time of an exact fit on a million rows.
_LARGE_POOL, _ROUGH = 100_000, 1e-8


def best_alone(pool: Pool, sample: Block, k: float, *, complete: bool) -> Floats:
    """Return the sum of each column's ``k`` largest entries.

    ``sample`` stands for the pool, and is all of it if ``complete``.
    """
    m, n = sample.values.shape[1], sample.counts.sum()
    low = np.full(m, _SMALLEST)
    high = np.full(m, entries_of(sample.values).max(initial=1.0))
    bins = int(np.clip(min(_ALL_BINS // m, len(sample)), *_BINS_PER_GROUP))
    if not complete:
        margin = _STANDARD_ERRORS * np.sqrt(2 * k * n / len(sample))
        in_memory = MemoryPool(sample.values, sample.counts)
        for _ in range(2):  # the first histogram spans all floats, so it is coarse
            counts, _, least, most = _histogram(in_memory, low, high, bins)
            low = _at(least, _crossing(counts, k + margin), _SMALLEST)
            high = _at(most, _crossing(counts, max(k - margin, tol.TINY)), _SMALLEST)

    precision = tol.NOISE if complete or n < _LARGE_POOL else _ROUGH
    best = np.zeros(m)
    while (
        is_open := np.isfinite(low)
    ).any():  # an infinite bound marks a group as done
        counts, sums, least, most = _histogram(pool, low, high, bins)
        last = _crossing(counts, k)
        before = np.arange(bins) < last[:, None]
        wanted = k - (counts * before).sum(axis=1)  # the entries to take from that bin
        mean = _at(sums, last, 0.0) / _at(counts, last, 1.0)
        best[is_open] = ((sums * before).sum(axis=1) + wanted * mean)[is_open]

        # If fewer than k entries were above the lower bound, look below it next.
        missed = is_open & (last == bins) & (low > _SMALLEST)
        high = _at(most, last, np.where(missed, low, 0))
        low = _at(least, last, _SMALLEST)
        error = np.minimum(wanted, _at(counts, last, 0.0) - wanted) * (high - low)
        low[~missed & ((last == bins) | (error <= precision * best))] = np.inf
    return best


def _crossing(counts: Floats, k: float) -> Ints:
    """Return the bin where each group's count reaches k; one past the end if none."""
    return (np.cumsum(counts, axis=1) < k).sum(axis=1)


def _at(table: Floats, bins: Ints, missing: Floats | float) -> Floats:
    """Return each group's entry in its bin, or ``missing`` if that is past the end."""
    found = bins < table.shape[1]
    return np.where(found, table[np.arange(len(table)), bins * found], missing)


def _histogram(pool: Pool, low: Floats, high: Floats, bins: int) -> Histogram:
    """Bin the entries from ``low`` up, largest first. Bin 0 is above ``high``."""
    return pool.map_reduce(partial(_bin_block, low=low, high=high, bins=bins), _combine)


def _bin_block(block: Block, low: Floats, high: Floats, bins: int) -> Histogram:
    values, m = block.values, len(low)
    if sp.issparse(values):
        kept = np.flatnonzero(values.data >= low[values.indices])
        rows = np.repeat(np.arange(len(block)), np.diff(values.indptr))[kept]
        groups, entries = values.indices[kept], values.data[kept]
    else:
        kept = np.flatnonzero(values >= low)
        (rows, groups), entries = np.divmod(kept, m), values.ravel()[kept]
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
    return histogram.reshape(4, m, bins)


def _combine(parts: Sequence[Histogram]) -> Histogram:
    counts, sums, least, most = zip(*parts, strict=True)
    return np.array([sum(counts), sum(sums), np.min(least, 0), np.max(most, 0)])

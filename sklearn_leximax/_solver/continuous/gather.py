"""Bringing rows out of a pool: all the distinct ones if they are few, or else a sample.

Groups made from categorical columns leave few distinct rows, however long the table is.
The solver then needs the pool only to count them, and to check its answer.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..._data.strata import find_strata, repeats_often, scramble
from ..._utils.typing import Floats
from .. import tolerances as tol
from ..pool import Block, Pool, stack

# A point, as a function that gives the marginals of any rows.
Marginals = Callable[[Block], Floats]
# The distinct rows and the mean marginal of each, or None if there are too many.
Gathered = tuple[Block, Floats] | None

# A sample of n rows has 2 * n ** (2 / 3) of them. Its error then leaves about as many
# rows near the threshold, so the work on the sample and on those rows is in balance.
# Below the lower bound Python's overhead dominates, and the upper one limits memory.
_SAMPLE_BOUNDS = 1000, 100_000
_SAMPLE_PER_GROUP = 50  # with fewer rows, a sample cannot fix a dual for each group
# A pool of at most this many times that size is its own sample. That skips a stage of
# Newton's method, which is a fifth of the time on 2,000 rows.
_OWN_SAMPLE = 3


def gather(pool: Pool, limit: int, marginals: Marginals) -> Gathered:
    """Return the distinct rows and their mean marginals, or None if over ``limit``."""
    visit = partial(_gather_block, limit=limit, marginals=marginals)
    return pool.map_reduce(visit, partial(merge_gathered, limit=limit))


def _gather_block(block: Block, limit: int, marginals: Marginals) -> Gathered:
    # A few rows can show that nearly all differ, which saves hashing the rest.
    if len(block) > limit and not repeats_often(block.values[: limit + 1]):
        return None
    return _merged(block, marginals(block), limit)


def merge_gathered(parts: Sequence[Gathered], limit: int) -> Gathered:
    """Combine what `gather` found in several parts of a pool."""
    found = [part for part in parts if part is not None]
    if len(found) < len(parts):
        return None
    blocks, marginals = zip(*found, strict=True)
    return _merged(stack(blocks), np.concatenate(marginals), limit)


def _merged(block: Block, marginals: Floats, limit: int) -> Gathered:
    """Merge a block's equal rows: add up their counts and average their marginals."""
    examples, strata = find_strata(block.values)
    if len(examples) > limit:
        return None
    rows = block.take(examples)
    counts = np.bincount(strata, block.counts).astype(np.float64)
    mass = np.bincount(strata, block.counts * marginals)
    return Block(rows.values, counts, rows.ids), mass / counts


def subsample(pool: Pool, totals: Floats, n_rows: int) -> Block:
    """Return a sample of the rows, with counts that make it stand for the pool.

    Half of the sample is uniform. The other half is shared among the groups, each row
    by its value, so that a group of three rows in a million is there in full. A row's
    count is divided by its probability, as in the Horvitz-Thompson estimator.
    """
    m = len(totals) - 1
    size = max(np.clip(2 * n_rows ** (2 / 3), *_SAMPLE_BOUNDS), _SAMPLE_PER_GROUP * m)
    if totals[-1] <= _OWN_SAMPLE * size:
        return pool.map_reduce(lambda block: block, stack)
    inverse = np.divide(1, totals, out=np.zeros_like(totals), where=totals > tol.TINY)
    weights = np.append(inverse[:-1] / m, inverse[-1]) * (int(size) / 2)
    return pool.map_reduce(partial(_sample_block, weights=weights), stack)


def _sample_block(block: Block, weights: Floats) -> Block:
    """Draw by a hash of each row's id, so the sample does not depend on the blocks."""
    probabilities = np.minimum(block.scores(weights) * block.counts, 1)
    chosen = scramble(block.ids) < probabilities * 2.0**64
    rows = block.take(chosen)
    return Block(rows.values, rows.counts / probabilities[chosen], rows.ids)

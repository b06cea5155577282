"""Bringing rows out of a pool: all of them if they are few, or else a sample."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..._data.strata import find_strata, repeats_often, scramble
from ..._utils.typing import Floats
from .. import tolerances as tol
from ..pool import Block, Pool, stack

Marginals = Callable[[Block], Floats]
Gathered = tuple[Block, Floats] | None


def gather(pool: Pool, limit: int, marginals: Marginals) -> Gathered:
    """Return the distinct rows and their mean marginals, or None if over ``limit``."""
    visit = partial(_gather_block, limit=limit, marginals=marginals)
    return pool.map_reduce(visit, partial(merge_gathered, limit=limit))


def _gather_block(block: Block, limit: int, marginals: Marginals) -> Gathered:
    if len(block) > limit and not repeats_often(block.values[: limit + 1]):
        return None
    return _merged(block, marginals(block), limit)


def merge_gathered(parts: Sequence[Gathered], limit: int) -> Gathered:
    whole = [part for part in parts if part is not None]
    if len(whole) < len(parts):
        return None
    blocks, marginals = zip(*whole, strict=True)
    return _merged(stack(blocks), np.concatenate(marginals), limit)


def _merged(block: Block, marginals: Floats, limit: int) -> Gathered:
    examples, strata = find_strata(block.values)
    if len(examples) > limit:
        return None
    rows = block.take(examples)
    counts = np.bincount(strata, block.counts).astype(np.float64)
    mass = np.bincount(strata, block.counts * marginals)
    return Block(rows.values, counts, rows.ids), mass / counts


def subsample(pool: Pool, totals: Floats, size: int) -> Block:
    """Return about ``size`` rows, with counts that make them stand for the pool.

    Half of the sample is uniform. The other half is shared among the groups, each row
    by its value, so that a group of three rows in a million is there in full.

    A pool of that size or little more is its own sample.
    """
    if totals[-1] <= 3 * size:
        return pool.map_reduce(lambda block: block, stack)
    inverse = np.divide(1, totals, out=np.zeros_like(totals), where=totals > tol.TINY)
    duals = np.append(inverse[:-1] / (len(totals) - 1), inverse[-1]) * (size / 2)
    return pool.map_reduce(partial(_sample_block, duals=duals), stack)


def _sample_block(block: Block, duals: Floats) -> Block:
    chances = block.scores(duals) * block.counts
    chosen = scramble(block.ids) < chances * 2.0**64
    rows = block.take(chosen)
    return Block(rows.values, rows.counts / np.minimum(chances[chosen], 1), rows.ids)

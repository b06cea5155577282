"""Rounding, chunk by chunk.

Srinivasan's rounding takes two rows with fractional marginals, and moves probability
from one to the other at random until one of them is 0 or 1. That keeps every
expectation and the sum, whatever the order of the pairs. Here equal rows meet first,
within their chunk and then across chunks, so that each stratum gets its expected count
rounded up or down. The one fractional row that survives of each stratum meets the
others last.

That takes one pass, in which each chunk makes an *offer*: the expected count of each of
its strata. The driver rounds these counts, and each chunk gives that many rows whenever
the draw is computed. A chunk with too many strata pairs all its rows by itself, and
offers only its one survivor.

Source: A. Srinivasan, "Distributions on Level-Sets with Applications to Approximation
Algorithms", FOCS 2001.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._utils.typing import Floats, Ints, Matrix
from ...rounding._equal_rows import expected_counts
from ...rounding._repaired import repaired_counts
from ...rounding._srinivasan import draw_srinivasan, pair_off
from ..fit.result import Design
from ..groups import Grouping
from . import frozen
from .chunks import ChunkedTable, Chunks, each

# The most strata that one chunk offers, and that all of them do. At 16 bytes a stratum,
# the offers then take 64 MB of the driver's memory at most.
_STRATA_A_CHUNK = 2**13
_STRATA_IN_ALL = 2**22

Offer = tuple[np.ndarray | None, Floats, int]
"""A chunk's strata, the expected count of each, and how many more rows are certain."""


def make_draw(method: str, design: Design) -> Callable[[np.random.Generator], Any]:
    """Return a function from a generator to a Dask array of sorted positions."""
    return partial(_draw, ChunkedTable.of(design.strata), method == "srinivasan")


def _draw(records: ChunkedTable, exact: bool, rng: np.random.Generator) -> Any:
    """Return a lazy draw: by Srinivasan's rounding if ``exact``, or else independent.

    Each chunk has its own seed, so the draw is the same however often, and on whichever
    workers, it is computed.
    """
    seeds = list(rng.integers(2**63, size=(len(records.chunks), 2)))
    draw = partial(each, frozen.draw, records.chunks, records.starts, seeds)
    if exact:
        limit = min(_STRATA_A_CHUNK, _STRATA_IN_ALL // len(seeds))
        offers = each(partial(offer, limit=limit), records.chunks, seeds).collect()
        lengths, allotted = allot(offers, rng)
    else:
        allotted = [None] * len(seeds)
        lengths = each(len, draw(allotted)).collect()
    return draw(allotted).to_array(lengths, np.empty(0, dtype=np.int64))


def offer(records: np.ndarray, seed: Ints, limit: int) -> Offer:
    """Return a chunk's `Offer`.

    With more than ``limit`` strata it has no hashes, and one expected count: that of
    the row which survives when the chunk pairs all its rows by itself.
    """
    _, marginals, hashes, strata = frozen.open_rows(records)
    n_certain = int(np.count_nonzero(records["marginal"] >= 1))
    if len(hashes) <= limit:
        _, floors, fractions = expected_counts(marginals, strata)
        return hashes, floors + fractions, n_certain
    pairing = pair_off(marginals, np.random.default_rng(seed), strata)
    return None, np.array([pairing.remainder]), n_certain + len(pairing.chosen)


def allot(
    offers: Sequence[Offer], rng: np.random.Generator
) -> tuple[list[int], list[Any]]:
    """Settle the offers. Return each chunk's number of rows, and its ``count``.

    The ``count`` is the argument of `frozen.draw` that makes it give those rows.
    """
    lengths: list[int] = []
    allotted: list[Any] = []
    for (hashes, _, n_certain), counts in zip(offers, _round(offers, rng), strict=True):
        lengths.append(length := n_certain + int(counts.sum()))
        allotted.append(
            length if hashes is None else counts.astype(np.min_scalar_type(length))
        )
    return lengths, allotted


def _round(offers: Sequence[Offer], rng: np.random.Generator) -> list[Ints]:
    """Round every offered count up or down, and return the counts of each chunk.

    The expectation of each count is kept, the sum over each stratum is off by less than
    1, and the total is exact.
    """
    cuts = np.cumsum([len(expected) for _, expected, _ in offers])[:-1]
    expected = np.concatenate([expected for _, expected, _ in offers])
    counts = expected.astype(np.int64)
    fractions = expected - counts
    # The survivors of chunks with too many strata are one more stratum.
    unnamed = np.zeros(1, dtype=np.uint64)
    hashes, strata = np.unique(
        np.concatenate(
            [unnamed if hashes is None else hashes for hashes, _, _ in offers]
        ),
        return_inverse=True,
    )

    # Chunk after chunk, each stratum's fraction is paired with the one `carried` over
    # from earlier chunks. `carrier` is the offered count that this one belongs to.
    carried, carrier = np.zeros(len(hashes)), np.full(len(hashes), -1)
    for entries in np.split(np.arange(len(expected)), cuts):
        entries = entries[fractions[entries] > 0]
        here, new = strata[entries], fractions[entries]
        total, coins = carried[here] + new, rng.random(len(entries))
        full = total >= 1
        # If the two add up to less than 1, one of them carries the sum on. Otherwise
        # one is rounded up, and the other carries the rest. The odds that the new one
        # `carries` are those that keep both expectations.
        carries = np.where(full, coins * (2 - total) < 1 - new, coins * total < new)
        counts[np.where(carries, carrier[here], entries)[full]] += 1
        carrier[here[carries]] = entries[carries]
        carried[here] = total - full
    counts[carrier[draw_srinivasan(carried, rng)]] += 1
    return np.split(counts, cuts)


def draw_repaired(design: Design, grouping: Grouping, rng: np.random.Generator) -> Any:
    """Return a lazy draw in which each group is within a row or two of its quota.

    For that, the counts of all strata must be rounded together. So the driver gathers
    one example row of each stratum, rounds their expected counts as in memory, and then
    shares each stratum's count out among the chunks.
    """
    table = ChunkedTable.of(design.strata)
    found = each(_describe_strata, table.chunks, Chunks.of(grouping.values)).collect()
    hashes, sizes, expected, examples, n_certain = map(list, zip(*found, strict=True))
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
    # Each chunk gets what a uniform choice within each stratum would give it. `left`
    # counts a stratum's rows in later chunks, and `owed` those yet to be drawn.
    counts = []
    cuts = np.cumsum(list(map(len, sizes)))[:-1]
    for at, here in zip(np.split(strata, cuts), sizes, strict=True):
        left[at] -= here
        counts.append(rng.hypergeometric(here, left[at], owed[at]))
        owed[at] -= counts[-1]
    seeds = list(rng.integers(2**63, size=(len(counts), 2)))
    drawn = each(frozen.draw, table.chunks, table.starts, seeds, counts)
    return drawn.to_array(
        n_certain + np.array(list(map(sum, counts))), np.empty(0, int)
    )


def _describe_strata(records: np.ndarray, values: Matrix) -> tuple[Any, ...]:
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

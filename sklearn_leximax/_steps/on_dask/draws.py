"""Rounding, chunk by chunk.

Srinivasan's rounding may pair the rows in any order. Here equal rows meet first, within
their chunk and then across chunks, and the strata's survivors meet last. One pass
brings the driver an expected count for each stratum in each chunk. It rounds these, and
the chunks give so many rows whenever the draw is computed. A chunk with too many strata
pairs all its rows by itself, and sends one number.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._utils.typing import Floats, Ints
from ...rounding._equal_rows import expected_counts
from ...rounding._srinivasan import draw_srinivasan, pair_off
from ..fit.result import Design
from . import frozen
from .chunks import ChunkedTable, each

# The most strata that one chunk reports, and that all of them do.
_STRATA_A_CHUNK = 2**13
_STRATA_IN_ALL = 2**22

Offer = tuple[np.ndarray | None, Floats, int]
"""A chunk's strata, the expected count of each, and how many more rows are certain."""


def make_draw(method: str, design: Design) -> Callable[[np.random.Generator], Any]:
    """Return a function from a generator to a Dask array of sorted positions."""
    return partial(_draw, ChunkedTable.of(design.strata), method == "srinivasan")


def _draw(records: ChunkedTable, exact: bool, rng: np.random.Generator) -> Any:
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
    """Describe a chunk's strata or, if there are over ``limit``, their one survivor."""
    _, marginals, hashes, strata = frozen.open_rows(records)
    n_certain = int(np.count_nonzero(records["marginal"] >= 1))
    if len(hashes) <= limit:
        _, whole, fractions = expected_counts(marginals, strata)
        return hashes, whole + fractions, n_certain
    pairing = pair_off(marginals, np.random.default_rng(seed), strata)
    return None, np.array([pairing.remainder]), n_certain + len(pairing.chosen)


def allot(
    offers: Sequence[Offer], rng: np.random.Generator
) -> tuple[list[int], list[Any]]:
    """Return how many rows each chunk gives, and its count for `frozen.draw`."""
    lengths: list[int] = []
    allotted: list[Any] = []
    for (hashes, _, n_certain), counts in zip(offers, _round(offers, rng), strict=True):
        lengths.append(length := n_certain + int(counts.sum()))
        allotted.append(
            length if hashes is None else counts.astype(np.min_scalar_type(length))
        )
    return lengths, allotted


def _round(offers: Sequence[Offer], rng: np.random.Generator) -> list[Ints]:
    """Round every expected count, and keep each stratum's sum and the total."""
    cuts = np.cumsum([len(expected) for _, expected, _ in offers])[:-1]
    expected = np.concatenate([expected for _, expected, _ in offers])
    counts = expected.astype(np.int64)
    fractions = expected - counts
    unnamed = np.zeros(
        1, dtype=np.uint64
    )  # the survivors of chunks are one more stratum
    hashes, strata = np.unique(
        np.concatenate(
            [unnamed if hashes is None else hashes for hashes, _, _ in offers]
        ),
        return_inverse=True,
    )

    # Chunk after chunk, each stratum's fraction meets the one carried from earlier
    # chunks.
    carried, carrier = np.zeros(len(hashes)), np.full(len(hashes), -1)
    for entries in np.split(np.arange(len(expected)), cuts):
        entries = entries[fractions[entries] > 0]
        here, new = strata[entries], fractions[entries]
        total, coins = carried[here] + new, rng.random(len(entries))
        full = total >= 1
        # Below 1, the newcomer may take it all. From 1, one of the two is drawn and the
        # other carries the rest. The odds keep both expectations.
        carries = np.where(full, coins * (2 - total) < 1 - new, coins * total < new)
        counts[np.where(carries, carrier[here], entries)[full]] += 1
        carrier[here[carries]] = entries[carries]
        carried[here] = total - full
    counts[carrier[draw_srinivasan(carried, rng)]] += 1
    return np.split(counts, cuts)

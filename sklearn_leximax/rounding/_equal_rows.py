"""Strata: how many of each to draw, and then which.

Pairing equal rows with each other until one is left fractional takes the floor of the
stratum's expected count, uniformly, and leaves the rest of that count to one survivor.
So a draw need only round one fraction a stratum, and then choose uniformly within the
strata.
"""

import numpy as np

from .._utils.typing import Floats, Ints


def compact(strata: Ints) -> Ints:
    """Renumber strata that are too large to index a table of the strata."""
    if strata.max(initial=0) > 2 * len(strata):
        return np.unique(strata, return_inverse=True)[1]
    return strata.astype(np.intp, copy=False)


def any_shared(p: Floats, strata: Ints) -> bool:
    """Tell whether two rows with fractional marginals are in one stratum."""
    fractional = (p > 0) & (p < 1)
    n_fractional, n_strata = np.count_nonzero(fractional), strata.max(initial=0) + 1
    if n_fractional > n_strata:
        return True
    seen = np.zeros(n_strata, dtype=bool)
    seen[strata[fractional]] = True
    return bool(np.count_nonzero(seen) < n_fractional)


def expected_counts(p: Floats, strata: Ints) -> tuple[Ints, Ints, Floats]:
    """Return each stratum's size, and its expected count as a whole and a fraction."""
    sizes = np.bincount(strata)
    marginal = np.zeros(len(sizes))
    marginal[strata] = p
    expected = sizes * marginal.clip(0, 1)
    whole = expected.astype(np.intp)
    return sizes, whole, expected - whole


def choose_within(
    strata: Ints, sizes: Ints, counts: Ints, rng: np.random.Generator
) -> Ints:
    """Return ``counts[s]`` uniformly chosen rows of each stratum s, sorted.

    This is quickselect on all the strata at once. Every row in play tosses a coin. A
    stratum with too many heads plays on among them; any other keeps its heads and plays
    on among its tails. Rows of a stratum are treated alike, so the choice is uniform
    whatever the coin, and the expected time is linear.
    """
    chosen = np.zeros(len(strata), dtype=bool)
    rows = np.arange(len(strata))
    while len(rows):
        heads = rng.random(len(rows), dtype=np.float32) < _coin(sizes, counts)[strata]
        at_heads = np.flatnonzero(heads)
        head_strata = strata[at_heads]
        n_heads = np.bincount(head_strata, minlength=len(sizes))
        too_many = n_heads > counts
        chosen[rows[at_heads[~too_many[head_strata]]]] = True
        sizes = np.where(too_many, n_heads, sizes - n_heads)
        counts = np.where(too_many, counts, counts - n_heads)

        unfilled = counts > 0
        among_tails = unfilled & ~too_many
        if among_tails.any():
            in_play = np.flatnonzero(
                heads & too_many[strata] | ~heads & among_tails[strata]
            )
        else:
            in_play = at_heads[too_many[head_strata]]
        rows, strata = rows[in_play], (np.cumsum(unfilled) - 1)[strata[in_play]]
        sizes, counts = sizes[unfilled], counts[unfilled]
    return np.flatnonzero(chosen)


def _coin(sizes: Ints, counts: Ints) -> np.ndarray:
    """Return odds of heads that nearly always leave the smaller side in play."""
    sizes = np.maximum(sizes, 1)
    share = counts / sizes
    lean = 4 * np.sqrt(share * (1 - share) / sizes)
    return (share + np.clip(0.5 - share, -lean, lean)).astype(np.float32)

"""Drawing from strata, which are sets of rows with equal values and equal marginals.

The rows of a stratum are interchangeable, so a draw has two stages. First decide how
many rows each stratum gives: one that expects 12.4 rows gives 12, and a 13th with
probability 0.4. Then choose that many of its rows uniformly. Every row keeps its
marginal, and the rounding method sees one fraction a stratum, not one a row.
"""

import numpy as np

from .._utils.typing import Floats, Ints

# How far the coin of `choose_within` leans, in standard deviations of its heads. It
# then errs on the other side for about one stratum in 30,000, which costs only time.
_LEAN = 4


def compact(strata: Ints) -> Ints:
    """Renumber the strata from 0 if their labels are too large to index an array."""
    if strata.max(initial=0) > 2 * len(strata):
        return np.unique(strata, return_inverse=True)[1]
    return strata.astype(np.intp, copy=False)


def any_shared(p: Floats, strata: Ints) -> bool:
    """Return whether any stratum has two rows with fractional marginals."""
    fractional = (p > 0) & (p < 1)
    n_fractional, n_strata = np.count_nonzero(fractional), strata.max(initial=0) + 1
    if n_fractional > n_strata:
        return True
    seen = np.zeros(n_strata, dtype=bool)
    seen[strata[fractional]] = True
    return bool(np.count_nonzero(seen) < n_fractional)


def expected_counts(p: Floats, strata: Ints) -> tuple[Ints, Ints, Floats]:
    """Return each stratum's size, its expected count rounded down, and the rest."""
    sizes = np.bincount(strata)
    marginal = np.zeros(len(sizes))
    marginal[strata] = p
    expected = sizes * marginal.clip(0, 1)
    counts = expected.astype(np.intp)
    return sizes, counts, expected - counts


def choose_within(
    strata: Ints, sizes: Ints, counts: Ints, rng: np.random.Generator
) -> Ints:
    """Return the sorted positions of ``counts[s]`` random rows of each stratum s.

    This is quickselect, run on all strata at once. Every undecided row tosses a coin.
    In a stratum with too many heads, the tails are dropped and the heads toss again. In
    any other, the heads are chosen and the tails toss again for the places left. The
    rows of a stratum are treated alike, so the choice is uniform whatever the coin's
    bias. The expected time is linear, which a sort of random keys would not be.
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
    """Return each stratum's probability of heads.

    It is the share of rows wanted, moved a little toward a half. When few rows are
    wanted there are then slightly too many heads, and only those few toss again.
    """
    sizes = np.maximum(sizes, 1)
    share = counts / sizes
    lean = _LEAN * np.sqrt(share * (1 - share) / sizes)
    return (share + np.clip(0.5 - share, -lean, lean)).astype(np.float32)

"""The first assignment to folds, which the swaps then mend.

Rows are lined up so that equal ones are neighbours, and dealt round the folds like
cards. Every run of that line is then shared out to within one row: each stratum, and
so each class of a single column. Strata stand by their rarest groups, which makes runs
of those too.

Units differ in size, so they are placed one by one, large ones first, each in the fold
that most lacks what it holds.
"""

import numpy as np
from scipy import sparse

from ..._data.columns import sort_codes
from ..._utils.typing import Floats, Ints, Matrix
from .swap import add_up, swap

N_SORT_KEYS = 3
"""Strata are sorted by this many of their rarest groups. Later ones make no runs."""


def assign_rows(
    values: Matrix, strata: Ints, shares: Floats, rng: np.random.Generator
) -> Ints:
    """Return each row's fold. Fold ``f`` gets ``shares[f]`` of the rows, rounded."""
    n, order = len(strata), _sort_strata(values, np.bincount(strata) @ values, rng)
    line = rng.permutation(n)
    line = line[sort_codes(np.argsort(order)[strata][line])[1]]
    folds = np.empty(n, dtype=np.intp)
    folds[line] = _take_turns(n, shares, rng)
    return swap(values, strata, folds, shares, rng)


def assign_units(
    values: Matrix, strata: Ints, units: Ints, shares: Floats, rng: np.random.Generator
) -> Ints:
    """Return each row's fold, which is that of its unit. No fold stays empty."""
    # The folds' sizes are evened out as one more group, which holds every row.
    values = sparse.hstack([values, np.ones((values.shape[0], 1))], format="csr")
    values = add_up(values, strata, units, units.max() + 1)
    totals = np.maximum(values.sum(axis=0), 1)
    bulk = values.power(2) @ (1 / totals)
    order = np.argsort(-bulk * rng.uniform(0.5, 1, len(bulk)))
    folds = np.empty(len(order), dtype=np.intp)
    fills = np.zeros((len(totals), len(shares)))
    for unit in order:
        own = slice(values.indptr[unit], values.indptr[unit + 1])
        groups, parts = values.indices[own], values.data[own]
        added = (parts / totals[groups])[:, None] / shares
        fold = (parts @ (2 * fills[groups] + added)).argmin()
        fills[groups, fold] += added[:, fold]
        folds[unit] = fold
    for empty in np.setdiff1d(np.arange(len(shares)), folds):
        shared = np.flatnonzero(np.bincount(folds)[folds] > 1)
        folds[shared[bulk[shared].argmin()]] = empty
    return swap(values, np.arange(len(folds)), folds, shares, rng, resize=True)[units]


def _sort_strata(values: Matrix, totals: Floats, rng: np.random.Generator) -> Ints:
    """Order the strata by their rarest group, then the next, and ties at random."""
    rarest_first = np.lexsort([rng.random(len(totals)), totals])
    ranked = values[:, rarest_first].sorted_indices()
    ranks = np.append(ranked.indices, -1)
    at = ranked.indptr[:-1] + np.arange(N_SORT_KEYS)[::-1, None]
    keys = ranks[np.where(at < ranked.indptr[1:], at, -1)]
    # Small integers are sorted by radix, and a stable sort keeps the shuffle in ties.
    shuffled = rng.permutation(values.shape[0])
    keys = (keys + 1).astype(np.min_scalar_type(len(totals))).take(shuffled, axis=1)
    return shuffled[np.lexsort(keys)]


def _take_turns(n: int, shares: Floats, rng: np.random.Generator) -> Ints:
    """Return whose turn it is, n times. Fold f's turns are ``1 / shares[f]`` apart."""
    starts = rng.random(len(shares))
    times = [
        (start + np.arange(int(n * share) + 2)) / share
        for start, share in zip(starts, shares, strict=True)
    ]
    owners = np.repeat(np.arange(len(shares)), list(map(len, times)))
    return owners[np.argsort(np.concatenate(times), kind="stable")[:n]]

"""Each fold's targets, and a first assignment for the local search to improve.

Fold f should hold ``shares[f]`` of every group, and of all the rows.

Single rows are lined up so that equal ones are neighbours, and dealt round the folds
like cards. This is systematic sampling: every run of the line is shared out to within
one row. The line is sorted by each row's rarest groups, so that the classes of a single
column, and the rare labels of many, form such runs.

Units (rows that stay together) differ in size, so they are placed one by one, as in
scikit-learn's ``StratifiedGroupKFold``. Among the folds that still have room for it,
each goes where it adds least to the sum of the squared filled parts of the targets.
"""

import numpy as np
from scipy import sparse

from ..._data.columns import sort_codes
from ..._utils.typing import Floats, Ints, Matrix
from ...rounding._sizes import fit_sizes
from ...rounding._swaps import TINY, Goal, add_up, even_out

MAX_EXTRA = 0.1
"""The part of a small test set that may go to groups whose share of it is less than a
row. With more of them, the test set would no longer resemble the data."""
N_SORT_KEYS = 3
"""Rows are sorted by this many of their rarest groups. Later ones make no runs."""


def assign_rows(
    values: Matrix, strata: Ints, shares: Floats, rng: np.random.Generator
) -> Ints:
    """Return each row's fold. Fold f gets ``shares[f]`` of the rows, rounded."""
    values, sizes = _with_size(values), np.bincount(strata)
    totals = sizes @ values
    places = _sort_strata(values, totals, rng).argsort()
    line = rng.permutation(len(strata))
    line = line[sort_codes(places[strata[line]])[1]]
    folds = np.empty_like(line)
    folds[line] = _take_turns(len(line), shares, rng)
    goal = _set_goal(totals, sizes @ values.sign(), shares)
    return even_out(values, strata, folds, goal, rng)


def assign_units(
    values: Matrix, strata: Ints, units: Ints, shares: Floats, rng: np.random.Generator
) -> Ints:
    """Return each row's fold, which is that of its unit. No fold stays empty."""
    values = add_up(_with_size(values), strata, units, units.max() + 1)
    folds = _place_units(values, np.bincount(units), shares, rng)
    targets = np.outer(shares, values.sum(axis=0))
    folds = even_out(values, np.arange(len(folds)), folds, Goal(targets), rng)
    return fit_sizes(values, folds, targets, rng, spread=True)[units]


def _with_size(values: Matrix) -> Matrix:
    """Append the group that holds every row. A fold's count of it is its size."""
    return sparse.hstack([values, sparse.csr_array(np.ones((values.shape[0], 1)))])


def _sort_strata(values: Matrix, totals: Floats, rng: np.random.Generator) -> Ints:
    """Order the strata by their rarest group, then the next, and ties at random."""
    ranked = values[:, np.lexsort([rng.random(len(totals)), totals])].sorted_indices()
    shuffled = rng.permutation(values.shape[0])
    at = ranked.indptr[shuffled] + np.arange(N_SORT_KEYS)[::-1, None]
    keys = ranked.indices[np.minimum(at, ranked.indptr[shuffled + 1] - 1)]
    # The smallest type of integer is the fastest to sort.
    return shuffled[np.lexsort(keys.astype(np.min_scalar_type(len(totals))))]


def _set_goal(totals: Floats, holders: Floats, shares: Floats) -> Goal:
    """Give each fold its share of each group, but at least one of its holders.

    The largest fold gives up what the others get beyond their shares. A fold gets
    nothing extra if that would be more than `MAX_EXTRA` of its targets.
    """
    targets = np.outer(shares, totals)
    extra = (1 - targets).clip(min=0) * (holders >= len(shares))
    has_room = extra.sum(axis=1) <= 1 + MAX_EXTRA * targets[:, :-1].sum(axis=1)
    targets[has_room] += extra[has_room]
    targets[shares.argmax()] -= extra[has_room].sum(axis=0)
    return Goal(targets, holders, has_room[:, None] | (targets > 1 - TINY))


def _place_units(
    values: Matrix, lengths: Ints, shares: Floats, rng: np.random.Generator
) -> Ints:
    """Place the units one by one, starting with those that weigh most in some group."""
    totals = np.maximum(values.sum(axis=0), 1)
    bulk = values.power(2) @ (1 / totals)
    order = np.argsort(-bulk * rng.uniform(0.5, 1, len(bulk)))
    folds = np.empty(len(order), dtype=np.intp)
    fills, room = np.zeros((len(totals), len(shares))), shares * lengths.sum()
    for n_placed, unit in enumerate(order):
        entries = slice(values.indptr[unit], values.indptr[unit + 1])
        groups, amounts = values.indices[entries], values.data[entries]
        added = (amounts / totals[groups])[:, None] / shares
        allowed = room + TINY >= min(lengths[unit], room.max())
        if np.count_nonzero(empty := fills[-1] == 0) == len(order) - n_placed:
            allowed = empty
        fold = np.where(allowed, amounts @ (2 * fills[groups] + added), np.inf).argmin()
        fills[groups, fold] += added[:, fold]
        folds[unit], room[fold] = fold, room[fold] - lengths[unit]
    return folds


def _take_turns(n: int, shares: Floats, rng: np.random.Generator) -> Ints:
    """Return whose turn it is, n times. Fold f's turns are ``1 / shares[f]`` apart."""
    owners = np.repeat(np.arange(len(shares)), (n * shares).astype(int) + 2)
    turns = np.arange(len(owners)) - np.searchsorted(owners, owners)
    times = (turns + rng.random(len(shares))[owners]) / shares[owners]
    return owners[np.argsort(times, kind="stable")[:n]]

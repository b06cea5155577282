"""Bringing a draw of units with unequal sizes to the total size k.

To *flip* a unit is to add it if it is out of the draw, and to drop it if it is in. The
functions here take the units in the order in which the caller would rather flip them.

With integer sizes, coming as near to k as possible is a subset-sum problem over the
flips, which Bellman's dynamic programme solves. With L the largest size, and a draw
that is within L of k, some best solution has at most 2L flips: add while below the
target and drop while above, and no running total need occur twice.
"""

import numpy as np

from ..._data.columns import sort_codes
from ..._utils.typing import Floats, Ints, Mask

# The search keeps the best total that it has found after this many additions, about a
# third of a second. It takes so many only if units have thousands of rows, or if k is
# out of reach for units of many different sizes.
_MOST_WORK = 3_000_000


def race(rates: Floats, rng: np.random.Generator) -> Ints:
    """Return a random order, in which each comes next in proportion to its rate."""
    times = rng.standard_exponential(len(rates)) / (rates + 1e-30)
    # Positive floats are in the same order as their bits, which sort far faster.
    return sort_codes(times.astype(np.float32).view(np.int32))[1]


def within_budget(sizes: np.ndarray, chosen: Mask, order: Ints, budget: float) -> Mask:
    """Flip units until the total is at most the budget, and near it.

    Filling stops when less than a unit of average size is left. Spending the very last
    of the budget would put the cheapest units into nearly every draw.
    """
    chosen = chosen.copy()
    average = sizes[order].mean() if len(order) else np.inf
    inside, outside = order[chosen[order]], order[~chosen[order]]
    chosen[_first_fit(sizes, inside, sizes[chosen].sum() - budget, average)] = False
    inside = inside[chosen[inside]]
    dropped_before = np.cumsum(sizes[inside]) - sizes[inside]
    chosen[inside[dropped_before < sizes[chosen].sum() - budget]] = False
    outside = np.append(outside, inside[~chosen[inside]])
    chosen[_first_fit(sizes, outside, budget - sizes[chosen].sum(), average)] = True
    return chosen


def _first_fit(sizes: Floats, order: Ints, amount: float, enough: float) -> Ints:
    """Take units in order, skipping those too large, until under ``enough`` is left."""
    taken = order[:0]
    while amount >= enough and len(order := order[sizes[order] <= amount]):
        n_fitting = np.searchsorted(np.cumsum(sizes[order]), amount, side="right")
        amount -= sizes[order[:n_fitting]].sum()
        taken, order = np.append(taken, order[:n_fitting]), order[n_fitting:]
    return taken


def nearest_total(
    sizes: Ints, chosen: Mask, order: Ints, k: float, last_resort: Ints | None = None
) -> Mask:
    """Flip units so that the total is as near to k as it can be.

    The flips come from the shortest start of ``order`` that allows it. The units of
    ``last_resort`` are flipped only if that comes nearer.
    """
    if abs(k - sizes[chosen].sum()) > sizes.mean():
        chosen = within_budget(sizes, chosen, order, k)
    if not (lacking := int(k - sizes[chosen].sum())):
        return chosen
    order = order if last_resort is None else np.append(order, last_resort)
    steps, largest = np.where(chosen, -sizes, sizes), int(sizes.max())
    sorted_steps, places = sort_codes(steps[order] + largest)
    n_equal_before = np.arange(len(order)) - np.searchsorted(sorted_steps, sorted_steps)
    useful = order[np.sort(places[n_equal_before < 2 * largest + abs(lacking)])]

    last_flip, work = {0: -1}, 0  # for each change of the total, the flip that made it
    for unit, step in zip(useful.tolist(), steps[useful].tolist(), strict=True):
        for change in [before + step for before in last_flip]:
            last_flip.setdefault(change, unit)
        if lacking in last_flip or (work := work + len(last_flip)) > _MOST_WORK:
            break
    chosen, change = chosen.copy(), min(last_flip, key=lambda it: abs(it - lacking))
    while change:
        chosen[last_flip[change]] ^= True
        change -= int(steps[last_flip[change]])
    return chosen

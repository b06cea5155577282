"""Srinivasan's rounding inside sets of rows first, with balanced outcomes.

Rows of one set meet in pairs, round after round, until one at most is fractional. The
set then gets the floor or the ceiling of its expected count. Each meeting has two
outcomes, and the cube method picks those of a whole round, so that the totals of some
columns stay near their expectations as well.
"""

from collections.abc import Sequence

import numpy as np

from .._data.columns import sort_codes
from .._utils.typing import Floats, Ints, Mask, Matrix
from ._balanced import cube

_SETTLED = 1e-7  # above an LP's error in the sum of a set


def draw_by_sets(
    p: Floats,
    partitions: Sequence[Ints],
    values: Matrix,
    strata: Ints,
    rng: np.random.Generator,
) -> Mask:
    """Mark each row with its probability. Row i is worth ``values[strata[i]]``.

    Each partition numbers the rows' sets. Its sets get their floors or ceilings if they
    are unions of those of the partitions before it.
    """
    drawn = p > 1 - _SETTLED
    rows = np.flatnonzero(~drawn & (p > _SETTLED))
    x, counted = p[rows], np.diff(values.indptr) > 0
    for sets in [*partitions, np.zeros(len(p), dtype=np.intp)]:
        own, order = sort_codes(sets[rows])
        rows, x, turn = rows[order], x[order], 0
        while (alike := own[:-1] == own[1:]).any():
            a = 2 * np.flatnonzero(alike[turn::2]) + turn
            total = x[a] + x[a + 1]
            high = np.minimum(total, 1)
            low = total - high
            odds, coins = (x[a] - low) / (high - low), rng.random(len(a))
            if values.nnz:
                first, second = strata[rows[a]], strata[rows[a + 1]]
                at = np.flatnonzero(
                    (first != second) & (counted[first] | counted[second])
                )
                stakes = (values[first[at]] - values[second[at]]) * (high - low)[
                    at, None
                ]
                odds[at] = cube(odds[at], stakes.tocsr(), rng)
            x[a] = np.where(coins < odds, high, low)
            x[a + 1] = total - x[a]
            won = x > 1 - _SETTLED
            drawn[rows[won]] = True
            left = np.flatnonzero(~won & (x > _SETTLED))
            rows, x, own, turn = rows[left], x[left], own[left], 1 - turn
    drawn[rows] = rng.random(len(rows)) < x
    return drawn

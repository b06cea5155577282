"""Classes and full intersections, which need no LP.

Suppose that each distinct row serves at most one group, and each group has at most one
such row. The groups then compete only for the k places, and leximax is *water filling*:
all groups rise to a common level, except those that run out of rows below it. The most
even marginals are water filling too: all rows rise to a common marginal, except those
that a floor holds above it.

On 500 classes this is 17 times as fast as the LPs, and it takes tens of thousands.

D. Bertsekas and R. Gallager, "Data Networks", 2nd edition, 1992, section 6.5.2.
"""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...._utils.typing import Floats
from ... import tolerances as tol
from ...policy import Policy
from ...pool import Block
from ...problem import Problem
from ..check import check_level


def is_disjoint(rows: Block) -> bool:
    """Return whether these distinct rows are of the kind described above."""
    if len(rows) > rows.values.shape[1] + 1:
        return False
    served = rows.values > 0
    return served.sum(axis=0).max() <= 1 and served.sum(axis=1).max(initial=0) <= 1


def solve_disjoint(rows: Block, problem: Problem) -> tuple[Policy, Floats]:
    """Return the marginals and the floors, with no slack or in the elementwise mode."""
    listed = sp.coo_array(rows.values)
    listed.eliminate_zeros()
    serving, groups = listed.coords
    counts, baseline = rows.counts[serving], problem.baseline[groups]
    worth = listed.data * counts  # what all of its rows would give a group

    def up_to(level: float | Floats) -> Floats:
        """Return the marginals that bring the groups as near to a level as they get."""
        return np.clip(level - baseline, 0, worth) / worth

    exact = _fill(up_to, np.append(baseline, baseline + worth), counts, problem.k)
    leximax = problem.baseline.copy()
    leximax[groups] += worth * exact
    # The dual bound: no group that could take more is below one that has taken some.
    if (exact < 1).any():
        reached = leximax[groups][exact < 1].min()
        bound = leximax[groups][exact > 0].max(initial=0)
        check_level(reached, bound, tol.NOISE * worth.max())
    floors = problem.floors_from(leximax)

    least = np.zeros(len(rows))
    least[serving] = (
        np.minimum(exact, up_to(floors[groups])) if problem.has_slack else exact
    )
    corners = np.append(least, 1.0)
    marginals = _fill(lambda at: np.clip(at, least, 1), corners, rows.counts, problem.k)
    return Policy().with_table(rows.values, marginals), floors


def _fill(
    marginals_at: Callable[[float], Floats], corners: Floats, counts: Floats, k: float
) -> Floats:
    """Return the marginals at the water level that takes k rows.

    ``marginals_at(level)`` rises with the level, and is linear between the ``corners``.
    So a binary search finds the right two corners, and interpolation is exact.
    """
    corners = np.concatenate([[-np.inf], np.sort(corners), [np.inf]])
    after = bisect_left(corners, k, key=lambda at: float(counts @ marginals_at(at)))
    if after in (0, len(corners)):
        return marginals_at(corners[-1 if after else 0])
    low, high = marginals_at(corners[after - 1]), marginals_at(corners[after])
    share = (k - counts @ low) / (counts @ (high - low))
    return high if share >= 1 else low + share * (high - low)

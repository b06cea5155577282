"""The checks that every continuous answer must pass.

Each level is compared with its dual bound, which shows that it could not have been
higher. The final marginals are measured on the rows, which shows that they reach the
floors. Neither check relies on what HiGHS or a fast path says of its own work.
"""

from functools import partial

import numpy as np

from ..._utils.typing import Floats
from .. import tolerances as tol
from ..policy import Policy
from ..pool import Block, Pool, add
from ..problem import Problem, SolverError

_MOST_ROWS_OFF = 0.1  # however large k is, the sum of the marginals must round to it


def check_level(reached: float, bound: float, noise: float) -> None:
    """Refuse a level whose dual bound, good to ``noise``, leaves room above it."""
    if not bound - reached <= tol.CHECK * abs(reached) + noise:
        raise SolverError(
            f"a level reached {reached:.9g}, but its dual bound is {bound:.9g}"
        )


def check_answer(
    pool: Pool, problem: Problem, policy: Policy, floors: Floats, best: Floats
) -> Floats:
    """Check the bounds, the sum and the floors, and return the utilities.

    ``best`` is the most that each group could get, which sets the rounding allowed.
    """
    totals, n_outside = pool.map_reduce(partial(_apply, policy=policy), add)
    if n_outside:
        raise SolverError(f"{n_outside} marginals are not between 0 and 1")
    if abs(totals[-1] - problem.k) > min(tol.CHECK * problem.k, _MOST_ROWS_OFF):
        raise SolverError(f"the marginals sum to {totals[-1]:.9g}, not {problem.k:g}")
    utilities = problem.baseline + totals[:-1]
    terms = best if problem.floors_each_group else best.max()
    reached = problem.floored(utilities) + tol.NOISE * terms
    for at in np.flatnonzero(~(reached >= floors * (1 - tol.CHECK))):
        raise SolverError(f"a floor of {floors[at]:.9g} got only {reached[at]:.9g}")
    return utilities


def _apply(block: Block, policy: Policy) -> tuple[Floats, int]:
    """Return a block's totals, and how many of its marginals are not in [0, 1]."""
    marginals = policy(block.values)
    inside = np.count_nonzero((marginals >= 0) & (marginals <= 1))
    return block.totals(marginals), len(block) - int(inside)

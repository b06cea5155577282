"""Solving for marginals when rows take unequal parts of k.

If row i takes w[i] of k, and gives each group w[i] times its values, the problem is

    leximax  baseline + (w * x) @ values   subject to   w @ x = k,   0 <= x <= 1.

That is the usual problem on a pool that holds w[i] copies of row i, and the solver does
not need those counts to be integers. Rows with equal values get equal marginals,
whatever their weights, so cheap rows have no advantage.
"""

from dataclasses import replace

import numpy as np

from ..._solver import MemoryPool, Problem, Solution, solve_continuous
from ..._utils.monitor import Monitor
from ..._utils.typing import Floats, Ints, Matrix
from ..fit.memory import MemoryRows
from ..fit.request import Request
from ..fit.result import Design
from ..groups import Grouping
from .packing import Units
from .read import Rules

# Counts are multiples of this. Their sum is then exact in any order, and the solver can
# tell when k asks for all of them.
_GRAIN = 2.0**-20


def solve_weighted(
    values: Matrix,
    strata: Ints,
    units: Units,
    bounds: Floats | float,
    problem: Problem,
    monitor: Monitor,
) -> tuple[Solution, Floats]:
    """Return the solution and the units' marginals, which stay within ``bounds``.

    Each row of unit i is worth ``values[strata[i]]``. If the bounds do not leave room
    for k, the marginals are the bounds.
    """
    scale = units.sizes.sum() / units.members.nnz  # the solver expects rows of size 1
    weights = np.bincount(strata, bounds * units.sizes, values.shape[0])
    counts = np.ceil(weights / scale / _GRAIN) * _GRAIN
    k = problem.k / scale
    in_rows = replace(
        problem,
        k=k if k < counts.sum() - 1e-3 else counts.sum(),
        baseline=problem.baseline / scale,
        epsilon=problem.epsilon / (1 if problem.relative else scale),
    )
    present, shares = np.flatnonzero(counts), np.zeros(len(counts))
    pool = MemoryPool(values, counts, present)
    solution, policy = solve_continuous(pool, in_rows, monitor)
    shares[present] = policy(values[present])
    fields = "utilities", "floors", "uniform", "best_alone"
    scaled = {name: scale * getattr(solution, name) for name in fields}
    return replace(solution, **scaled), bounds * shares[strata]


class CostlyRows(MemoryRows):
    """The rows of a grouping with their costs, for `select`."""

    def __init__(self, grouping: Grouping, rules: Rules) -> None:
        super().__init__(grouping.values, grouping.strata)
        self._units = rules.drawable
        self._unit_strata = self._units.per_unit(grouping.strata)

    def solve(
        self, problem: Problem, request: Request, monitor: Monitor
    ) -> tuple[Solution, Design]:
        units, strata = self._units, self._unit_strata
        solution, marginals = solve_weighted(
            self._values, strata, units, 1.0, problem, monitor
        )
        nothing = np.zeros((4, len(solution.floors)))  # is promised of a single draw
        return solution, Design(
            units.per_row(marginals), None, None, nothing[0], nothing
        )

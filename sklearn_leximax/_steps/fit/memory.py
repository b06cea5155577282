"""Solving for the marginals of rows in memory."""

from typing import Any

import numpy as np

from ..._data.matrices import as_floats, sparse_if_it_pays
from ..._data.strata import merge_rows, repeats_often
from ..._data.tables import take_rows
from ..._solver import (
    Block,
    MemoryPool,
    Problem,
    Solution,
    solve_continuous,
    solve_general,
)
from ..._utils.monitor import Monitor
from ..._utils.random import as_generator
from ..._utils.typing import Floats, Ints, Matrix
from . import checks
from .bounds import dispersion_of
from .request import Request
from .result import Design
from .sketch import stratify_and_sketch


class MemoryRows:
    """The rows ``values[strata]``, or ``values`` if there are no strata."""

    def __init__(self, values: Any, strata: Ints | None = None) -> None:
        self.header = values
        self._values, self._strata = checks.read_values(values), strata

    def count(self, monitor: Monitor) -> int:
        return self._values.shape[0] if self._strata is None else len(self._strata)

    def scan(self, include: Any, exclude: Any, monitor: Monitor) -> checks.Scan:
        n = self.count(monitor)
        self._include = checks.read_positions("include", include, n)
        self._exclude = checks.read_positions("exclude", exclude, n)
        rules = self._include, self._exclude
        return checks.scan_rows(self._values, *rules, strata=self._strata)

    def solve(
        self, problem: Problem, request: Request, monitor: Monitor
    ) -> tuple[Solution, Design]:
        """Solve on one row of each stratum, with the number of free rows behind it."""
        values, strata = self._values, self._strata
        if strata is None and repeats_often(values):
            values, strata = merge_rows(values)
        values = sparse_if_it_pays(values)
        if request.general:
            values = values if strata is None else take_rows(values, strata)
            return self._solve_general(as_floats(values), problem, request, monitor)

        fixed, n = np.append(self._include, self._exclude), values.shape[0]
        if strata is None:
            counts = None
            free = np.delete(np.arange(n), fixed) if len(fixed) else None
        else:
            sizes = np.bincount(strata, minlength=n)
            counts = as_floats(sizes - np.bincount(strata[fixed], minlength=n))
            free = np.flatnonzero(counts) if len(fixed) else None
        pool = MemoryPool(values, counts, free)
        solution, policy = solve_continuous(pool, problem, monitor)

        def decide(block: Block) -> Floats:
            """Store a block's marginals, and return the utility of its certain rows."""
            marginals[block.ids] = shares = policy(block.values)
            return block.take(shares == 1).totals()[:-1]

        marginals = np.zeros(n)
        certain = sum(pool.map(decide), np.zeros(values.shape[1]))
        return solution, self._design(values, strata, counts, marginals, certain)

    def _solve_general(
        self, values: Matrix, problem: Problem, request: Request, monitor: Monitor
    ) -> tuple[Solution, Design]:
        """Solve with a variable for every row, as integers and constraints need."""
        solution, marginals = solve_general(
            values,
            problem,
            include=self._include,
            exclude=self._exclude,
            integer=bool(request.integer),
            constraints=request.constraints,
            solver_options=request.solver_options,
            rng=as_generator(request.random_state),
            monitor=monitor,
        )
        marginals[self._include] = 0
        certain = (marginals == 1) @ values
        return solution, self._design(values, None, None, marginals, certain)

    def _design(
        self,
        values: Matrix,
        strata: Ints | None,
        counts: Floats | None,
        marginals: Floats,
        certain: Floats,
    ) -> Design:
        """Return the design of all rows, given a marginal for each of ``values``."""
        dispersion = dispersion_of(values, marginals, counts)
        codes, sketch = stratify_and_sketch(values, marginals)
        if strata is not None:
            codes, marginals = codes[strata], marginals[strata]
        marginals[self._include], marginals[self._exclude] = 1, 0
        codes[self._include], codes[self._exclude] = 1, 0
        return Design(marginals, codes, sketch, certain, dispersion)

"""A face with too many distinct rows for one LP, which is reached only through passes.

Near an LP's optimum, nearly every row is clearly in or clearly out. Only the rows whose
score is near zero need variables. So for each level, `smoothing.py` guesses the duals,
and `working_set.py` solves the LP on the rows near zero and confirms it with a pass. A
poor guess costs more rounds, never a wrong answer.

A level without slack decides every row that does not tie. Once few rows are left open,
they move to an `ExplicitFace`, and the pool is not read again.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...._utils.typing import Floats, Mask, Matrix
from ...policy import Policy
from ...pool import Block, MemoryPool
from ..entropy import most_even_duals
from ..explicit import ExplicitFace
from ..face import Face
from ..gather import Marginals, gather, subsample
from ..newton import Subproblem
from ..oracle import UtilityConstraints
from ..series import Context, Level, Series
from .smoothing import guess_duals
from .working_set import LevelSolution, solve_level

# With dense values, one LP is faster than passes up to about this many rows, and more
# for each group, since a working set is built anew for each level.
_EXPLICIT_ROWS, _EXPLICIT_ROWS_PER_GROUP = 1500, 30
_COLUMN_COST = 8  # an LP's column costs as much as this many entries, besides its own


def explicit_limit(m: int, width: float) -> int:
    """Return the most rows, of ``width`` stored entries, that one LP should hold."""
    dense = _EXPLICIT_ROWS + _EXPLICIT_ROWS_PER_GROUP * m
    return int(dense * (m + _COLUMN_COST) / (min(width, m) + _COLUMN_COST))


@dataclass
class StreamedFace:
    """A `Face` whose open rows are a pool. Its methods are explained there."""

    subproblem: Subproblem  # the open rows
    totals: Floats  # of all of those
    n_rows: int
    sample: Block
    point: Marginals  # the current point, on the open rows
    context: Context
    policy: Policy  # for the decided rows
    solution: LevelSolution | None = None  # of the last level

    @property
    def utilities(self) -> Floats:
        return self.subproblem.utilities

    def marginals(self, block: Block) -> Floats:
        decided = self.policy(block.values)
        return np.where(np.isnan(decided), self.point(block), decided)

    def maximise(self, series: Series) -> Level:
        problem, context, n = self.subproblem, self.context, self.n_rows
        last = self.solution.band if self.solution else None
        ramp, band = guess_duals(
            problem,
            self._on_sample(),
            series.constraints,
            self.sample,
            n,
            context,
            last,
        )
        found = solve_level(series, problem, self.point, ramp, context, n, band, last)
        self.subproblem = replace(problem, utilities=found.level.utilities)
        self.point, self.solution = found.point, found
        return found.level

    def narrow(self, level: Level) -> Face:
        found = self.solution
        assert found is not None
        is_tied = partial(_is_tied, duals=level.duals, width=level.width)
        pool = (found.band or self.subproblem.pool).narrow(is_tied)
        offset = self.subproblem.offset + found.above[:-1]
        policy = self.policy.with_threshold(level.duals, level.width)
        width = self.sample.n_entries / max(len(self.sample), 1)
        if few := gather(pool, explicit_limit(len(offset), width), self.point):
            return ExplicitFace(*few, offset, self.context, policy)
        k = self.subproblem.k - found.above[-1]
        rest = Subproblem(pool, k, offset, self.utilities)
        sample = subsample(pool, found.tied, found.n_tied)
        return StreamedFace(
            rest, found.tied, found.n_tied, sample, self.point, self.context, policy
        )

    def mean_values(self) -> Floats:
        return self.totals[:-1] / self.totals[-1]

    def rescale(self, context: Context) -> None:
        self.context = context

    def possible_changes(self, equations: Matrix) -> Floats:
        # Without a pass, assume that each group with an open row can change by itself.
        return np.diag(self.totals[:-1]) * self._has_a_choice()

    def most_even(self, constraints: UtilityConstraints) -> Policy:
        if not self._has_a_choice():
            return self.policy.with_constant(len(self.utilities), self.subproblem.k)
        duals = most_even_duals(
            self.subproblem, constraints, self.sample, self.context, self._on_sample()
        )
        return replace(self.policy, exponent=duals)

    def _has_a_choice(self) -> bool:
        """Return False if none of the open rows is to be taken, or all of them."""
        return 0 < self.subproblem.k < self.totals[-1]

    def _on_sample(self) -> Subproblem:
        """Return the sample as a problem of its own.

        Its offset gives the current point the same utilities there as on the pool. So
        the point meets the same floors, and the sample's problem is feasible.
        """
        totals = self.sample.totals(self.point(self.sample))
        pool = MemoryPool(self.sample.values, self.sample.counts)
        offset = self.utilities - totals[:-1]
        return Subproblem(pool, totals[-1], offset, self.utilities)


def _is_tied(block: Block, duals: Floats, width: float) -> Mask:
    return np.abs(block.scores(duals)) <= width

"""A face with too many rows for one LP, which is reached only through passes.

For each level, `_smoothing` guesses the duals and `_working_set` makes them exact. Once
few rows still tie, they move to an `ExplicitFace`. Most passes go over a `_band` only.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._utils.typing import Floats, Mask
from ..policy import Policy
from ..pool import Block, MemoryPool
from . import working_set
from .cuts import Subproblem
from .entropy import most_even_duals
from .explicit import ExplicitFace
from .face import Face
from .gather import Marginals, gather, subsample
from .oracle import UtilityConstraints
from .series import Context, Level, Series
from .smoothing import guess_duals


def explicit_limit(m: int, width: float) -> int:
    """Return the most rows, of ``width`` stored entries, that one LP should hold.

    A working set is built anew for each level, at a cost that grows with the groups.
    """
    return int((1500 + 30 * m) * (m + 8) / (min(width, m) + 8))


def sample_size(n_rows: float, m: int) -> int:
    return int(max(np.clip(2 * n_rows ** (2 / 3), 1000, 100_000), 50 * m))


@dataclass
class StreamedFace:
    subproblem: Subproblem
    totals: Floats  # of all its rows
    n_rows: int
    sample: Block
    point: Marginals
    context: Context
    policy: Policy
    equations: Floats
    solution: working_set.LevelSolution | None = None

    @property
    def utilities(self) -> Floats:
        return self.subproblem.utilities

    def marginals(self, block: Block) -> Floats:
        decided = self.policy(block.values)
        return np.where(np.isnan(decided), self.point(block), decided)

    def _on_sample(self) -> Subproblem:
        """Return the sample as a problem of its own, shifted so that the point has the
        same utilities there. It therefore meets the same floors."""
        totals = self.sample.totals(self.point(self.sample))
        pool = MemoryPool(self.sample.values, self.sample.counts)
        return Subproblem(
            pool, totals[-1], self.utilities - totals[:-1], self.utilities
        )

    def maximise(self, series: Series) -> Level:
        context = self.context
        start_band = self.solution.band if self.solution else None
        ramp, band = guess_duals(
            self.subproblem,
            self._on_sample(),
            series.constraints,
            context.scale,
            self.sample,
            self.n_rows,
            context.monitor,
            start_band,
        )
        solution = working_set.maximise(
            series,
            self.subproblem,
            self.point,
            ramp,
            context,
            self.n_rows,
            band,
            start_band,
        )
        self.subproblem = replace(self.subproblem, utilities=solution.level.utilities)
        self.point, self.solution = solution.point, solution
        return solution.level

    def narrow(self, level: Level) -> Face:
        assert self.solution is not None
        above, tied, n_tied = (
            self.solution.above,
            self.solution.tied,
            self.solution.n_tied,
        )
        pool = (self.solution.band or self.subproblem.pool).narrow(
            partial(_is_tied, duals=level.duals, width=level.width)
        )
        offset = self.subproblem.offset + above[:-1]
        policy = self.policy.with_threshold(level.duals, level.width)
        m, width = len(offset), self.sample.n_entries / max(len(self.sample), 1)
        if (few := gather(pool, explicit_limit(m, width), self.point)) is not None:
            return ExplicitFace(*few, offset, self.context, policy, self.equations)
        return replace(
            self,
            subproblem=Subproblem(
                pool, self.subproblem.k - above[-1], offset, self.utilities
            ),
            totals=tied,
            n_rows=n_tied,
            sample=subsample(pool, tied, sample_size(n_tied, m)),
            policy=policy,
            solution=None,
        )

    def hold(self, equations: Floats) -> None:
        self.equations = np.vstack([self.equations, equations])

    def mean_values(self) -> Floats:
        return self.totals[:-1] / self.totals[-1]

    def rescale(self, context: Context) -> None:
        self.context = context

    def constant_groups(self) -> Mask:
        if not 0 < self.subproblem.k < self.totals[-1]:
            return np.ones(len(self.utilities), dtype=bool)
        return self.totals[:-1] == 0

    def most_even(
        self, each: Floats | None = None, sums: Floats | None = None
    ) -> Policy:
        if not 0 < self.subproblem.k < self.totals[-1]:
            return self.policy.with_constant(len(self.utilities), self.subproblem.k)
        context = self.context
        duals = most_even_duals(
            self.subproblem,
            UtilityConstraints(self.equations, each, sums),
            context.scale,
            self.sample,
            context.monitor,
            self._on_sample(),
        )
        return replace(self.policy, exponent=duals)


def _is_tied(block: Block, duals: Floats, width: float) -> Mask:
    return np.abs(block.scores(duals)) <= width

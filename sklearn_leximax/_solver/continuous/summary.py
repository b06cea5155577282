"""What is learnt of a pool before any LP: its size, and its rows or a sample."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._utils.typing import Floats
from ..policy import Policy
from ..pool import Block, MemoryPool, Pool, add
from ..problem import Problem, Solution
from .best_alone import best_alone
from .explicit import ExplicitFace
from .face import Face
from .fast.streamed import StreamedFace, explicit_limit
from .gather import gather, subsample
from .newton import Subproblem
from .series import Context


@dataclass(frozen=True)
class Summary:
    """A pool from which k rows are to be taken, and what a few passes tell of it."""

    pool: Pool
    k: float
    totals: Floats  # of all the rows; see `Block`
    n_rows: int  # as stored, however many equal rows each stands for
    sample: Block
    complete: bool  # whether the sample is all of the distinct rows

    @cached_property
    def best(self) -> Floats:
        """The most that k rows could give each group, were it the only one."""
        if not self.k:
            return np.zeros(len(self.totals) - 1)
        return best_alone(self.pool, self.sample, self.k, complete=self.complete)

    @property
    def share(self) -> float:
        """Each row's marginal in a uniform draw."""
        return self.k / max(self.totals[-1], 1.0)

    @property
    def uniform(self) -> Floats:
        """What a uniform draw gives each group."""
        return self.share * self.totals[:-1]

    def solution(self, problem: Problem, utilities: Floats, floors: Floats) -> Solution:
        """Return an answer together with the figures that reports compare it with."""
        baseline = problem.baseline
        return Solution(
            utilities, floors, baseline + self.uniform, baseline + self.best
        )

    def face(
        self, offset: Floats, context: Context, decided: Policy, at: Face | None = None
    ) -> Face:
        """Return the face on which all of these rows are open.

        Other rows give the utility ``offset``, and follow the policy ``decided``. The
        current point is that of the face ``at``, or else the uniform draw.
        """
        point = partial(_constant, share=self.share) if at is None else at.marginals
        sample = self.sample
        if self.complete:
            return ExplicitFace(sample, point(sample), offset, context, decided)
        utilities = offset + self.uniform if at is None else at.utilities
        subproblem = Subproblem(self.pool, self.k, offset, utilities)
        return StreamedFace(
            subproblem, self.totals, self.n_rows, sample, point, context, decided
        )


def summarise(pool: Pool, k: float, *, gather_all: bool = False) -> Summary:
    """Count a pool's rows, and bring the distinct ones or a sample into memory.

    It is the distinct rows if one LP can hold them, or if ``gather_all`` is set.
    """
    totals, n_rows, n_entries = pool.map_reduce(_count, add)
    limit = explicit_limit(len(totals) - 1, n_entries / max(n_rows, 1))
    few = gather(pool, n_rows if gather_all else limit, partial(_constant, share=0.0))
    if few is None:
        sample = subsample(pool, totals, n_rows)
        return Summary(pool, k, totals, n_rows, sample, complete=False)
    rows = replace(few[0], ids=np.arange(len(few[0])))
    pool = MemoryPool(rows.values, rows.counts)
    return Summary(pool, k, totals, n_rows, rows, complete=True)


def _count(block: Block) -> tuple[Floats, int, int]:
    return block.totals(), len(block), block.n_entries


def _constant(block: Block, share: float) -> Floats:
    return np.full(len(block), share)

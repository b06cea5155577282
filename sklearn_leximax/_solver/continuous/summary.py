"""The summary of a pool: its size, and its rows or a sample of them."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from ..._utils.typing import Floats
from ..policy import Policy
from ..pool import Block, MemoryPool, Pool, add
from ..problem import Problem, Solution
from .best_alone import best_alone
from .cuts import Subproblem
from .explicit import ExplicitFace
from .face import Face
from .gather import gather, subsample
from .series import Context
from .streamed import StreamedFace, explicit_limit, sample_size


@dataclass(frozen=True)
class Summary:
    pool: Pool
    k: float
    totals: Floats
    n_rows: int
    sample: Block
    whole: bool  # whether the sample is all of the distinct rows

    @cached_property
    def best(self) -> Floats:
        """The most that k rows give each group."""
        if not self.k:
            return np.zeros(len(self.totals) - 1)
        values, n = self.sample.values, self.n_rows
        has_each_row = len(self.sample) == self.sample.counts.sum() == n
        # Whole samples could do this too, but other last digits change seeded draws.
        if has_each_row and not (self.whole or sp.issparse(values)):
            rest = n - round(self.k)
            return np.partition(values.T, rest)[:, rest:].sum(axis=1)
        return best_alone(self.pool, self.sample, self.k, whole=self.whole)

    @property
    def share(self) -> float:
        """Each row's marginal in a uniform draw."""
        return self.k / max(self.totals[-1], 1.0)

    @property
    def uniform(self) -> Floats:
        return self.share * self.totals[:-1]

    def solution(self, problem: Problem, utilities: Floats, floors: Floats) -> Solution:
        baseline = problem.baseline
        return Solution(
            utilities, floors, baseline + self.uniform, baseline + self.best
        )

    def face(
        self, offset: Floats, context: Context, decided: Policy, at: Face | None = None
    ) -> Face:
        """Return the face with all rows open, at another's point or at uniform."""
        point = partial(_constant, share=self.share) if at is None else at.marginals
        utilities = offset + self.uniform if at is None else at.utilities
        equations = np.empty((0, len(offset)))
        if self.whole:
            return ExplicitFace(
                self.sample, point(self.sample), offset, context, decided, equations
            )
        subproblem = Subproblem(self.pool, self.k, offset, utilities)
        return StreamedFace(
            subproblem,
            self.totals,
            self.n_rows,
            self.sample,
            point,
            context,
            decided,
            equations,
        )


def summarise(pool: Pool, k: float) -> Summary:
    totals, n_rows, n_entries = pool.map_reduce(_count, add)
    m = len(totals) - 1
    limit = explicit_limit(m, n_entries / max(n_rows, 1))
    if (few := gather(pool, limit, partial(_constant, share=0.0))) is not None:
        rows = replace(few[0], ids=np.arange(len(few[0])))
        return Summary(
            MemoryPool(rows.values, rows.counts), k, totals, n_rows, rows, True
        )
    sample = subsample(pool, totals, sample_size(n_rows, m))
    return Summary(pool, k, totals, n_rows, sample, False)


def _count(block: Block) -> tuple[Floats, int, int]:
    return block.totals(), len(block), block.n_entries


def _constant(block: Block, share: float) -> Floats:
    return np.full(len(block), share)

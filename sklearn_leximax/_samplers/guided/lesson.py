"""The candidates for a guided subset, in memory, and which of them are in it so far.

Of a large pool, half the candidates are drawn evenly and half by leximax, which takes
rare groups whole. Each then stands for 1 / (its chance) rows of the pool.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._data.strata import merge_rows
from ..._steps import in_memory
from ..._steps.backend import Backend
from ..._steps.fit.request import Request
from ..._steps.groups import Grouping
from ..._steps.rules import Cap, Rules, first_within_caps, spend
from ..._steps.select import select
from ..._steps.within import typical
from ..._utils.typing import Floats, Ints, Mask, Matrix

_FEWEST_CANDIDATES = 30_000
_CANDIDATES_A_ROW = 5


@dataclass
class Lesson:
    rows: Ints  # the candidates' positions in the pool
    weights: Floats  # how many rows of the pool each stands for
    grouping: Grouping
    caps: list[Cap]
    chosen: Mask
    clean: Mask  # the rows that the teacher gets right
    rng: np.random.Generator

    @cached_property
    def values(self) -> Matrix:
        """What each candidate is worth to each group."""
        return self.grouping.values[self.grouping.strata]

    def free(self) -> Mask:
        """Mark the rows that may still be added."""
        has_room = [cap.room[cap.codes] > 0 for cap in self.caps]
        return np.all([~self.chosen, *has_room], axis=0)

    def cohort(
        self,
        offered: Mask,
        k: int,
        baseline: Floats | None = None,
        *,
        slack: float = 0.0,
        parents: Ints | None = None,
        points: Any = None,
    ) -> Ints:
        """Draw a leximax cohort of the offered rows: typical ones, if given points.

        The baseline is by default what the chosen rows are worth.
        """
        if not 0 < k < offered.sum():
            return np.flatnonzero(offered)[:k]
        design = select(
            in_memory.read_rows(self.grouping.values, self.grouping.strata),
            self.grouping.names,
            Request(k, "elementwise", slack, "relative", parents=parents),
            exclude=~offered,
            baseline=self.chosen @ self.values if baseline is None else baseline,
        ).design
        if points is None:
            return in_memory.make_draw("srinivasan", design)(self.rng)
        return typical(design.marginals, design.strata, points, self.rng)

    def add(self, wanted: Ints, spare: Ints, k: int) -> None:
        """Add k rows: those wanted as far as the caps allow, and then spare ones."""
        order = np.append(self.rng.permutation(wanted), spare[~np.isin(spare, wanted)])
        rows = first_within_caps(order[~self.chosen[order]], self.caps, k)
        self.chosen[rows] = True
        self.caps = spend(self.caps, rows)


def draw_candidates(
    backend: Backend,
    grouping: Grouping,
    k: int,
    rules: Rules,
    rng: np.random.Generator,
) -> Lesson:
    """Return a lesson in which only ``already`` are chosen, and no row is excluded."""
    ineligible, already, caps = rules.ineligible, rules.already, rules.caps
    n_free = grouping.n_rows - len(ineligible)
    half = max(_FEWEST_CANDIDATES, _CANDIDATES_A_ROW * k) // 2
    n_even = n_free if n_free <= 2 * half else half
    ranks = rng.choice(n_free, n_free if caps else n_even, replace=False)
    order = ranks + np.searchsorted(
        ineligible - np.arange(len(ineligible)), ranks, "right"
    )
    parts = [already, order[:n_even], first_within_caps(order, caps, max(k, n_even))]

    marginals = None
    if n_even < n_free:
        pool = backend.read_rows(grouping.values, grouping.strata)
        design = select(pool, grouping.names, Request(half), exclude=ineligible).design
        parts.append(np.asarray(backend.make_draw("srinivasan", design)(rng)))
        marginals = design.marginals
    rows = np.unique(np.concatenate(parts))
    if grouping.strata is None:
        values, by_leximax = backend.fetch(grouping.values, marginals, rows)
    else:
        strata, by_leximax = backend.fetch(grouping.strata, marginals, rows)
        values = grouping.values[strata]
    values, strata = merge_rows(sparse.csr_array(values, dtype=float))

    chosen = np.isin(rows, already)
    missed = (1 - n_even / n_free) * (1 if marginals is None else 1 - by_leximax)
    weights = np.where(chosen, 1, 1 / (1 - missed))
    grouping = replace(grouping, values=values, strata=strata)
    caps = [Cap(cap.codes[rows], cap.room) for cap in caps]
    return Lesson(rows, weights, grouping, caps, chosen, np.ones_like(chosen), rng)

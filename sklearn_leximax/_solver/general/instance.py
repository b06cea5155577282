"""The rows that are left to choose among, and the scales to count utilities on.

Solvers' tolerances are absolute, and groups' values may differ by many orders of
magnitude. So a model holds ``(utility - origin) / scale``, with a scale for each level
that makes the level's optimum about k at most.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from ..._utils.typing import Floats
from ..problem import Problem, SolverError
from ..tolerances import CHECK
from .model import Model
from .tolerances import ROUNDING

# Levels share a scale while their ceilings are within this factor of each other. Each
# new scale adds m columns, and this one costs only two digits of precision.
_SPAN = 100
# The most steps to a utility for which a solver can still tell integers apart.
_MAX_STEPS = 1e6


@dataclass(frozen=True)
class Instance:
    """The problem of choosing how many rows to take from each of d strata.

    The rows of a stratum have the same values and the same coefficients in the
    constraints. The number taken from a stratum is its *amount*, which lies between 0
    and its count. The amounts are the first d columns of ``constraints``, and of every
    model.
    """

    values: sp.csr_array  # (d, m)
    counts: Floats  # (d,)
    problem: Problem
    constraints: Model
    integer: bool
    # Whether amounts meet the constraints as the user wrote them. None means that they
    # meet those that can be evaluated, but that others have variables of their own.
    allows: Callable[[Floats], bool | None]
    proved: Floats | float = np.inf  # ceilings that a search has found

    @property
    def n_groups(self) -> int:
        return self.values.shape[1]

    @property
    def strict(self) -> bool:
        """Whether the floors are on ranks. Without slack, sums give the same answer."""
        return self.problem.mode == "strict-significant" and self.problem.has_slack

    @property
    def uniform(self) -> Floats:
        """The amounts that a uniform draw takes on average."""
        return self.counts * self.problem.k / self.counts.sum()

    @property
    def _terms(self) -> Floats:
        """All numbers that a utility, less the origin, can be a sum of."""
        return np.append(self.values.data, self.problem.baseline - self.origin)

    def model(self) -> Model:
        """Return a new model of all choices of k rows that meet the constraints."""
        model, strata = self.constraints.copy(), np.arange(len(self.counts))
        model.integer[strata] = self.integer
        k = self.problem.k
        model.add_rows((np.ones((1, len(strata))), strata), lower=k, upper=k)
        return model

    def amounts(self, point: Floats) -> Floats:
        """Return the amounts in a solver's point, free of its rounding errors.

        They are clipped to their bounds and, for a cohort, rounded to integers.
        """
        amounts = np.clip(point[: len(self.counts)], 0, self.counts)
        return amounts.round() if self.integer else amounts

    def utilities(self, amounts: Floats) -> Floats:
        """Return each group's utility, baseline included."""
        return self.problem.baseline + self.values.T @ amounts

    def check(self, amounts: Floats, floors: Floats) -> None:
        """Raise unless the amounts sum to k and meet the floors.

        This uses the values themselves, so it also catches a fault in a model of them.
        """
        problem, total = self.problem, amounts.sum()
        if not abs(total - problem.k) <= CHECK * max(problem.k, 1):
            raise SolverError(f"The solver took {total:.9g} rows, not {problem.k:g}.")
        reached, scales = problem.floored(self.utilities(amounts)), self.scales
        if problem.floors_each_group:
            scales = scales[np.argsort(np.argsort(floors))]
        # Written so that NaN fails. The scales cover the margin that a retry allows.
        short = ~(floors - reached <= CHECK * (floors + 2 * scales))
        if short.any():
            at = short.argmax()
            raise SolverError(
                f"The solver's answer reaches {reached[at]:.9g} where the floor is "
                f"{floors[at]:.9g}. Try another solver, or bring the groups' values "
                "to like sizes."
            )

    @cached_property
    def origin(self) -> float:
        """The least baseline. Models count from here, to keep their precision."""
        return float(self.problem.baseline.min())

    @cached_property
    def ceilings(self) -> Floats:
        """For each rank, an upper bound on how far its utility can be above the origin.

        No group can get more than its k best rows give it. These bests, sorted, bound
        the sorted utilities.
        """
        columns, k = self.values.tocsc(), self.problem.k
        best = self.problem.baseline - self.origin
        for group in range(self.n_groups):
            span = slice(*columns.indptr[group : group + 2])
            worth, counts = columns.data[span], self.counts[columns.indices[span]]
            top = np.argsort(-worth)
            # Take the group's best strata in turn, until there are k rows.
            taken = np.diff(np.minimum(counts[top].cumsum(), k), prepend=0)
            best[group] += worth[top] @ taken
        return np.minimum(np.sort(best), self.proved)

    def refined(self, level: int, ceiling: float) -> Self | None:
        """Return a copy with finer scales, if ``ceiling`` is far below the level's own.

        That happens where no cohort can serve both of two groups with large values. The
        level is then decided by values too small to see on its present scale. Returns
        None unless the scale would shrink at least tenfold.
        """
        least = self._terms[self._terms > 0].min(initial=np.inf)
        coarse = (
            max(ceiling, least) < min(self.scales[level], self.ceilings[level]) / 10
        )
        if self.step or not coarse:
            return None
        proved = self.ceilings.copy()
        proved[: level + 1] = proved[: level + 1].clip(max=ceiling)
        return replace(self, proved=proved)

    @cached_property
    def step(self) -> float | None:
        """A number of which every cohort's utilities are integer multiples, if any.

        Memberships and ratings have one. Utilities are then integer columns, so branch
        and bound can round its bounds down, which makes it two to four times as fast.
        """
        if not self.integer or self.ceilings[-1] == 0:
            return None
        seen = np.unique(self._terms)
        # Try the least difference between two terms, rounded to divide the largest.
        differences = np.diff(seen)
        step = differences[differences > ROUNDING * seen[-1]].min()
        if self.ceilings[-1] > _MAX_STEPS * step:
            return None
        step = seen[-1] / round(seen[-1] / step)
        multiples = seen / step
        integer = np.allclose(multiples, multiples.round(), rtol=1e-12, atol=0)
        return float(step) if integer else None

    @cached_property
    def scales(self) -> Floats:
        """For each level, the utility that a model counts as 1.

        It is the `step` if there is one, and otherwise about a k-th of the level's
        ceiling. Levels with similar ceilings share a scale, and so share their columns.
        """
        if self.step:
            return np.full(self.n_groups, self.step)
        positive = self.ceilings[self.ceilings > 0]
        sizes, size = [], positive[0] if len(positive) else 1.0
        for ceiling in self.ceilings:
            size = ceiling if ceiling > _SPAN * size else size
            sizes.append(size)
        return np.array(sizes) / max(self.problem.k, 1)

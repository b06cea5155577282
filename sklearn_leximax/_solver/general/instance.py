"""The rows that are left to choose among, and the units to count utilities in."""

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

# Levels share a unit while their ceilings are within this factor of each other.
_SPAN = 100
# The most steps to a utility for which a solver can still tell whole numbers apart.
_MAX_STEPS = 1e6


@dataclass(frozen=True)
class Instance:
    """Choose how many to take of each of d strata.

    Rows of one stratum have the same values and the same part in the constraints. The
    amounts taken are the first d columns of ``constraints``, and of every model.
    """

    values: sp.csr_array  # (d, m)
    counts: Floats  # (d,)
    problem: Problem
    constraints: Model
    integer: bool
    # Whether amounts meet the constraints as the user wrote them. None is "those that
    # can be evaluated, but there are others".
    allows: Callable[[Floats], bool | None]
    proved: Floats | float = np.inf  # ceilings that a search has found

    @property
    def n_groups(self) -> int:
        return self.values.shape[1]

    def model(self) -> Model:
        """Return a new model of all choices of k rows that meet the constraints."""
        model, strata = self.constraints.copy(), np.arange(len(self.counts))
        model.whole[strata] = self.integer
        k = self.problem.k
        model.add_rows((np.ones((1, len(strata))), strata), lower=k, upper=k)
        return model

    def amounts(self, point: Floats) -> Floats:
        """Return the amounts in a solver's point, free of its rounding errors."""
        amounts = np.clip(point[: len(self.counts)], 0, self.counts)
        return amounts.round() if self.integer else amounts

    def utilities(self, amounts: Floats) -> Floats:
        return self.problem.baseline + self.values.T @ amounts

    def check(self, amounts: Floats, floors: Floats) -> None:
        """Check an answer against the values themselves, not a model of them."""
        problem = self.problem
        if not abs(amounts.sum() - problem.k) <= CHECK * max(problem.k, 1):
            raise SolverError(
                f"The solver took {amounts.sum():.9g} rows, not {problem.k:g}."
            )
        reached, units = problem.floored(self.utilities(amounts)), self.units
        if problem.floors_each_group:
            units = units[np.argsort(np.argsort(floors))]
        short = ~(floors - reached <= CHECK * (floors + 2 * units))
        if short.any():
            at = short.argmax()
            raise SolverError(
                f"The solver's answer reaches {reached[at]:.9g} where the floor is "
                f"{floors[at]:.9g}. Try another solver, or bring the groups' values "
                "to like sizes."
            )

    @cached_property
    def origin(self) -> float:
        """What every group has already. Models count from here, to keep precision."""
        return float(self.problem.baseline.min())

    @cached_property
    def ceilings(self) -> Floats:
        """For each rank, a bound on how far that utility can rise above the origin."""
        columns, k = self.values.tocsc(), self.problem.k
        best = self.problem.baseline - self.origin
        for group in range(self.n_groups):
            span = slice(*columns.indptr[group : group + 2])
            worth, counts = columns.data[span], self.counts[columns.indices[span]]
            top = np.argsort(-worth)
            taken = np.diff(np.minimum(counts[top].cumsum(), k), prepend=0)
            best[group] += worth[top] @ taken
        return np.minimum(np.sort(best), self.proved)

    def refined(self, level: int, ceiling: float) -> Self | None:
        """Return this with a finer unit, if a level's ceiling proves far below its own.

        That happens where no cohort can serve both of two groups with large values.
        """
        parts = np.append(self.values.data, self.problem.baseline - self.origin)
        least = parts[parts > 0].min(initial=np.inf)
        coarse = max(ceiling, least) < min(self.units[level], self.ceilings[level]) / 10
        if self.step or not coarse:
            return None
        proved = self.ceilings.copy()
        proved[: level + 1] = proved[: level + 1].clip(max=ceiling)
        return replace(self, proved=proved)

    @cached_property
    def step(self) -> float | None:
        """A number of which every cohort's utilities are whole multiples, if any.

        Memberships and ratings have one, and branch and bound gains much by it.
        """
        if not self.integer or self.ceilings[-1] == 0:
            return None
        seen = np.unique(
            np.append(self.values.data, self.problem.baseline - self.origin)
        )
        gaps = np.diff(seen)
        step = gaps[gaps > 1e-14 * seen[-1]].min()
        if self.ceilings[-1] > _MAX_STEPS * step:
            return None
        step = seen[-1] / round(seen[-1] / step)
        multiples = seen / step
        whole = np.allclose(multiples, multiples.round(), rtol=1e-12, atol=0)
        return float(step) if whole else None

    @cached_property
    def units(self) -> Floats:
        """For each level, the utility that a model counts as 1.

        Solvers' tolerances are absolute, so a weak group needs a small unit.
        """
        if self.step:
            return np.full(self.n_groups, self.step)
        positive = self.ceilings[self.ceilings > 0]
        sizes, size = [], positive[0] if len(positive) else 1.0
        for ceiling in self.ceilings:
            size = ceiling if ceiling > _SPAN * size else size
            sizes.append(size)
        return np.array(sizes) / max(self.problem.k, 1)

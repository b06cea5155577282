"""Constraints on the utilities, and the paper's separation oracle for them.

A floor on the sum of the l smallest utilities stands for one linear constraint on each
subset of l groups, which are too many to list. But the l poorest groups have the least
sum of all those subsets. So sorting finds a broken constraint, if there is one.

M. Henzinger, C. Peale, O. Reingold and J. H. Shen, "Leximax Approximations and
Representative Cohort Selection", FORC 2022.
"""

from dataclasses import dataclass

import numpy as np

from ..._utils.typing import Floats, Ints, Mask, Matrix


@dataclass(frozen=True)
class UtilityConstraints:
    """What the utilities u must meet, and perhaps an objective to raise.

    - ``equations @ u`` stays where it is at the current point.
    - ``u >= each``.
    - Or, if ``each`` is None, the sum of the l smallest is at least ``sums[l - 1]``.
    - The objective is the sum of the ``rank`` smallest utilities of those ``among``.
    """

    equations: Matrix  # (any, m)
    each: Floats | None = None
    sums: Floats | None = None
    among: Mask | None = None
    rank: int = 1

    def worst_subsets(self, utilities: Floats) -> tuple[Mask, Floats]:
        """Return a mask with a row for each subset of groups, and their floors.

        At these utilities, all floors hold if those of the subsets do.
        """
        if self.each is not None:
            return np.eye(len(utilities), dtype=bool), self.each
        if self.sums is None:
            return np.empty((0, len(utilities)), dtype=bool), np.empty(0)
        return ranks(utilities) <= np.arange(len(self.sums))[:, None], self.sums

    def objective_subsets(self, utilities: Floats) -> Mask:
        """Return subsets of groups, the least of whose sums is the objective."""
        if self.among is None:
            return np.empty((0, len(utilities)), dtype=bool)
        if self.rank == 1:
            return np.eye(len(utilities), dtype=bool)[self.among]
        return ranks(np.where(self.among, utilities, np.inf))[None] < self.rank


def ranks(utilities: Floats) -> Ints:
    """Return each group's place, from 0 for the poorest."""
    return utilities.argsort(kind="stable").argsort()

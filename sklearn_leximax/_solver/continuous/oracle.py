"""Constraints on the utilities, and the paper's separation oracle for them."""

from dataclasses import dataclass

import numpy as np

from ..._utils.typing import Floats, Mask


@dataclass(frozen=True)
class UtilityConstraints:
    """What the utilities u must meet, and perhaps an objective to raise.

    - ``steady @ u`` stays where it is at the current point.
    - ``u >= each``.
    - The sum of the l smallest utilities is at least ``sums[l - 1]``.
    - The objective is the sum of the ``rank`` smallest utilities of those ``among``.
    """

    steady: Floats  # (any, m)
    each: Floats | None = None
    sums: Floats | None = None
    among: Mask | None = None
    rank: int = 1

    def worst_subsets(self, utilities: Floats) -> tuple[Mask, Floats]:
        """Return subsets of groups, and a floor on the sum of each.

        All floors hold if these do: of all subsets of l groups, the l poorest have the
        least sum.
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


def ranks(utilities: Floats) -> np.ndarray:
    """Return each group's place, from 0 for the poorest."""
    return utilities.argsort(kind="stable").argsort()

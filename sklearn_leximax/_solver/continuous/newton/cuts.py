"""The constraints that Newton's method has in play, with their multipliers.

The floors stand for more linear constraints than can be listed. Only a few of them bind
at the optimum, so the list starts with the equations alone. Constraints are added when
the oracle finds them broken, and dropped again when their multiplier returns to zero.
"""

from dataclasses import dataclass

import numpy as np

from ...._data.matrices import as_dense
from ...._utils.typing import Floats, Mask
from ... import tolerances as tol
from ...pool import Pool
from ..oracle import UtilityConstraints

# A cut's error is measured against at least this share of k, in the cut's scale, since
# a floor of zero gives nothing to measure against.
_LEAST_SIZE = 1e-3


@dataclass(frozen=True)
class Subproblem:
    """The part of a problem that is still open: a pool, and what the rest has fixed."""

    pool: Pool
    k: float  # rows to take from the pool
    offset: Floats  # utility from elsewhere
    utilities: Floats  # at a point that meets the constraints


class Cuts:
    """Each cut reads ``rows @ point >= bounds``, with entries up to 1.

    A *point* has m + 2 coordinates: each group's utility from the pool, divided by its
    scale; the number of rows; and the rise of the objective. The first ``n_equations``
    cuts, for the number of rows and the constraints' equations, hold with equality.

    Each cut is also kept as weights on the utilities and a floor, which do not depend
    on the pool. An objective's cut says that a subset's sum is at least the objective.
    """

    def __init__(
        self,
        constraints: UtilityConstraints,
        subproblem: Subproblem,
        scale: Floats,
        present: Mask,
    ) -> None:
        self._constraints, self._scale = constraints, scale
        self._present = present  # the groups that the pool serves at all
        equations = as_dense(constraints.equations)
        self._weights = np.vstack([np.zeros(len(scale)), equations])
        self._floors = self._weights @ subproblem.utilities
        self.n_equations = len(self._floors)
        self._is_objective = np.zeros(self.n_equations, dtype=bool)
        self.multipliers = np.zeros(self.n_equations)

        # The objective is counted from its value at the current point.
        self._objective_start, self._objective_scale = 0.0, 1.0
        if len(objectives := constraints.objective_subsets(subproblem.utilities)):
            poorest = objectives[np.argmin(objectives @ subproblem.utilities)]
            self._objective_start = poorest @ subproblem.utilities
            self._objective_scale = poorest @ scale
        self.write_for(subproblem)

    def write_for(self, subproblem: Subproblem) -> None:
        """Write the cuts' rows and bounds in the coordinates of this subproblem."""
        self.subproblem, m = subproblem, len(self._scale)
        scaled = self._weights * (self._scale * self._present)
        norms = np.maximum(
            np.abs(scaled).max(axis=1), self._is_objective * self._objective_scale
        )
        live = norms > 0  # other cuts are on groups that the pool cannot change
        norms[~live] = 1.0
        self.rows = np.zeros((len(norms), m + 2))
        self.rows[:, :m] = scaled / norms[:, None]
        self.rows[:, -1] = self._is_objective * -self._objective_scale / norms
        self.bounds = live * (self._floors - self._weights @ subproblem.offset) / norms
        self.rows[0, m], self.bounds[0] = 1.0, subproblem.k

        # What a cut's error is measured against: its floor, or else its terms.
        sizes = np.maximum(self._floors, self._weights @ subproblem.offset)
        equations = slice(self.n_equations)
        sizes[equations] = np.abs(self._weights[equations]) @ subproblem.utilities
        k = max(subproblem.k, _LEAST_SIZE)
        self.sizes = np.append(k, (sizes / norms + _LEAST_SIZE * k)[1:])
        self.softness = np.append(0.0, tol.SOFTNESS * self.sizes[1:])

    def excess(self, point: Floats) -> Floats:
        """Return by how much the point clears each cut: the dual's gradient."""
        return self.rows @ point - self.bounds + self.softness * self.multipliers

    def add_broken(self, point: Floats) -> bool:
        """Ask the oracle for cuts that the point breaks. Return whether any is new."""
        utilities = self.subproblem.offset + self._scale * point[:-2]
        subsets, floors = self._constraints.worst_subsets(utilities)
        objectives = self._constraints.objective_subsets(utilities)
        is_objective = np.arange(len(subsets) + len(objectives)) >= len(subsets)
        subsets = np.concatenate([subsets, objectives])
        floors = np.concatenate([floors, [self._objective_start] * len(objectives)])
        wanted = floors + is_objective * (self._objective_scale * point[-1])
        broken = subsets @ utilities < wanted - tol.NEWTON / 2 * np.abs(wanted)
        broken = (broken & (is_objective | (subsets @ self._present))).nonzero()[0]

        known = slice(self.n_equations, None)
        seen = set(_keys(self._weights[known] > 0, self._is_objective[known]))
        found = _keys(subsets[broken], is_objective[broken])
        new = [cut for cut, key in zip(broken, found, strict=True) if key not in seen]
        if new:
            self._weights = np.vstack([self._weights, subsets[new]])
            self._floors = np.append(self._floors, floors[new])
            self._is_objective = np.append(self._is_objective, is_objective[new])
            self.multipliers = np.append(self.multipliers, np.zeros(len(new)))
            self.write_for(self.subproblem)
        return bool(new)

    def in_use(self) -> Mask:
        """Return the equations, and the cuts that have a multiplier."""
        return (self.multipliers != 0) | (np.arange(len(self.rows)) < self.n_equations)

    def keep(self, wanted: Mask) -> Mask:
        """Drop the cuts that are neither wanted nor in use, and return those kept."""
        kept = wanted | self.in_use()
        if not kept.all():
            self._weights, self._floors = self._weights[kept], self._floors[kept]
            self._is_objective = self._is_objective[kept]
            self.multipliers = self.multipliers[kept]
            self.rows, self.bounds = self.rows[kept], self.bounds[kept]
            self.sizes, self.softness = self.sizes[kept], self.softness[kept]
        return kept


def _keys(subsets: Mask, is_objective: Mask) -> list[bytes]:
    """Return a hashable key for each cut, to tell whether it is already listed."""
    table = np.concatenate([subsets, is_objective[:, None]], axis=1)
    return [row.tobytes() for row in table]

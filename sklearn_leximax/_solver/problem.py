"""What the solver is asked, what it answers, and how it fails."""

from dataclasses import dataclass

import numpy as np

from .._utils.typing import Floats, Ints


class SolverError(RuntimeError):
    """A numerical method gave no answer, or one that failed its check."""


@dataclass(frozen=True)
class Problem:
    """Choose marginals x that sum to ``k``; utilities are ``baseline + values.T @ x``.

    Rows that must be included have already been moved into ``baseline`` and out of
    ``k``. A *level* is one step of leximax: the poorest group, then the next poorest,
    and so on. Its *floor* is its maximum less the slack that epsilon allows.
    """

    k: float
    baseline: Floats  # (m,)
    mode: str  # as in `LeximaxSelector`, but never "recursive"
    epsilon: Floats  # (m,), one slack a level; all equal in the elementwise mode
    relative: bool  # whether a slack is a share of its maximum, or an amount
    parents: Ints | None = None  # (m,), for parity; see `continuous/parity.py`

    @property
    def has_slack(self) -> bool:
        """Whether any floor may lie below its maximum. If not, all modes are exact."""
        return bool(self.epsilon.any())

    @property
    def floors_each_group(self) -> bool:
        """Whether floors are on named groups, rather than on sorted utilities."""
        return self.mode in ("exact", "elementwise")

    def floor(self, level: int, maximum: float) -> float:
        """Return the floor that a maximum sets at a level, counted from 0.

        The significant mode gives no slack to its last level, the total utility.
        """
        if self.mode == "significant" and level == len(self.baseline) - 1:
            return maximum
        slack = self.epsilon[level] * (maximum if self.relative else 1.0)
        return max(float(maximum - slack), 0.0)

    def floors_at(self, utilities: Floats) -> Floats:
        """Return the floors if ``utilities`` reach the maximum at every level."""
        return np.array([self.floor(*at) for at in enumerate(self.floored(utilities))])

    def floors_from(self, leximax: Floats) -> Floats:
        """Return the floors, given the leximax utilities.

        These fix the floors in the elementwise mode, and in any mode without slack.
        """
        slack = self.epsilon * (leximax if self.relative else 1.0)
        return self.floored(np.maximum(leximax - slack, 0.0))

    def floored(self, utilities: Floats) -> Floats:
        """Return the m quantities that this mode's floors bound from below."""
        if self.floors_each_group:
            return utilities
        ranked = np.sort(utilities)
        return ranked if self.mode == "strict-significant" else np.cumsum(ranked)


@dataclass(frozen=True)
class Solution:
    """What a fit reaches, and what to compare it with. The marginals come separately.

    Each vector has an entry for each group, and includes the baseline.
    """

    utilities: Floats
    floors: Floats  # on `Problem.floored(utilities)`
    uniform: Floats  # the utilities of a uniform draw
    best_alone: Floats  # the most that k rows could give the group
    gap: float = 0.0  # as `LeximaxSelector.gap_`
    finished: bool = True  # false if a limit cut an integer search short

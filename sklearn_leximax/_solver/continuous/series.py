"""The matrix that every LP starts from, and what a series of LPs and a face exchange.

An LP's variables are *changes* from the current point, not the marginals themselves.
Pinning a level at its rounded optimum can make HiGHS call a later level infeasible.
With changes that cannot happen, since a change of zero meets every constraint.

Every LP has a column for each open stratum, and the same first m + 2 rows:

    row j < m    the change in group j's utility, divided by the group's scale
    row m        the change in the number of rows taken, which is zero
    row m + 1    the shares of a working set's proposals, which sum to at most 1
                 (see `fast/working_set.py`; otherwise this row is empty)

The face writes these. The series bounds the first m rows, and adds its objective.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ..._data.matrices import entries_of, scale_columns
from ..._utils.monitor import Monitor
from ..._utils.typing import Floats, Matrix
from .. import tolerances as tol
from ..highs import Optimum, Program
from .oracle import UtilityConstraints

# An LP sees k as a number between these. It is then far above HiGHS's tolerance, which
# is absolute, and its rounding errors are far below.
_K_IN_AN_LP = 10, 1000


@dataclass(frozen=True)
class Context:
    """What stays the same through one try at a fit."""

    scale: Floats  # the size of each group's values: the mean of its k largest
    best: Floats  # the most that the k rows can give each group
    ceilings: Floats  # the same, with the baseline
    monitor: Monitor
    careful: bool  # a later try: no warm starts, and HiGHS rescales and presolves
    grid: float = 0.0  # if not 0, the LPs round the scaled values to multiples of it

    @property
    def noise(self) -> float:
        """The share of a group's best by which an LP may misjudge its utility."""
        return tol.NOISE + self.grid

    def write_program(
        self, values: Matrix, sizes: Floats | float = 1.0, mix: Floats | float = 0.0
    ) -> Program:
        """Return an LP with a column for each row of ``values``, as yet fixed at 0.

        ``sizes`` and ``mix`` are the columns' entries in the rows m and m + 1.
        """
        # The values are scaled here, and HiGHS's own scaling would change what the
        # tolerances mean. So it is used only after a failure.
        options = {"presolve": "on"} if self.careful else {"simplex_scale_strategy": 0}
        program = Program(self.monitor, tolerance=tol.LP, **options)
        program.add_rows(np.empty((len(self.scale) + 1, 0)), 0.0, 0.0)
        program.add_rows(np.empty((1, 0)), -np.inf, 1.0)
        extra = np.empty((values.shape[0], 2))
        extra[:, 0], extra[:, 1] = sizes, mix
        scaled = scale_columns(values, 1 / self.scale)
        if self.grid:
            entries_of(scaled)[:] = np.rint(entries_of(scaled) / self.grid) * self.grid
        join = sp.hstack if sp.issparse(values) else np.hstack
        program.add_columns(join([scaled, extra]), 0.0, 0.0)
        return program

    def read_duals(self, optimum: Optimum) -> tuple[Floats, float]:
        """Return duals for the unscaled values, and the width of a tie.

        A row *ties* if its score is within that width of zero, so that the LP's
        precision cannot tell its sign.
        """
        scaled = optimum.duals[: len(self.scale) + 1]
        width = tol.TIE * max(np.abs(scaled).max(), 1.0)
        width += self.grid * np.abs(scaled).sum()
        return scaled / np.append(self.scale, 1.0), width


def rows_per_step(k: float) -> float:
    """Return how many rows a change of 1 in an LP's variable stands for."""
    return max(k, 1.0) / float(np.clip(k, *_K_IN_AN_LP))


@dataclass(frozen=True)
class Level:
    """One LP's optimum, measured on the rows themselves rather than taken on trust."""

    utilities: Floats
    duals: Floats  # a weight for each group and then a constant; see `Block`
    width: float  # of a tie
    most: float  # the dual bound: no marginals take `duals[:-1] @ utilities` higher


class Series(Protocol):
    """A mode's LPs, one level at a time. `Face.maximise` calls it."""

    @property
    def constraints(self) -> UtilityConstraints:
        """The current level, in the form that Newton's method takes."""

    def solve(self, program: Program, utilities: Floats, step: float) -> Optimum:
        """Add the current level to ``program``, new or as last left, and solve it.

        ``utilities`` are those of the current point. For ``step``, see `rows_per_step`.
        """

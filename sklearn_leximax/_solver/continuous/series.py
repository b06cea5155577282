"""What a series of LPs and the rows under it know of each other.

Every LP has the same first m + 2 rows. Row j sums the *change* in group j's utility
from the current point, and row m the change in the number of rows, which is zero. Row m
+ 1 keeps the shares of a working set's proposals to a sum of at most 1. Since no change
at all meets every constraint, rounding cannot make a later level infeasible.

The rows' side writes those and the first columns. The series adds the rest.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from ..._data.matrices import scale_columns
from ..._utils.monitor import Monitor
from ..._utils.typing import Floats, Matrix
from .. import tolerances as tol
from ..highs import Optimum, Program
from .oracle import UtilityConstraints


@dataclass(frozen=True)
class Context:
    """What stays the same through a fit."""

    scale: Floats  # each group's unit of value: the mean of its k largest
    best: Floats  # the most that the k rows can give each group
    ceilings: Floats  # the same, with the baseline
    monitor: Monitor
    careful: bool  # a second try: no warm starts, and HiGHS rescales and presolves
    step: float = 0.0  # if not 0, the LPs round the scaled values to multiples of it

    @property
    def noise(self) -> float:
        """The share of a group's best by which an LP may misjudge its utility."""
        return tol.NOISE + self.step

    def write_program(
        self, values: Matrix, sizes: Floats | float = 1.0, mix: Floats | float = 0.0
    ) -> Program:
        """Return an LP with a column for each row of ``values``, as yet fixed at 0."""
        options = {"presolve": "on"} if self.careful else {"simplex_scale_strategy": 0}
        # Devex pricing: the default works out its weights anew whenever rows are added.
        program = Program(
            self.monitor,
            tolerance=tol.LP,
            simplex_dual_edge_weight_strategy=1,
            **options,
        )
        program.add_rows(np.empty((len(self.scale) + 1, 0)), 0.0, 0.0)
        program.add_rows(np.empty((1, 0)), -np.inf, 1.0)
        extra = np.empty((values.shape[0], 2))
        extra[:, 0], extra[:, 1] = sizes, mix
        join = sp.hstack if sp.issparse(values) else np.hstack
        scaled = scale_columns(values, 1 / self.scale)
        if self.step:
            entries = scaled.data if sp.issparse(scaled) else scaled
            entries[:] = np.rint(entries / self.step) * self.step
        program.add_columns(join([scaled, extra]), 0.0, 0.0)
        return program

    def read_duals(self, optimum: Optimum) -> tuple[Floats, float]:
        """Return duals for the values as they are, and the width of a tie."""
        scaled = optimum.duals[: len(self.scale) + 1]
        width = tol.TIE * max(np.abs(scaled).max(), 1.0)
        width += self.step * np.abs(scaled).sum()
        return scaled / np.append(self.scale, 1.0), width


def row_unit(k: float) -> float:
    """Return how many rows an LP counts as one, to keep k well above its tolerance
    and its rounding errors well below."""
    return max(k, 1.0) / float(np.clip(k, 10, 1e3))


@dataclass(frozen=True)
class Level:
    """One LP's optimum, measured on the rows themselves."""

    utilities: Floats
    duals: Floats
    width: float  # of a tie
    most: float  # no marginals take `duals[:-1] @ utilities` higher


class Series(Protocol):
    """A mode's LPs, one level at a time."""

    @property
    def constraints(self) -> UtilityConstraints:
        """The current level, for methods that are not LPs."""

    def solve(self, program: Program, utilities: Floats, unit: float) -> Optimum:
        """Add the current level to ``program``, new or as last left, and solve it."""

"""What a fit keeps, and what it asks of the rows, wherever they lie."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._solver import Problem, Solution
from ..._utils.monitor import Monitor
from ..._utils.typing import Floats, Matrix
from .checks import Scan
from .request import Request


class Design(NamedTuple):
    """Each row's marginal, and what draws and their bounds need besides."""

    marginals: Any  # an array of numpy or of Dask
    strata: Any  # rows of one stratum are interchangeable
    sketch: Matrix  # a row for each stratum, in memory; see `sketch`
    certain: Floats  # the utility from free rows that no draw can lose
    dispersion: Floats  # see `bounds`

    def marginals_alone(self) -> "Design":
        """Allow no draws, and promise nothing of one."""
        return Design(self.marginals, None, None, 0 * self.certain, 0 * self.dispersion)


@dataclass(frozen=True)
class Fit:
    request: Request
    names: np.ndarray
    k: float  # a number of rows, or a budget
    baseline: Floats
    scan: Scan
    problem: Problem
    solution: Solution
    design: Design
    n_iter: int


class Rows(Protocol):
    """A matrix of values: `memory.MemoryRows`, or `on_dask.fit.DaskRows`."""

    header: Any  # a table in memory that has the same columns

    def count(self, monitor: Monitor) -> int:
        """Return the number of rows."""

    def scan(self, include: Any, exclude: Any, monitor: Monitor) -> Scan:
        """Look at the values, and set aside the rows that must be in or out."""

    def solve(
        self, problem: Problem, request: Request, monitor: Monitor
    ) -> tuple[Solution, Design]:
        """Solve on the rows that the last scan left free."""

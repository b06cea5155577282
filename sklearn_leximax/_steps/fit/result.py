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
    """A sampling design: each row's marginal, and what a draw needs to know besides."""

    marginals: Any  # an array of numpy or of Dask
    strata: Any  # rows of one stratum are interchangeable
    sketch: Matrix  # the values of each stratum, roughly; see `sketch`
    certain: Floats  # each group's utility from free rows whose marginal is 1
    dispersion: Floats  # how much the utilities vary between draws; see `bounds`

    def marginals_alone(self) -> "Design":
        """Return a design from which no draw can be made, and whose bounds are 0.

        That is for marginals which were found under rules that a plain draw would
        break.
        """
        return Design(self.marginals, None, None, 0 * self.certain, 0 * self.dispersion)


@dataclass(frozen=True)
class Fit:
    """The result of `select`, with all that it was found from."""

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
    """A matrix of values, in memory (`MemoryRows`) or on Dask (`DaskRows`).

    `select` calls the three methods in this order. A row is *free* unless ``include``
    or ``exclude`` names it.
    """

    header: Any  # a table in memory that has the same columns

    def count(self, monitor: Monitor) -> int:
        """Return the number of rows."""

    def scan(self, include: Any, exclude: Any, monitor: Monitor) -> Scan:
        """Check the values in one pass, and note which rows are not free."""

    def solve(
        self, problem: Problem, request: Request, monitor: Monitor
    ) -> tuple[Solution, Design]:
        """Solve on the free rows, and return the design for all rows."""

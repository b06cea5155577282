"""What the steps ask of the data, and the choice between memory and Dask.

A backend is a module with the functions of `Backend`. An estimator chooses one at the
start of a call, and no step asks again where the data lies. So a sampler that is
written against these functions works on Dask without a line of its own.
"""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from .._data.tables import is_dask
from .._utils.typing import Floats, Ints, Mask, Matrix
from . import in_memory
from .fit.result import Design, Rows
from .groups import Grouping


def backend_for(data: Any) -> "Backend":
    """Return the backend for a table. Dask is imported only for data that is on it."""
    if not is_dask(data):
        return in_memory
    from . import on_dask

    return on_dask


class Backend(Protocol):
    """The functions of `in_memory` and of `on_dask`.

    On Dask, a result with an entry for each row (values, marginals, a draw) is lazy.
    """

    def check_supported(self, parameters: Mapping[str, Any]) -> None:
        """Refuse, before any data is read, parameters that cannot work here."""

    def header_of(self, table: Any) -> Any:
        """Return a table in memory that has the same columns, and perhaps no rows."""

    def build_groups(self, *arguments: Any, **options: Any) -> Grouping:
        """Find the groups of a table. `groups.build_groups` has the parameters."""

    def with_strata(self, grouping: Grouping) -> Grouping:
        """Return the same groups in memory, as distinct rows and a stratum a row."""

    def read_positions(self, name: str, rows: Any, n: int, of: str) -> Ints:
        """Return the sorted positions that a mask or a list of positions names.

        For messages, ``name`` is the argument that gave ``rows``, and ``of`` the one
        whose ``n`` rows they are.
        """

    def read_rows(self, values: Any, strata: Ints | None = None) -> Rows:
        """Prepare ``values[strata]``, or ``values`` itself, for the solver."""

    def group_totals(self, grouping: Grouping, rows: Any) -> Floats:
        """Return what the rows at these sorted positions are worth to each group."""

    def survey(self, grouping: Grouping) -> tuple[Floats, float]:
        """Return each group's total over all rows, and the largest sum of a row."""

    def rows_in(self, grouping: Grouping, groups: Mask) -> Ints:
        """Return the positions of the rows that belong to any of these groups."""

    def as_fills(self, values: Any, quotas: Floats, widest: float) -> Matrix:
        """Return the values as shares of the quotas. See `groups.quotas.as_fills`."""

    def make_draw(
        self, method: str, design: Design
    ) -> Callable[[np.random.Generator], Any]:
        """Return a function from a generator to the sorted positions of one draw."""

    def draw_repaired(
        self, design: Design, grouping: Grouping, rng: np.random.Generator
    ) -> Any:
        """Draw so that each group is within a row or two of its expected count."""

    def take(
        self, X: Any, y: Any, rows: Any, marginals: Any = None, groups: Any = None
    ) -> tuple[Any, Any]:
        """Return the rows of a draw, in the containers of X and y.

        A lazy draw needs its ``marginals``, whose chunks it follows. Given the
        sampler's ``groups``, Dask checks on those columns that the rows which it takes
        are the rows that were chosen. Otherwise it checks on one column.
        """

    def fetch(self, X: Any, y: Any, rows: Ints, groups: Any = None) -> tuple[Any, Any]:
        """Return these rows of X and y, in memory. See `take`."""

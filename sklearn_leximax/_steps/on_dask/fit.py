"""One fit on a Dask collection, from lazy values to lazy marginals.

The first pass checks the values and takes their *fingerprint*, a weighted sum of each
column. It also gathers the distinct rows with their counts, if they are few, as the
memberships of groups are. The solver then runs on those alone, in memory. Otherwise it
reads the chunks in passes of its own, through a `DaskPool`.

The solver's answer is a *policy*, a function from a row's values to its marginal. The
marginals are that function, mapped lazily over the chunks. A last pass measures how far
a draw may stray from the utilities, and checks by the fingerprint that the data has not
changed meanwhile.
"""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import scipy.sparse as sp

from ..._data.strata import repeats_often
from ..._solver import (
    Block,
    Gathered,
    MemoryPool,
    Policy,
    Pool,
    Problem,
    Solution,
    SolverError,
    add,
    gather,
    merge_gathered,
    solve_continuous,
)
from ..._utils.monitor import Monitor
from ..._utils.typing import Floats, Ints
from ..fit import checks
from ..fit.bounds import combine_dispersions, dispersion_of
from ..fit.checks import Scan, combine_scans
from ..fit.request import Request
from ..fit.result import Design
from . import frozen
from .chunks import ChunkedTable, check_collection, each, header_of, unstable
from .compute import compute
from .graph import holds_rows
from .pool import Chunk, DaskPool
from .rows import cut_rule

# The driver solves on the distinct rows if they have at most this many entries. A task
# that merges them holds about twenty times as many.
_GATHERED_ENTRIES = 2**21
_SPARSE_WIDTH = 16  # the entries that a sparse row is assumed to store
_FEW_ROWS = 4096  # so few that they are gathered even if none of them repeats


class DaskRows:
    """The rows of a Dask array or data frame. `fit.result.Rows` has the interface."""

    def __init__(self, values: Any, strata: Ints | None = None) -> None:
        assert strata is None, "groups on Dask have a row of values for every row"
        self._values = check_collection(values, "values")
        self.header = header_of(self._values)
        checks.read_values(self.header, least=0)
        self._table: Any = None  # a `ChunkedTable`, once the rows are counted

    def count(self, monitor: Monitor) -> int:
        """Return the number of rows. That takes a pass unless Dask knows it."""
        if self._table is None:
            self._table = ChunkedTable.of(self._values, monitor)
        if not self._table.n_rows:
            checks.read_values(self.header)  # which refuses it
        return self._table.n_rows

    def scan(self, include: Any, exclude: Any, monitor: Monitor) -> Scan:
        """Make the first pass, and keep the distinct rows if it could gather them."""
        table = self._table
        rules = {"include": include, "exclude": exclude}
        cut = [cut_rule(name, rule, table, monitor) for name, rule in rules.items()]
        # What `Chunk.read` and `frozen.decide` are called with, for each chunk.
        self._arguments = [table.chunks, table.spans, *cut]
        self._chunks = each(Chunk.read, *self._arguments)
        limit = _most_gathered(table, self._values.shape[1])
        first = each(partial(_first_pass, limit=limit), self._chunks)
        combine = _by_field(combine_scans, partial(merge_gathered, limit=limit))
        self._scan, self._distinct = first.map_reduce(combine, monitor)
        return self._scan

    def solve(
        self, problem: Problem, request: Request, monitor: Monitor
    ) -> tuple[Solution, Design]:
        """Solve for the free rows, and make the last pass.

        If the solver fails, the likeliest cause is data that differs from pass to pass,
        so that is looked for before its error is passed on.
        """
        pool: Pool = DaskPool(self._chunks, monitor)
        if self._distinct is not None:
            pool = MemoryPool(self._distinct[0].values, self._distinct[0].counts)
        try:
            solution, policy = solve_continuous(pool, problem, monitor)
        except SolverError:
            found = each(Chunk.scan, self._chunks)
            self._check_unchanged(found.map_reduce(combine_scans, monitor))
            raise
        last = each(partial(_last_pass, policy=policy), self._chunks)
        scan, risk = last.map_reduce(_by_field(combine_scans, _combine_risks), monitor)
        self._check_unchanged(scan)
        records = self._records(policy, monitor)
        return solution, Design(records["marginal"], records, None, *risk)

    def _check_unchanged(self, scan: Scan) -> None:
        """Refuse data whose fingerprint is no longer that of the first pass."""
        if not checks.same_fingerprint(scan.fingerprint, self._scan.fingerprint):
            raise unstable("its values or their order differ")

    def _records(self, policy: Policy, monitor: Monitor) -> Any:
        """Return each row's `frozen.RECORD`, as a Dask array with no copy of the data.

        A graph that reads files stays lazy. One that contains the rows, as after
        ``from_pandas``, would put them into every pickle of the estimator. Its records
        are computed at once instead.
        """
        table = self._table
        lazy = each(partial(frozen.decide, policy=astuple(policy)), *self._arguments)
        records = lazy.to_array(np.diff(table.bounds), np.empty(0, frozen.RECORD))
        if not holds_rows(table.chunks.graph, table.n_rows):
            return records
        return da.from_array(compute(records, monitor), records.chunks, name=False)


def _most_gathered(table: ChunkedTable, m: int) -> int:
    """Return the most distinct rows of m values that the driver may gather.

    They must fit its memory, and be at most an eighth of a large pool.
    """
    width = min(m, _SPARSE_WIDTH) if sp.issparse(table.meta) else m
    return min(_GATHERED_ENTRIES // max(width, 8), max(table.n_rows // 8, _FEW_ROWS))


def _first_pass(chunk: Chunk, limit: int) -> tuple[Scan, Gathered]:
    """Scan a chunk, and return its distinct free rows too if they are few."""
    scan, free = chunk.scan(), chunk.free_rows()
    if scan.fault or not (
        chunk.values.shape[0] <= _FEW_ROWS or repeats_often(chunk.values)
    ):
        return scan, None
    return scan, gather(free, limit, lambda block: np.zeros(len(block)))


def _by_field(*combiners: Callable[[Any], Any]) -> Callable[[Sequence[Any]], Any]:
    """Return a function that combines tuples, each field by its own combiner."""

    def combine(results: Sequence[Any]) -> Any:
        fields = zip(combiners, zip(*results, strict=True), strict=True)
        return tuple(combiner(field) for combiner, field in fields)

    return combine


Risk = tuple[Floats, Floats]
"""For each group, the utility that no draw can lose, and how far the rest may vary."""

_combine_risks = _by_field(add, combine_dispersions)


def _risk(block: Block, policy: Policy) -> Risk:
    """Return the utility of a block's certain rows, and the dispersion of the rest."""
    marginals = policy(block.values)
    dispersion = dispersion_of(block.values, marginals, block.counts)
    return block.totals(marginals == 1)[:-1], dispersion


def _last_pass(chunk: Chunk, policy: Policy) -> tuple[Scan, Risk]:
    """Scan a chunk once more, and add up what a draw from it could lose."""
    risk = chunk.free_rows().map_reduce(partial(_risk, policy=policy), _combine_risks)
    return chunk.scan(), risk

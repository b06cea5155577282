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

from collections.abc import Sequence
from dataclasses import astuple
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import scipy.sparse as sp

from ..._data.tables import is_dask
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
from .chunks import ChunkedTable, Chunks, check_collection, each, header_of, unstable
from .compute import compute
from .graph import holds_rows
from .pool import Chunk, DaskPool

# The driver solves on the distinct rows if they have at most this many entries. A task
# that merges them holds about twenty times as many.
_GATHERED_ENTRIES = 2**21
_SPARSE_WIDTH = 16  # the entries that a sparse row is assumed to store
_FEW_ROWS = 4096  # so few that they are gathered even if none of them repeats


def read_rows(values: Any, strata: Ints | None = None) -> "DaskRows":
    """Prepare a Dask array or frame of values for the solver."""
    assert strata is None, "groups on Dask have a row of values for every row"
    return DaskRows(values)


class DaskRows:
    """The rows of a Dask array or data frame. `fit.result.Rows` has the interface."""

    def __init__(self, values: Any) -> None:
        self._values = check_collection(values, "values")
        self.header = header_of(self._values)
        checks.read_values(self.header, least=0)
        self._table: ChunkedTable | None = None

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
        assert table is not None
        rules = {"include": include, "exclude": exclude}
        cut = [_cut_rule(name, rule, table, monitor) for name, rule in rules.items()]
        self._arguments = [table.chunks, table.spans, *cut]
        self._chunks = each(Chunk.read, *self._arguments)
        limit = _most_gathered(table, self._values.shape[1])
        self._scan, self._distinct = each(
            partial(_first_pass, limit=limit), self._chunks
        ).map_reduce(partial(_combine_first_passes, limit=limit), monitor)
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
        scan, risk = last.map_reduce(_combine_last_passes, monitor)
        self._check_unchanged(scan)
        records = self._records(policy, monitor)
        return solution, Design(records["marginal"], records, None, *risk)

    def _check_unchanged(self, scan: Scan) -> None:
        if not checks.same_fingerprint(scan.fingerprint, self._scan.fingerprint):
            raise unstable("its values or their order differ")

    def _records(self, policy: Policy, monitor: Monitor) -> Any:
        """Return each row's `frozen.RECORD`, as a Dask array with no copy of the data.

        A graph that reads files stays lazy. One that contains the rows, as after
        ``from_pandas``, would put them into every pickle of the estimator. Its records
        are computed at once instead.
        """
        table = self._table
        assert table is not None
        assert isinstance(table.chunks, Chunks)
        lazy = each(partial(frozen.decide, policy=astuple(policy)), *self._arguments)
        records = lazy.to_array(np.diff(table.bounds), np.empty(0, frozen.RECORD))
        if not holds_rows(table.chunks.graph, table.n_rows):
            return records
        return da.from_array(compute(records, monitor), records.chunks, name=False)


def _cut_rule(
    name: str, rule: Any, table: ChunkedTable, monitor: Monitor
) -> Chunks | Sequence[Any]:
    """Return each chunk's part of ``include`` or ``exclude``. A mask stays lazy."""
    if is_dask(rule):
        rule = check_collection(rule, name)
        if rule.ndim == 1 and rule.dtype.kind == "b":
            mask = ChunkedTable.of(rule, monitor)
            checks.check_mask_length(name, mask.n_rows, table.n_rows)
            return mask.cut_at(table.bounds).chunks
        if rule.ndim > 1 or rule.dtype.kind not in "iu":
            raise ValueError(
                f"{name} must be a mask of booleans without missing values, or integer "
                f"row positions; got {rule!r}."
            )
        rule = compute(rule, monitor)
    positions = checks.read_positions(name, rule, table.n_rows)
    parts = np.split(positions, np.searchsorted(positions, table.bounds[1:-1]))
    return [
        (part - start).astype(np.min_scalar_type(stop - start))
        for part, (start, stop) in zip(parts, table.spans, strict=True)
    ]


def _most_gathered(table: ChunkedTable, m: int) -> int:
    """Return how many distinct rows the driver may hold: never most of a large pool."""
    width = min(m, _SPARSE_WIDTH) if sp.issparse(table.meta) else m
    return min(_GATHERED_ENTRIES // max(width, 8), max(table.n_rows // 8, _FEW_ROWS))


def _first_pass(chunk: Chunk, limit: int) -> tuple[Scan, Gathered]:
    """Scan a chunk, and return its distinct free rows too if they are few."""
    scan, free = chunk.scan(), chunk.free_rows()
    if scan.fault or not (free.merged or chunk.values.shape[0] <= _FEW_ROWS):
        return scan, None
    return scan, gather(free, limit, lambda block: np.zeros(len(block)))


def _combine_first_passes(
    parts: Sequence[tuple[Scan, Gathered]], limit: int
) -> tuple[Scan, Gathered]:
    scans, distinct = zip(*parts, strict=True)
    return combine_scans(scans), merge_gathered(distinct, limit)


Risk = tuple[Floats, Floats]  # the utility that no draw can lose, and the dispersion


def _risk(block: Block, policy: Policy) -> Risk:
    """Return the utility of a block's certain rows, and the dispersion of the rest."""
    marginals = policy(block.values)
    dispersion = dispersion_of(block.values, marginals, block.counts)
    return block.totals(marginals == 1)[:-1], dispersion


def _combine_risks(risks: Sequence[Risk]) -> Risk:
    certain, dispersions = zip(*risks, strict=True)
    return add(certain), combine_dispersions(dispersions)


def _last_pass(chunk: Chunk, policy: Policy) -> tuple[Scan, Risk]:
    """Scan a chunk once more, and add up what a draw from it could lose."""
    risk = chunk.free_rows().map_reduce(partial(_risk, policy=policy), _combine_risks)
    return chunk.scan(), risk


def _combine_last_passes(parts: Sequence[tuple[Scan, Risk]]) -> tuple[Scan, Risk]:
    scans, risks = zip(*parts, strict=True)
    return combine_scans(scans), _combine_risks(risks)

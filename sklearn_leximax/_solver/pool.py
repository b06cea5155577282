"""Passes over the rows, which are all that the solver asks of the data.

Give each of the m groups a weight, and the constraint on the size a multiplier. Under
these *duals*, an LP's optimum takes each row whose score is positive, and leaves each
whose score is negative. So finding marginals comes down to finding m + 1 numbers, and
testing them needs only sums over the rows. A `Pool` computes such sums block by block.
Data in memory and data on Dask differ only in their pool.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Protocol, TypeVar

import numpy as np
import scipy.sparse as sp

from .._data.matrices import as_floats, block_rows
from .._data.tables import take_rows
from .._utils.threads import map_blocks
from .._utils.typing import Floats, Ints, Mask, Matrix

T = TypeVar("T")

_BATCH = 8  # results combined at a time: few enough to hold, and few calls to combine


@dataclass(frozen=True)
class Block:
    """Some rows of a pool.

    Vectors of length m + 1 go with it: *duals* are a weight for each group and then a
    constant, and *totals* are each group's utility and then the number of rows. A row's
    *score* is its values times those weights, plus the constant.
    """

    values: Matrix  # float64, never written to
    counts: Floats  # how many equal rows each one stands for; positive
    ids: Ints  # unique in the pool, and the same on every pass

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def n_entries(self) -> int:
        return self.values.size  # for a sparse matrix, those stored

    def take(self, rows: Ints | Mask) -> "Block":
        """Return the rows at these positions, or under this mask."""
        at: Any = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Block(take_rows(self.values, at), self.counts[at], self.ids[at])

    def scores(self, duals: Floats) -> Floats:
        """Return each row's score under these duals."""
        scores = self.values @ duals[:-1]
        scores += duals[-1]
        return scores

    def totals(self, marginals: Floats | Mask | float = 1.0) -> Floats:
        """Return the totals of one vector of marginals, or of each in a stack."""
        mass = self.counts * marginals
        size = mass.sum(axis=-1, keepdims=True)
        return np.concatenate([mass @ self.values, size], axis=-1)


class Pool(Protocol):
    """Rows that can be visited block by block, wherever they are kept."""

    def map_reduce(
        self, visit: Callable[[Block], T], combine: Callable[[Sequence[T]], T]
    ) -> T:
        """Make one pass: call ``visit`` on each block, and ``combine`` the results.

        They may be combined in any grouping, so ``combine`` must be associative. There
        is always a block, though it may have no rows.
        """

    def narrow(self, keep: Callable[[Block], Mask]) -> "Pool":
        """Return the pool of the rows that ``keep`` marks."""


class MemoryPool:
    """A `Pool` of the rows of an array or CSR matrix, or of those at ``rows``.

    The values may have any real dtype. Each pass converts them to float64 a block at a
    time, so that no copy of the whole is made. A pool of one block keeps that block.
    """

    def __init__(
        self, values: Matrix, counts: Floats | None = None, rows: Ints | None = None
    ) -> None:
        self._values, self._counts, self._rows = values, counts, rows
        self._size = values.shape[0] if rows is None else len(rows)
        self._step = block_rows(values)
        self._only = self._block(0) if self._size <= self._step else None

    def blocks(self) -> Iterator[Block]:
        """Yield the blocks in order, on the caller's thread."""
        if self._only is not None:
            return iter([self._only])
        return map(self._block, range(0, self._size, self._step))

    def map(self, visit: Callable[[Block], T]) -> Iterator[T]:
        """Yield ``visit`` of each block in order, worked out on the fit's threads."""
        if self._only is not None:
            return iter([visit(self._only)])
        starts = range(0, self._size, self._step)
        return map_blocks(lambda start: visit(self._block(start)), starts)

    def map_reduce(
        self, visit: Callable[[Block], T], combine: Callable[[Sequence[T]], T]
    ) -> T:
        results = self.map(visit)
        combined = next(results)
        while batch := list(islice(results, _BATCH)):
            combined = combine([combined, *batch])
        return combined

    def narrow(self, keep: Callable[[Block], Mask]) -> "MemoryPool":
        rows = np.concatenate(list(self.map(lambda block: block.ids[keep(block)])))
        return MemoryPool(self._values, self._counts, rows)

    def _block(self, start: int) -> Block:
        stop = min(start + self._step, self._size)
        if self._rows is None:
            ids = np.arange(start, stop)
            is_all = len(ids) == self._size  # slicing would copy a sparse matrix
            values = self._values if is_all else self._values[start:stop]
        else:
            ids = self._rows[start:stop]
            values = take_rows(self._values, ids)
        counts = np.ones(len(ids)) if self._counts is None else self._counts[ids]
        return Block(as_floats(values), as_floats(counts), ids)


def stack(blocks: Sequence[Block]) -> Block:
    """Combine blocks into one that has all of their rows."""
    join = sp.vstack if sp.issparse(blocks[0].values) else np.vstack
    return Block(
        join([block.values for block in blocks]),
        np.concatenate([block.counts for block in blocks]),
        np.concatenate([block.ids for block in blocks]),
    )


def add(parts: Sequence[Any]) -> Any:
    """Combine arrays, or tuples of them, by adding."""
    if isinstance(parts[0], tuple):
        return tuple(add(field) for field in zip(*parts, strict=True))
    return sum(parts[1:], parts[0])

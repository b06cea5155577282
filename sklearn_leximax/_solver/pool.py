"""Passes over the rows: all that the solver asks of the data."""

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
        at: Any = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Block(take_rows(self.values, at), self.counts[at], self.ids[at])

    def scores(self, duals: Floats) -> Floats:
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
        """Make one pass, and combine the blocks' results in any grouping.

        There is always a block, though it may have no rows.
        """

    def narrow(self, keep: Callable[[Block], Mask]) -> "Pool":
        """Return the pool of the rows that ``keep`` marks."""


class MemoryPool:
    """The rows of an array or CSR matrix of any real dtype, or those at ``rows``."""

    def __init__(
        self, values: Matrix, counts: Floats | None = None, rows: Ints | None = None
    ) -> None:
        self._values, self._counts, self._rows = values, counts, rows
        self._size = values.shape[0] if rows is None else len(rows)
        self._step = block_rows(values)
        self._only = self._block(0) if self._size <= self._step else None

    def blocks(self) -> Iterator[Block]:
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
        folded = next(results)
        while batch := list(islice(results, 8)):
            folded = combine([folded, *batch])
        return folded

    def narrow(self, keep: Callable[[Block], Mask]) -> "MemoryPool":
        rows = np.concatenate(list(self.map(lambda block: block.ids[keep(block)])))
        return MemoryPool(self._values, self._counts, rows)

    def _block(self, start: int) -> Block:
        stop = min(start + self._step, self._size)
        if self._rows is None:
            ids = np.arange(start, stop)
            whole = len(ids) == self._size
            values = self._values if whole else self._values[start:stop]
        else:
            ids = self._rows[start:stop]
            values = take_rows(self._values, ids)
        counts = np.ones(len(ids)) if self._counts is None else self._counts[ids]
        return Block(as_floats(values), as_floats(counts), ids)


def stack(blocks: Sequence[Block]) -> Block:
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

"""The solver's passes, over the chunks of a Dask collection.

The solver asks two things of a pool: to map a function over blocks of rows and reduce
the results, and to *narrow* itself to the rows that pass a test. Here nothing is stored
between passes. Each reads the chunks again, and applies the tests again.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from ..._data.strata import find_strata, repeats_often
from ..._data.tables import take_rows
from ..._solver import Block, MemoryPool
from ..._utils.monitor import Monitor
from ..._utils.typing import Ints, Mask, Matrix
from ..fit.checks import Scan, read_positions, read_values, scan_rows
from .chunks import Chunks, check_span, each

T = TypeVar("T")
Keep = Callable[[Block], Mask]


@dataclass(frozen=True)
class Chunk:
    """One chunk's values, with the positions in it of included and excluded rows."""

    values: Matrix
    start: int
    include: Ints
    exclude: Ints

    @classmethod
    def read(
        cls, chunk: Any, span: tuple[int, int], include: Any, exclude: Any
    ) -> "Chunk":
        """Read a chunk of any kind. Each rule is a mask, or sorted positions in it."""
        check_span(chunk, span)
        values = read_values(chunk, least=0)
        inside, outside = _places("include", include), _places("exclude", exclude)
        return cls(values, span[0], inside, outside)

    def scan(self) -> Scan:
        return scan_rows(self.values, self.include, self.exclude, self.start)

    def free_rows(self) -> "ChunkPool":
        """Return the rows neither included nor excluded, merged if many are equal."""
        n, free = self.values.shape[0], None
        if len(self.include) or len(self.exclude):
            free = np.delete(np.arange(n), np.append(self.include, self.exclude))
        if repeats_often(self.values):
            examples, strata = find_strata(self.values, free)
            order = np.argsort(examples)
            counts = np.bincount(strata)[order].astype(np.float64)
            merged = MemoryPool(take_rows(self.values, examples[order]), counts)
            return ChunkPool(merged, self.start, merged=True)
        return ChunkPool(MemoryPool(self.values, rows=free), self.start)


def _places(name: str, rule: Any) -> Ints:
    """Return the positions in a chunk that its part of a rule names."""
    if isinstance(rule, np.ndarray) and rule.dtype.kind in "iu":
        return rule.astype(np.intp)
    return read_positions(name, rule, len(rule))


@dataclass(frozen=True)
class ChunkPool:
    """The free rows of one chunk, as a pool for the worker that holds it.

    ``merged`` says that equal rows were merged, and ``keeps`` has the tests that the
    pool has been narrowed by.
    """

    pool: MemoryPool
    start: int
    merged: bool = False
    keeps: tuple[Keep, ...] = ()

    def map_reduce(
        self, visit: Callable[[Block], T], combine: Callable[[Sequence[T]], T]
    ) -> T:
        return self.pool.map_reduce(lambda block: visit(self._placed(block)), combine)

    def narrow(self, *keeps: Keep) -> "ChunkPool":
        return replace(self, keeps=self.keeps + keeps)

    def _placed(self, block: Block) -> Block:
        """Number a block's rows within the whole collection, and apply the tests."""
        block = replace(block, ids=block.ids + np.int64(self.start))
        for keep in self.keeps:
            block = block.take(keep(block))
        return block


@dataclass(frozen=True)
class DaskPool:
    """The free rows of lazy chunks. Every pass reads them anew, and stores nothing."""

    chunks: Chunks
    monitor: Monitor
    keeps: tuple[Keep, ...] = ()

    def map_reduce(
        self, visit: Callable[[Block], T], combine: Callable[[Sequence[T]], T]
    ) -> T:
        task = partial(_visit, keeps=self.keeps, visit=visit, combine=combine)
        return each(task, self.chunks).map_reduce(combine, self.monitor)

    def narrow(self, keep: Keep) -> "DaskPool":
        return replace(self, keeps=(*self.keeps, keep))


def _visit(
    chunk: Chunk,
    keeps: tuple[Keep, ...],
    visit: Callable[[Block], T],
    combine: Callable[[Sequence[T]], T],
) -> T:
    """Do one chunk's part of a pass."""
    return chunk.free_rows().narrow(*keeps).map_reduce(visit, combine)

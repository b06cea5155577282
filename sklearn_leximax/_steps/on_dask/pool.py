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
        """Read a chunk of any kind, whose rows have the positions in ``span``.

        ``include`` and ``exclude`` are each a mask of the chunk, or positions in it.
        """
        check_span(chunk, span)
        values = read_values(chunk, least=0)
        inside, outside = _places("include", include), _places("exclude", exclude)
        return cls(values, span[0], inside, outside)

    def scan(self) -> Scan:
        """Check the values, and add up what a fit needs to know before it solves."""
        return scan_rows(self.values, self.include, self.exclude, self.start)

    def free_rows(self) -> MemoryPool:
        """Return the rows neither included nor excluded, merged if many are equal."""
        n, free = self.values.shape[0], None
        if len(self.include) or len(self.exclude):
            free = np.delete(np.arange(n), np.append(self.include, self.exclude))
        if not repeats_often(self.values):
            return MemoryPool(self.values, rows=free)
        examples, strata = find_strata(self.values, free)
        order = np.argsort(examples)
        counts = np.bincount(strata)[order].astype(np.float64)
        return MemoryPool(take_rows(self.values, examples[order]), counts)


def _places(name: str, rule: Any) -> Ints:
    """Return a chunk's part of ``include`` or ``exclude`` as positions in the chunk."""
    if isinstance(rule, np.ndarray) and rule.dtype.kind in "iu":
        return rule.astype(np.intp)
    return read_positions(name, rule, len(rule))


@dataclass(frozen=True)
class DaskPool:
    """The free rows of lazy chunks, as a `Pool`.

    ``keeps`` has the tests that it has been narrowed by.
    """

    chunks: Chunks
    monitor: Monitor
    keeps: tuple[Keep, ...] = ()

    def map_reduce(
        self, visit: Callable[[Block], T], combine: Callable[[Sequence[T]], T]
    ) -> T:
        """Visit the rows that pass the tests, in blocks, and combine the results."""
        keeps = self.keeps  # so that the tasks do not hold this pool and its graph

        def visit_block(start: int, block: Block) -> T:
            block = replace(block, ids=block.ids + np.int64(start))
            for keep in keeps:
                block = block.take(keep(block))
            return visit(block)

        def visit_chunk(chunk: Chunk) -> T:
            pool = chunk.free_rows()
            return pool.map_reduce(partial(visit_block, chunk.start), combine)

        return each(visit_chunk, self.chunks).map_reduce(combine, self.monitor)

    def narrow(self, keep: Keep) -> "DaskPool":
        """Return the pool of the rows that pass one more test."""
        return replace(self, keeps=(*self.keeps, keep))

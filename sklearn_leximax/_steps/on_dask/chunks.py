"""A collection as a list of lazy row chunks, whatever each of them holds.

Dask's arrays and frames want to know the type and shape of every result. Our passes
give tallies, sums and sparse matrices, so we work one level below them, on the task
graph. A graph is a dict from keys to tasks, and a task is a tuple of a function and its
arguments, in which a key stands for another task's result.

`each` is the map of a pass, and `Chunks.map_reduce` runs it and reduces the results.
`ChunkedTable` adds the positions of the rows, which match y to X.
"""

import operator
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, pairwise
from typing import Any, TypeVar
from uuid import uuid4

import dask.array as da
import numpy as np
import scipy.sparse as sp
from dask.array.utils import meta_from_array

from ..._data.tables import (
    as_table,
    check_length,
    count_rows,
    is_dask,
    is_from,
    take_rows,
)
from ..._utils.monitor import Monitor
from ..._utils.typing import Ints
from ..._utils.warn import warn
from ..groups.sources import SourceTable
from .compute import compute
from .graph import Graph, is_shuffled, repeatable_graph

T = TypeVar("T")

_FAN_IN = 8
"""How many results one task combines, as in the reductions of Dask's own frames."""


@dataclass(frozen=True)
class Chunks:
    """A task graph, and the key of each chunk in it."""

    graph: Graph
    keys: Sequence[Hashable]

    @classmethod
    def of(cls, collection: Any) -> "Chunks":
        """Take a Dask array, data frame or series. Each chunk has all the columns."""
        return cls(*repeatable_graph(collection))

    def __len__(self) -> int:
        return len(self.keys)

    def map_reduce(
        self, combine: Callable[[Sequence[T]], T], monitor: Monitor | None = None
    ) -> T:
        """Compute the chunks, and reduce them to one result on the workers.

        ``combine`` is given the results of a few neighbouring chunks, in order, and
        then its own results, as in a tree. So the driver never holds them all.
        """
        graph, keys = dict(self.graph), list(self.keys)
        while len(keys) > 1:
            name = _new_name("combine")
            layer = {
                (name, i): (combine, keys[start : start + _FAN_IN])
                for i, start in enumerate(range(0, len(keys), _FAN_IN))
            }
            graph.update(layer)
            keys = list(layer)
        # Dask fuses the tasks of an array. A chunk is then read and visited in one
        # task, and is never stored or sent to another worker.
        boxed = each(_box, Chunks(graph, keys)).to_array([1], np.empty(0, dtype=object))
        return compute(boxed, monitor)[0]

    def collect(self, monitor: Monitor | None = None) -> list[Any]:
        """Compute the chunks and return them as a list. They should be small."""
        listed = each(lambda chunk: [chunk], self)
        return listed.map_reduce(lambda lists: list(chain(*lists)), monitor)

    def to_array(self, lengths: Sequence[int] | Ints, meta: Any, *rest: int) -> Any:
        """Return the chunks as a Dask array, without computing them.

        ``lengths`` has each chunk's number of rows, and ``rest`` the sizes of any
        further dimensions. ``meta`` is an empty array of the chunks' type.
        """
        name, zeros = _new_name("chunk"), (0,) * len(rest)
        layer = {(name, i, *zeros): key for i, key in enumerate(self.keys)}
        chunks = (tuple(map(int, lengths)), *((size,) for size in rest))
        return da.Array({**self.graph, **layer}, name, chunks, meta=meta)


def each(function: Callable[..., Any], *arguments: Chunks | Sequence[Any]) -> Chunks:
    """Call a function lazily for each chunk, as the builtin ``map`` would.

    An argument is either `Chunks`, or a plain sequence with an entry for each chunk.
    """
    graph: dict[Hashable, Any] = {}
    columns = []
    for argument in arguments:
        if isinstance(argument, Chunks):
            graph.update(argument.graph)
            columns.append(argument.keys)
        else:  # wrapped, or Dask would search it for keys and tasks
            columns.append([(partial(operator.getitem, [v], 0),) for v in argument])
    name = _new_name(getattr(function, "func", function).__name__.strip("_<>"))
    layer = {
        (name, i): (function, *entries)
        for i, entries in enumerate(zip(*columns, strict=True))
    }
    return Chunks(graph | layer, list(layer))


@dataclass(frozen=True)
class ChunkedTable(SourceTable):
    """A table's chunks, with the positions of their rows.

    Chunk i has the rows from ``bounds[i]`` up to ``bounds[i + 1]``. The chunks are
    lazy, or else pieces of a table in memory, such as a y that is given with X on Dask.
    ``recut`` says that they are no longer those of the caller's collection.
    """

    chunks: Chunks | Sequence[Any]
    bounds: Ints
    recut: bool = False

    @classmethod
    def of(cls, collection: Any, monitor: Monitor | None = None) -> "ChunkedTable":
        """Take a Dask collection, and make a pass to count its rows if need be."""
        chunks = Chunks.of(collection)
        lengths = collection.chunks[0] if isinstance(collection, da.Array) else [np.nan]
        if np.isnan(lengths).any():
            lengths = each(count_rows, chunks).collect(monitor)
        bounds = np.cumsum([0, *lengths], dtype=np.int64)
        return cls(header_of(collection), chunks, bounds)

    @property
    def n_rows(self) -> int:
        return int(self.bounds[-1])

    @property
    def starts(self) -> list[int]:
        """The position of each chunk's first row."""
        return self.bounds[:-1].tolist()

    @property
    def spans(self) -> list[tuple[int, int]]:
        """Where each chunk starts and stops, as for a slice."""
        return list(pairwise(self.bounds.tolist()))

    def split(self, positions: Ints) -> list[Ints]:
        """Return, for each chunk, those of the sorted positions that fall in it."""
        return np.split(positions, np.searchsorted(positions, self.bounds[1:-1]))

    def scan(self, visit: Callable[[Any, int], T]) -> list[T]:
        """Call ``visit`` with each chunk that has rows, and where it starts."""
        filled = np.flatnonzero(np.diff(self.bounds)).tolist()
        visits = each(visit, self.chunks, self.starts)
        return Chunks(visits.graph, [visits.keys[i] for i in filled]).collect()

    def align(self, given: Any, argument: str) -> "ChunkedTable":
        """Cut another table at the same rows as this one, which is X.

        Rows are matched by position. If only one of the two went through a shuffle,
        that is most likely not what the caller meant, so there is a warning.
        """
        other = aligned(given, argument, self.bounds)
        shuffled = {
            isinstance(chunks, Chunks) and is_shuffled(chunks.graph)
            for chunks in (self.chunks, other.chunks)
        }
        if len(shuffled) > 1:
            warn(
                f"{argument} is matched to X by position, but only one of the two was "
                "merged, shuffled or sorted on Dask, so their orders may differ. Take "
                "both from one data frame, or persist() the shuffled one first."
            )
        return other

    def cut_at(self, bounds: Ints) -> "ChunkedTable":
        """Return the same rows in other chunks, each joined from slices of ours."""
        if np.array_equal(bounds, self.bounds):
            return self
        assert isinstance(self.chunks, Chunks)
        name, starts = _new_name("recut"), self.starts
        rows_of, join = _slicing_functions(self.meta)
        layer: dict[Hashable, Any] = {}
        for i, (start, stop) in enumerate(pairwise(bounds.tolist())):
            first = int(np.searchsorted(starts, start, side="right")) - 1
            last = max(int(np.searchsorted(starts, stop)), first + 1)
            cuts = [slice(max(start - at, 0), stop - at) for at in starts[first:last]]
            pairs = zip(self.chunks.keys[first:last], cuts, strict=True)
            pieces = [(operator.getitem, (rows_of, key), cut) for key, cut in pairs]
            layer[name, i] = (join, pieces)
        chunks = Chunks({**self.chunks.graph, **layer}, list(layer))
        return replace(self, chunks=chunks, bounds=bounds, recut=True)


def _slicing_functions(meta: Any) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """Return one function that lets a chunk be sliced by rows, and one to join slices.

    These tasks end up in pickles, so they must not be functions of ours: see `frozen`.
    """
    if is_from("pandas", meta, "DataFrame", "Series"):
        # Unlike that of pandas, this concat keeps categoricals whose categories differ.
        from dask.dataframe.dispatch import concat

        return operator.attrgetter("iloc"), concat
    if sp.issparse(meta):
        return operator.methodcaller("tocsr"), sp.vstack
    return np.asanyarray, np.concatenate


def aligned(given: Any, argument: str, bounds: Ints) -> ChunkedTable:
    """Cut a table, on Dask or in memory, at the bounds of the chunks of ``X``."""
    if not is_dask(given):
        check_length(given := as_table(given, argument), bounds[-1], argument)
        pieces = [take_rows(given, np.arange(*span)) for span in pairwise(bounds)]
        return ChunkedTable(take_rows(given, np.arange(1)), pieces, bounds)
    table = ChunkedTable.of(check_collection(given, argument))
    check_length(range(table.n_rows), bounds[-1], argument)
    return table.cut_at(bounds)


def check_collection(collection: Any, argument: str) -> Any:
    """Refuse a bag or a delayed object, and count an array's columns if need be."""
    if not hasattr(collection, "ndim") or not isinstance(collection.ndim, int):
        raise TypeError(
            f"{argument} must be a Dask array or data frame; got "
            f"{type(collection).__name__}. Convert it, or call its compute()."
        )
    if isinstance(collection, da.Array) and np.isnan(collection.shape[1:]).any():
        return collection.copy().compute_chunk_sizes()
    return collection


def header_of(table: Any) -> Any:
    """Return a chunk without rows, of the table's type and with its columns."""
    if isinstance(table, da.Array):
        shape, dtype = (0, *table.shape[1:]), table.dtype
        if sp.issparse(meta := meta_from_array(table)):
            return type(meta)(shape, dtype=dtype)
        return np.empty(shape, dtype)
    from dask.dataframe.utils import make_meta

    return make_meta(table)


def check_span(chunk: Any, span: tuple[int, int]) -> None:
    """Refuse a chunk whose length differs from what an earlier pass or Dask said."""
    if count_rows(chunk) != span[1] - span[0]:
        raise unstable(
            f"the chunk at row {span[0]} has {count_rows(chunk)} rows, not "
            f"{span[1] - span[0]}"
        )


def unstable(sign: str) -> ValueError:
    """Return the error for data that changes. ``sign`` says how we noticed."""
    return ValueError(
        f"The Dask data changed between two passes: {sign}. It must give the same rows "
        "in the same order each time, which unseeded random steps do not. Write it to "
        "Parquet and read it back, or persist() it."
    )


def _new_name(step: str) -> str:
    """Return a name that no other task has, and that shows on Dask's dashboard."""
    return f"leximax-{step}-{uuid4().hex}"


def _box(result: Any) -> np.ndarray:
    """Wrap any result in an array of one object, which a Dask array can hold."""
    box = np.empty(1, dtype=object)
    box[0] = result
    return box

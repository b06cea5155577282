"""The task graph of a collection, made to give the same rows on every pass.

We know rows by their positions, but Dask promises no order after a *shuffle*, which is
behind its merges, sorts and new indexes. Two things can change that order. The
optimiser plans a shuffle anew for each choice of columns, so a shuffled frame is not
optimised. And a shuffle on disk keeps rows in the order in which they arrive, so its
writes are made to take turns.

This file relies on the names of Dask's tasks and on one of its options, which are not
public. If a later Dask changes them, the checks in `fit` and `subset` raise an error.
"""

import re
from collections.abc import Hashable, Mapping
from contextlib import suppress
from operator import getitem
from typing import Any, TypeAlias

import cloudpickle
import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp

from ..._data.tables import is_from

Graph: TypeAlias = Mapping[Any, Any]

# What Dask calls the tasks that start a shuffle: on disk, and by any method.
_WRITE = "shuffle-partition-"
_SHUFFLE = re.compile(f"{_WRITE}|group-.*shuffle-|(shuffle|hash-join)-transfer-")


def repeatable_graph(collection: Any) -> tuple[Graph, list[Hashable]]:
    """Return a graph, and the keys of its chunks of rows. Each has all the columns."""
    if isinstance(collection, da.Array):
        unsplit = dict.fromkeys(range(1, collection.ndim), -1)
        plain = collection.rechunk(unsplit)
        parts = plain.to_delayed(optimize_graph=not is_shuffled(plain.dask))
        parts = parts.ravel().tolist()
    else:
        method = dask.config.get("dataframe.shuffle.method", None) or "tasks"
        # Tuning joins the partitions of Parquet files when few columns are read.
        options = {
            "dataframe.shuffle.method": method,
            "optimization.tune.active": False,
        }
        with dask.config.set(options):
            parts = collection.to_delayed(optimize_graph=False)
            if not is_shuffled(parts[0].dask):
                parts = collection.to_delayed()
    # An Alias is a task that only points to another. Some do not know their own key,
    # and Dask then fails to fuse them. The key that they point to does the same job.
    graph = {
        key: node.target if type(node).__name__ == "Alias" else node
        for key, node in parts[0].dask.items()
    }
    return graph | _writes_in_turn(graph), [part.key for part in parts]


def is_shuffled(graph: Graph) -> bool:
    """Tell by the names of its tasks whether a graph has a shuffle."""
    return any(map(_SHUFFLE.search, set(map(_step_of, graph))))


def _writes_in_turn(graph: Graph) -> dict[Hashable, Any]:
    """Make each task that writes to a shuffle on disk wait for the one before it."""
    waiting = {}
    for key, task in graph.items():
        if _step_of(key).startswith(_WRITE) and isinstance(task, tuple):
            (step, i), (write, chunk, *rest) = key, task
            if i:
                waiting[key] = (write, (getitem, [chunk, (step, i - 1)], 0), *rest)
    return waiting


def _step_of(key: Hashable) -> str:
    """Return the name that the tasks of one step share, without a chunk's number."""
    return str(key[0] if isinstance(key, tuple) else key)


def holds_rows(graph: Graph, n_rows: int) -> bool:
    """Tell whether the graph itself contains data, as after ``from_pandas``."""
    finder = _DataFinder()
    with suppress(Exception):  # an open file, say: no pickle will hold it either
        finder.dump(graph)
    return sum(finder.sizes.values()) >= n_rows


class _DataFinder(cloudpickle.Pickler):
    """Finds the arrays and frames that a pickle would hold, without copying them.

    Data can hide anywhere in a task, even in a closure, and pickling is the one way to
    reach it all.
    """

    def __init__(self) -> None:
        super().__init__(self)
        self.sizes: dict[int, int] = {}
        self._seen: list[object] = []  # kept alive, so that ids stay distinct

    def write(self, data: bytes) -> None:
        """Discard the pickle."""

    def persistent_id(self, thing: Any) -> int | None:
        """Note the size of an array or a frame, and tell pickle to skip it."""
        if isinstance(thing, np.ndarray):
            self.sizes[id(thing)] = thing.size
        elif sp.issparse(thing) or is_from("pandas", thing, "DataFrame", "Series"):
            self.sizes[id(thing)] = thing.shape[0]
        else:
            return None
        self._seen.append(thing)
        return 0

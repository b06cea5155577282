"""Caps on the rows that share a value of a column."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._data.columns import MISSING, Column
from ..._utils.typing import Ints, Mask, Matrix
from ..groups import read_named_column


class Cap(NamedTuple):
    """Row i has the value ``codes[i]``, and a draw may hold ``room[v]`` rows of v."""

    codes: Ints
    room: np.ndarray

    def sizes(self) -> Ints:
        return np.bincount(self.codes, minlength=len(self.room))

    def take(self, rows: Ints) -> "Cap":
        return Cap(self.codes[rows], self.room)

    def load(self, rows: Ints) -> Ints:
        """Return how many of these rows each value has."""
        return np.bincount(self.codes[rows], minlength=len(self.room))


def number_ids(column: Column) -> Ints:
    """Return each row's code, with a new one for each row whose id is missing."""
    codes, missing = column.codes.astype(np.intp), column.codes == MISSING
    codes[missing] = len(column.values) + np.arange(np.count_nonzero(missing))
    return codes


def read_caps(
    max_per: Mapping[Any, int] | None, X: Any, sensitive_features: Any, already: Ints
) -> list[Cap]:
    """Return the room that the rows ``already`` leave, the finest column first."""
    caps = []
    for key, limit in (max_per or {}).items():
        codes = number_ids(read_named_column("max_per", key, X, sensitive_features))
        caps.append(Cap(codes, np.full(codes.max() + 1, min(limit, len(codes)))))
    return sorted(spend(caps, already), key=lambda cap: -len(cap.room))


def spend(caps: Sequence[Cap], rows: Ints) -> list[Cap]:
    """Return the room that is left once these rows are taken."""
    return [Cap(cap.codes, np.maximum(cap.room - cap.load(rows), 0)) for cap in caps]


def are_nested(caps: Sequence[Cap]) -> bool:
    """Tell whether rows that share a value of one cap share one of the next."""
    for fine, coarse in pairwise(caps):
        above = np.empty(len(fine.room), dtype=np.intp)
        above[fine.codes] = coarse.codes
        if (above[fine.codes] != coarse.codes).any():
            return False
    return True


def first_within_caps(order: Ints, caps: Sequence[Cap], k: int) -> Ints:
    """Take the rows in this order, skipping those without room, until there are k.

    The result keeps the order. It is shorter than k if the rows run out.
    """
    if not caps:
        return order[:k]
    return order[fit_in_turn(*loads_of(caps, order))][:k]


def loads_of(caps: Sequence[Cap], rows: Ints) -> tuple[Matrix, Ints]:
    """Return the caps as inequalities on these rows: ``x @ loads <= room``."""
    starts = np.cumsum([0, *(len(cap.room) for cap in caps)])
    at = np.column_stack([cap.codes[rows] for cap in caps]) + starts[:-1]
    entries = np.ones(at.size, int), at.ravel(), np.arange(0, at.size + 1, len(caps))
    loads = sparse.csr_array(entries, shape=(len(rows), starts[-1]))
    return loads, np.concatenate([cap.room for cap in caps])


def fit_in_turn(loads: Matrix, room: Ints) -> Mask:
    """Mark each item whose loads fit in the room that the marked ones before it leave.

    Each round takes the items that would fit even if all before them were taken, and
    drops those that no longer fit at all.
    """
    taken, waiting = np.zeros(loads.shape[0], bool), np.arange(loads.shape[0])
    while len(waiting):
        waiting = waiting[fit_alone(loads[waiting], room)]
        queues = sparse.csc_array(loads[waiting])
        running = np.append(0, np.cumsum(queues.data))
        limits = np.repeat(running[queues.indptr[:-1]] + room, np.diff(queues.indptr))
        in_doubt = np.zeros(len(waiting), dtype=bool)
        in_doubt[queues.indices[running[1:] > limits]] = True
        taken[waiting[~in_doubt]] = True
        room, waiting = room - ~in_doubt @ queues, waiting[in_doubt]
    return taken


def fit_alone(loads: Matrix, room: Ints) -> Mask:
    """Mark the items that break no cap by themselves."""
    too_much = np.append(0, np.cumsum(loads.data > room[loads.indices]))
    return np.diff(too_much[loads.indptr]) == 0

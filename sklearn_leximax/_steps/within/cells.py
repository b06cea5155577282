"""Cells of nearby rows, made by cutting feature space in two again and again.

This is a principal-axis tree: each cell is cut across the direction in which its rows
spread most. All cells of a level are cut at once, so a level costs a few passes over
the rows, however many cells it has.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._data.features.reduce import Points
from ..._utils.typing import Ints

_POWER_STEPS = 2
"""Enough to find a direction of wide spread. The very widest is not needed."""

_BLOCK_ENTRIES = 2**18
"""How many features are worked on at a time, so that they stay in the cache."""


class Cells(NamedTuple):
    """A partition of some rows. Cells that follow each other tend to lie together."""

    rows: Ints
    """The positions of the rows, cell after cell."""
    sizes: Ints
    """How many rows each cell has."""
    counts: Ints
    """How many rows are to be taken from each cell."""

    @classmethod
    def of(cls, strata: Ints, counts: Ints, rng: np.random.Generator) -> "Cells":
        """Make a cell of each stratum with a count above 0, in random order inside."""
        rows = rng.permutation(np.flatnonzero(counts[strata]))
        rows = rows[np.argsort(strata[rows], kind="stable")]
        return cls(rows, np.bincount(strata)[counts > 0], counts[counts > 0])

    def starts(self) -> Ints:
        """Return where each cell begins in ``rows``."""
        return np.cumsum(self.sizes) - self.sizes

    def owners(self) -> Ints:
        """Return the cell of each entry of ``rows``."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def sums(self, points: Points, weights: Points) -> Points:
        """Return each cell's weighted sum of points, given weights in cell order."""
        bounds = np.append(0, np.cumsum(self.sizes))
        shape = (len(self.sizes), len(points))
        return sparse.csr_array((weights, self.rows, bounds), shape=shape) @ points

    def means(self, points: Points) -> Points:
        """Return each cell's mean point."""
        weights = np.repeat((1 / self.sizes).astype(np.float32), self.sizes)
        return self.sums(points, weights)


def subdivide(cells: Cells, points: Points, most: int) -> Cells:
    """Halve cells across their longest extent until no count is above ``most``.

    The halves share the rows as they share the count, to the nearest row.
    """
    while (crowded := cells.counts > most).any():
        owners = cells.owners()
        moving = np.flatnonzero(crowded[owners])
        halved = Cells(cells.rows[moving], cells.sizes[crowded], cells.counts[crowded])
        rows = cells.rows.copy()
        rows[moving] = halved.rows[_sort_within(halved, _extents(halved, points))]
        counts = cells.counts // 2 * crowded
        sizes = cells.sizes * counts // cells.counts
        sizes = np.column_stack([sizes, cells.sizes - sizes]).ravel()
        counts = np.column_stack([counts, cells.counts - counts]).ravel()
        cells = Cells(rows, sizes[counts > 0], counts[counts > 0])
    return cells


def offsets(cells: Cells, points: Points) -> Points:
    """Return each row's point less the mean of its cell, in the order of ``rows``."""
    moved, owners = points.take(cells.rows, axis=0), cells.owners()
    means = cells._replace(rows=np.arange(len(moved))).means(moved)
    for block in _blocks(moved):
        moved[block] -= means.take(owners[block], axis=0)
    return moved


def _extents(cells: Cells, points: Points) -> Points:
    """Return each row's place along its cell's principal axis, found by power steps."""
    moved, owners = offsets(cells, points), cells.owners()
    places = np.empty(len(moved), dtype=np.float32)
    # The farthest row is a start that is zero only if all the rows are equal.
    axes = moved[smallest_within(cells, -np.einsum("ij,ij->i", moved, moved))]
    for step in range(_POWER_STEPS + 1):
        if step:
            axes = cells._replace(rows=np.arange(len(moved))).sums(moved, places)
        largest = np.abs(axes).max(axis=1, keepdims=True)
        axes /= np.where(largest > 0, largest, 1)
        for block in _blocks(moved):
            own = axes.take(owners[block], axis=0)
            places[block] = np.einsum("ij,ij->i", moved[block], own)
    return places


def smallest_within(cells: Cells, keys: Points) -> Ints:
    """Return where in ``rows`` each cell first has its smallest key."""
    starts = cells.starts()
    smallest = np.repeat(np.minimum.reduceat(keys, starts), cells.sizes)
    ties = np.flatnonzero(keys == smallest)
    return ties[np.searchsorted(ties, starts)]


def _sort_within(cells: Cells, keys: Points) -> Ints:
    """Return the order that sorts each cell by key, and leaves the cells in place."""
    reach = np.maximum.reduceat(np.abs(keys), cells.starts()).astype(np.float64)
    owners = cells.owners()
    # Scaled to [-1, 1] and set 3 apart, the keys of two cells never mix. One sort of
    # these is several times faster than a sort by two keys.
    return np.argsort(3 * owners + keys / np.where(reach > 0, reach, 1)[owners])


def _blocks(points: Points) -> Iterator[slice]:
    """Yield slices that together cover the rows, each small enough for the cache."""
    step = _BLOCK_ENTRIES // points.shape[1] + 1
    return (slice(start, start + step) for start in range(0, len(points), step))

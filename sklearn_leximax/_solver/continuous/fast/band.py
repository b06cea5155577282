"""The rows near a threshold, held in memory so that many passes need only one read.

Think of rows and duals as vectors, in whitened coordinates, where the rows spread
evenly in all directions. The threshold is the plane of the rows that score zero. A row
at more than some angle from that plane stays on its side under all duals that have
turned by less than that angle. A pass at such duals gives all the far rows of one side
the same marginal. So one mean row can stand for them, and the result is exact.

With bands, the significant mode reads a Dask pool of 200,000 rows 8 times and not 108.

The idea of merging the rows that are surely on one side is from S. Portnoy and
R. Koenker, "The Gaussian hare and the Laplacian tortoise", Statistical Science 12(4),
1997, which also gives the size n ** (2 / 3).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from ...._utils.typing import Floats, Mask
from ... import tolerances as tol
from ...pool import Block, Pool, add
from ..newton import second_moments

T = TypeVar("T")
# The near rows, or None if they are too many, and the totals of the far ones by side.
_Found = tuple[list[Block] | None, Floats]

_MAX_ENTRIES = 12_500_000  # 100 MB; a Dask driver may hold a few bands and their copies
# A band holds this many times n ** (2 / 3) rows, which takes up the error of a guess
# made on the sample. It saves little unless it is a small share of the pool.
_SIZE, _MOST_OF_POOL = 13, 1 / 6
_ROWS_PER_GROUP = 240  # with fewer, the duals soon turn out of the band
_MOST_SPARSE_GROUPS = 50  # whitening makes sparse rows dense, which more cannot afford
_LEAST_RADIUS = 1e-4  # a narrower band means that very many rows tie
_OVERFLOW = 2  # a band is given up at this many times the size that the sample promised


@dataclass(frozen=True)
class Band:
    """A `Pool` of the near rows and the two mean rows, whose ids are negative."""

    blocks: list[Block]
    axes: Floats  # from duals to the whitened coordinates
    centre: Floats  # the duals that it was read for, whitened and of length 1
    radius: float  # the sine of the angle within which rows are near

    def map_reduce(
        self, visit: Callable[[Block], T], combine: Callable[[Sequence[T]], T]
    ) -> T:
        return combine([visit(block) for block in self.blocks])

    def narrow(self, keep: Callable[[Block], Mask]) -> "Band":
        return replace(self, blocks=[block.take(keep(block)) for block in self.blocks])

    def covers(self, duals: Floats, width: float = 0.0) -> bool:
        """Return whether every far row is on its side by more than ``width``."""
        sine = self.radius - tol.CHECK
        for shift in (-width, width):
            turned = self.axes @ duals + shift * self.axes[:, -1]
            along = turned @ self.centre
            across = np.linalg.norm(turned - along * self.centre)
            if not (along > 0 and across < sine * np.hypot(along, across)):
                return False
        return True


def band_size(n_rows: int, sample: Block) -> int:
    """Return how many rows a band should hold, or 0 if it would not pay."""
    m = sample.values.shape[1]
    if sp.issparse(sample.values) and m > _MOST_SPARSE_GROUPS:
        return 0
    size = min(_MOST_OF_POOL * n_rows, _SIZE * n_rows ** (2 / 3), _MAX_ENTRIES / m)
    return int(size) if size >= _ROWS_PER_GROUP * m else 0


def read_band(
    pool: Pool, duals: Floats, n_rows: int, sample: Block, scale: Floats
) -> Band | None:
    """Return the band around the duals' threshold, unless too many rows tie there."""
    if not (size := band_size(n_rows, sample)):
        return None
    scales = np.append(scale, 1.0)
    # Whiten by the eigenvectors of the sample's second moments.
    spreads, directions = np.linalg.eigh(second_moments(sample, sample.counts, scale))
    lengths = np.sqrt(np.maximum(spreads / spreads.max(), tol.RANK))
    axes = (directions * lengths).T * scales
    length = np.linalg.norm(axes @ duals)
    if not length > 0:
        return None
    forms = np.vstack([duals / length, (directions / lengths).T / scales])
    # Choose the radius within which the sample expects `size` of the pool's rows.
    distances = np.abs(_sines(sample, forms))
    order = np.argsort(distances)
    shares = np.cumsum(sample.counts[order]) / sample.counts.sum()
    radius = distances[order[np.searchsorted(shares, size / n_rows)]]
    if radius < _LEAST_RADIUS:
        return None
    split = partial(_split, forms=forms, radius=radius)
    blocks, far = pool.map_reduce(split, partial(_join, limit=_OVERFLOW * size))
    if blocks is None:
        return None
    far = far[far[:, -1] > 0]
    means = far[:, :-1] / far[:, -1:]
    means = sp.csr_array(means) if sp.issparse(sample.values) else means
    blocks.append(Block(means, far[:, -1], np.arange(-len(far), 0)))
    return Band(blocks, axes, axes @ duals / length, radius)


def _sines(block: Block, forms: Floats) -> Floats:
    """Return the sine of each row's angle to the threshold, with the sign of its side.

    The first of the linear ``forms`` is the score, and the others whiten a row.
    """
    found = forms[:, :-1] @ block.values.T  # twice as fast as its transpose
    found += forms[:, -1:]
    return found[0] / np.sqrt(np.einsum("ij,ij->j", found[1:], found[1:]))


def _split(block: Block, forms: Floats, radius: float) -> _Found:
    """Return a block's near rows, and the totals of its far ones on each side."""
    found = _sines(block, forms)
    sides = np.array([found >= radius, found <= -radius])
    return [block.take(~(sides[0] | sides[1]))], block.totals(sides)


def _join(parts: Sequence[_Found], limit: int) -> _Found:
    """Combine the results of `_split`, and give up beyond ``limit`` near rows."""
    lists, totals = zip(*parts, strict=True)
    if None in lists or sum(map(len, chain(*lists))) > limit:
        return None, totals[0]
    return list(chain(*lists)), add(totals)

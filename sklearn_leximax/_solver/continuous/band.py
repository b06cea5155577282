"""The rows near a threshold, held in memory so that many passes need only one read.

Let rows and duals be vectors, in coordinates where the rows spread evenly. A row at
more than some angle from the threshold stays on its side under all duals that have
turned by less than that angle. A pass at such duals treats all far rows of one side
alike, so one mean row can stand for them, and the result is exact.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from ..._utils.typing import Floats, Mask
from .. import tolerances as tol
from ..pool import Block, Pool, add
from .newton import second_moments

T = TypeVar("T")
# The near rows, or None if they are too many, and the totals of the far ones by side.
_Found = tuple[list[Block] | None, Floats]

_MAX_ENTRIES = 12_500_000  # 100 MB; a Dask driver may hold a few bands and their copies


@dataclass(frozen=True)
class Band:
    """A pool of the near rows and the two mean rows, whose ids are negative."""

    blocks: list[Block]
    axes: Floats  # from duals to the even coordinates
    centre: Floats  # in those, and of length 1
    radius: float  # the sine of the angle

    def map_reduce(
        self, visit: Callable[[Block], T], combine: Callable[[Sequence[T]], T]
    ) -> T:
        return combine([visit(block) for block in self.blocks])

    def narrow(self, keep: Callable[[Block], Mask]) -> "Band":
        return replace(self, blocks=[block.take(keep(block)) for block in self.blocks])

    def covers(self, duals: Floats, width: float = 0.0, radii: float = 1.0) -> bool:
        """Return whether every far row is on its side by more than ``width``, or would
        be in a band of so many ``radii``."""
        sine = radii * self.radius - tol.CHECK
        for shift in (-width, width):
            turned = self.axes @ duals + shift * self.axes[:, -1]
            along = turned @ self.centre
            across = np.linalg.norm(turned - along * self.centre)
            if not (along > 0 and across < sine * np.hypot(along, across)):
                return False
        return True


def band_size(n_rows: int, sample: Block) -> int:
    """Return how many rows a band should hold, or 0 if it would not pay.

    They must take up the error of a guess made on the sample.
    """
    m = sample.values.shape[1]
    if sp.issparse(sample.values) and m > 50:  # their even coordinates are dense
        return 0
    size = min(n_rows // 6, int(13 * n_rows ** (2 / 3)), _MAX_ENTRIES // m)
    return size if size >= 240 * m else 0


def read_band(
    pool: Pool, duals: Floats, n_rows: int, sample: Block, scale: Floats
) -> Band | None:
    """Return the band around the duals' threshold, unless too many rows tie there."""
    if not (size := band_size(n_rows, sample)):
        return None
    units = np.append(scale, 1.0)
    spreads, directions = np.linalg.eigh(second_moments(sample, sample.counts, scale))
    lengths = np.sqrt(np.maximum(spreads / spreads.max(), tol.RANK))
    axes = (directions * lengths).T * units
    length = np.linalg.norm(axes @ duals)
    if not length > 0:
        return None
    forms = np.vstack([duals / length, (directions / lengths).T / units])
    distances = np.abs(_sines(sample, forms))
    order = np.argsort(distances)
    shares = np.cumsum(sample.counts[order]) / sample.counts.sum()
    radius = distances[order[np.searchsorted(shares, size / n_rows)]]
    if radius < 100 * tol.CHECK:
        return None
    blocks, far = pool.map_reduce(
        partial(_split, forms=forms, radius=radius), partial(_join, limit=2 * size)
    )
    if blocks is None:
        return None
    far = far[far[:, -1] > 0]
    means = far[:, :-1] / far[:, -1:]
    means = sp.csr_array(means) if sp.issparse(sample.values) else means
    blocks.append(Block(means, far[:, -1], np.arange(-len(far), 0)))
    return Band(blocks, axes, axes @ duals / length, radius)


def _sines(block: Block, forms: Floats) -> Floats:
    """The first form is the score, and the others are the even coordinates."""
    found = forms[:, :-1] @ block.values.T  # twice as fast as its transpose
    found += forms[:, -1:]
    return found[0] / np.sqrt(np.einsum("ij,ij->j", found[1:], found[1:]))


def _split(block: Block, forms: Floats, radius: float) -> _Found:
    found = _sines(block, forms)
    sides = np.array([found >= radius, found <= -radius])
    return [block.take(~(sides[0] | sides[1]))], block.totals(sides)


def _join(parts: Sequence[_Found], limit: int) -> _Found:
    lists, totals = zip(*parts, strict=True)
    if None in lists or sum(map(len, chain(*lists))) > limit:
        return None, totals[0]
    return list(chain(*lists)), add(totals)

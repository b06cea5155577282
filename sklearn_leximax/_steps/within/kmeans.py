"""The points nearest to k-means centres.

A large table needs thousands of small runs, often on points that repeat. scikit-learn's
k-means would spend most of that time checking its input, and leave clusters empty.

This is Lloyd's algorithm, which lowers the sum of squared distances from the points to
their centres, with the seeds of D. Arthur and S. Vassilvitskii, "k-means++: The
Advantages of Careful Seeding", SODA 2007.
"""

import numpy as np

from ..._data.features.reduce import Points
from ..._utils.typing import Ints
from .cells import Cells, smallest_within

_LLOYD_ROUNDS = 20
"""The centres move little after so many rounds, and only their nearest rows matter."""


def nearest_to_centres(points: Points, count: int, rng: np.random.Generator) -> Ints:
    """Run k-means, and return for each cluster its member nearest to the centre.

    That member never leaves its cluster, so none is ever empty and the positions
    returned are distinct, even when fewer than ``count`` points are.
    """
    norms = np.einsum("ij,ij->i", points, points)
    nearest = _seeds(points, norms, count, rng)
    centres, clusters = points[nearest], np.arange(count)
    owners = np.full(len(points), -1)
    for _ in range(_LLOYD_ROUNDS):
        # The squared distance to each centre, less the point's own squared norm.
        distances = points @ (-2 * centres.T)
        distances += np.einsum("ij,ij->i", centres, centres)
        previous, owners = owners, distances.argmin(axis=1)
        owners[nearest] = clusters

        own = distances[np.arange(len(points)), owners] + norms
        cells = Cells(np.argsort(owners), np.bincount(owners), np.ones_like(clusters))
        nearest = cells.rows[smallest_within(cells, own[cells.rows])]
        if np.array_equal(owners, previous):
            break
        centres = cells.means(points)
    return nearest


def _seeds(points: Points, norms: Points, count: int, rng: np.random.Generator) -> Ints:
    """Return distinct positions by greedy k-means++.

    Each seed is the best of a few points, drawn in proportion to their squared distance
    from the seeds so far.
    """
    free = np.ones(len(points), dtype=bool)
    to_seeds = np.full(len(points), np.inf, dtype=points.dtype)
    columns = np.ascontiguousarray(points.T)
    for turn, draws in enumerate(rng.random((count, 2 + int(np.log(count))))):
        odds = np.cumsum(
            to_seeds if turn and to_seeds.any() else free, dtype=np.float64
        )
        trials = np.searchsorted(odds, draws * odds[-1], side="right")
        distances = -2 * points[trials] @ columns + norms + norms[trials, None]
        np.minimum(distances, to_seeds, out=distances)
        best = distances.sum(axis=1).argmin()
        free[trials[best]] = False
        to_seeds = np.maximum(distances[best], 0) * free
    return np.flatnonzero(~free)

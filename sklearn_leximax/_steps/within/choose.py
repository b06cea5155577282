"""The two choices that read the features: a spread-out draw, and typical rows.

The rows of a stratum are equal for the groups and have the same marginal, so any of
them will do. Both choices first settle how many rows each stratum gets, the floor or
the ceiling of its expected count, and then use the features to say which.

``"spread"`` orders the rows so that neighbours in feature space follow each other, and
lets each compete with the next for a place. Two rows that are alike are then seldom
both drawn, and every row keeps its marginal. The idea is that of A. Grafström, N. L. P.
Lundström and L. Schelin, "Spatially Balanced Sampling through the Pivotal Method",
Biometrics, 2012. ``"typical"`` takes the rows nearest to k-means centres.
"""

from typing import Any

import numpy as np

from ..._data.features import Points, embed, narrow
from ..._utils.typing import Floats, Ints, Matrix
from ...rounding._equal_rows import compact, expected_counts
from ...rounding._srinivasan import pair_along
from .cells import Cells, offsets, smallest_within, subdivide
from .kmeans import nearest_to_centres

_DISTANCES = 2**25
"""About how many row-to-centre distances one round of k-means may compute in all."""

_CENTRES = 16, 256
"""The bounds on the centres of one k-means run. With fewer, the borders of the cells
decide too much. With more, seeding them one by one takes most of the time."""


def choose_by_features(
    within: str,
    marginals: Floats,
    strata: Ints,
    X: Any,
    rng: np.random.Generator,
    means: Matrix | None = None,
    already: Ints | None = None,
) -> Ints:
    """Return the sorted positions of rows of X, chosen as ``within`` says.

    Given ``means``, the choice is among the rows of ``means @ X`` instead, such as the
    mean of each unit. ``already`` holds positions in X of rows to keep away from.
    """
    choose, points = spread if within == "spread" else typical, embed(X, rng)
    earlier = points[:0] if already is None else points[already]
    if means is not None:
        points = (means @ points).astype(points.dtype)
    if not len(earlier):
        return choose(marginals, strata, points, rng)

    # Choose as many rows as both batches have together, and then drop those that the
    # earlier batch stands in for. The rest fill the places that it left open.
    strata = compact(strata)
    counts = _round_counts(marginals, strata, points, rng)
    if not counts.any():
        return np.arange(0)
    both = np.ceil(counts * (1 + len(earlier) / counts.sum()))
    shares = np.minimum(both[strata] / np.bincount(strata)[strata], 1)
    rows = choose(shares, strata, points, rng)
    return rows[_farthest(points[rows], earlier, strata[rows], counts)]


def _farthest(points: Points, earlier: Points, strata: Ints, counts: Ints) -> Ints:
    """Return each stratum's count of the points farthest from any earlier one."""
    from sklearn.neighbors import NearestNeighbors

    distances, _ = NearestNeighbors(n_neighbors=1).fit(earlier).kneighbors(points)
    order = np.lexsort((-distances[:, 0], strata))
    ordered = strata[order]
    ranks = np.arange(len(order)) - np.searchsorted(ordered, ordered)
    return np.sort(order[ranks < counts[ordered]])


def spread(
    marginals: Floats, strata: Ints, features: Points, rng: np.random.Generator
) -> Ints:
    """Return the sorted positions of a draw that pairs near neighbours.

    It is Srinivasan's rounding along a path through feature space, so it keeps the
    marginals and takes ``round(sum(marginals))`` rows.
    """
    points, strata = narrow(features, rng), compact(strata)
    cells = Cells.of(strata, _round_counts(marginals, strata, points, rng), rng)
    path = subdivide(cells, points, most=1).rows
    shares = np.zeros(len(strata))
    shares[cells.rows] = np.repeat(cells.counts / cells.sizes, cells.sizes)
    return np.sort(pair_along(shares, path, rng).rounded())


def typical(
    marginals: Floats, strata: Ints, features: Points, rng: np.random.Generator
) -> Ints:
    """Return the sorted rows nearest to the strata's k-means centres.

    A stratum that needs many centres is first cut into cells that need few, so that the
    work grows with the rows, and not with rows times centres.
    """
    strata = compact(strata)
    cells = Cells.of(strata, _round_counts(marginals, strata, features, rng), rng)
    if not len(cells.rows):
        return cells.rows
    most = int(np.clip(_DISTANCES // len(cells.rows), *_CENTRES))
    cells = subdivide(cells, features, most)
    moved = offsets(cells, features)

    # A cell that gives one row gives the one nearest to its mean, and a cell that gives
    # all its rows has no choice. Only the others need k-means.
    central = smallest_within(cells, np.einsum("ij,ij->i", moved, moved))
    single, full = cells.counts == 1, cells.counts == cells.sizes
    places = [central[single & ~full], np.flatnonzero(full[cells.owners()])]
    clustered = np.column_stack([cells.starts(), cells.sizes, cells.counts])
    for start, size, count in clustered[~single & ~full]:
        places.append(start + nearest_to_centres(moved[start:][:size], count, rng))
    return np.sort(cells.rows[np.concatenate(places)])


def _round_counts(
    marginals: Floats, strata: Ints, points: Points, rng: np.random.Generator
) -> Ints:
    """Round each stratum's expected count up or down, keeping it on average.

    Strata that lie near each other compete for the extra rows. That matters when the
    strata are so many that most get one row or none.
    """
    _, counts, fractions = expected_counts(marginals, strata)
    if n_extra := round(fractions.sum()):
        member = np.zeros(len(counts), dtype=np.intp)
        member[strata] = np.arange(len(strata))
        shuffled = rng.permutation(np.flatnonzero(fractions))
        one_cell = Cells(
            member[shuffled], np.array([len(shuffled)]), np.array([n_extra])
        )
        path = strata[subdivide(one_cell, points, most=1).rows]
        counts[pair_along(fractions, path, rng).rounded()] += 1
    return counts

"""The two choices that read the features: a spread-out draw, and typical rows.

Both first settle how many rows each stratum of equal rows gets, the floor or the
ceiling of its expected count, and then choose inside the strata. Rows of a stratum must
have the same marginal.
"""

from typing import Any

import numpy as np

from ..._data.features import embed
from ..._data.features.reduce import Points, narrow
from ..._utils.typing import Floats, Ints, Matrix
from ...rounding._equal_rows import compact, expected_counts
from ...rounding._srinivasan import pair_along
from .cells import Cells, offsets, smallest_within, subdivide
from .kmeans import nearest_to_centres

_DISTANCES = 2**25
"""About how many row-to-centre distances one round of k-means may compute in all."""


def choose_by_features(
    within: str,
    marginals: Floats,
    strata: Ints,
    X: Any,
    rng: np.random.Generator,
    means: Matrix | None = None,
) -> Ints:
    """Choose among the rows of X or, given ``means``, among those of ``means @ X``."""
    choose, points = spread if within == "spread" else typical, embed(X, rng)
    if means is not None:
        points = (means @ points).astype(points.dtype)
    return choose(marginals, strata, points, rng)


def spread(
    marginals: Floats, strata: Ints, features: Points, rng: np.random.Generator
) -> Ints:
    """Return the sorted positions of a draw that pairs near neighbours.

    It is Srinivasan's rounding along a path through feature space, so it keeps the
    marginals and takes ``round(sum(marginals))`` rows.
    """
    points = narrow(features, rng)
    cells = _cells_of_strata(marginals, compact(strata), points, rng)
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
    cells = _cells_of_strata(marginals, compact(strata), features, rng)
    if not len(cells.rows):
        return cells.rows
    most = int(np.clip(_DISTANCES // len(cells.rows), 16, 256))
    cells = subdivide(cells, features, most)
    moved = offsets(cells, features)

    central = smallest_within(cells, np.einsum("ij,ij->i", moved, moved))
    single, whole = cells.counts == 1, cells.counts == cells.sizes
    places = [central[single & ~whole], np.flatnonzero(whole[cells.owners()])]
    clustered = np.column_stack([cells.starts(), cells.sizes, cells.counts])
    for start, size, count in clustered[~single & ~whole]:
        places.append(start + nearest_to_centres(moved[start:][:size], count, rng))
    return np.sort(cells.rows[np.concatenate(places)])


def _cells_of_strata(
    marginals: Floats, strata: Ints, points: Points, rng: np.random.Generator
) -> Cells:
    """Round each stratum's expected count, pairing strata that lie near each other."""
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
    return Cells.of(strata, counts, rng)

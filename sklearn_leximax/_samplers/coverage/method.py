"""Greedy facility location, steered toward the groups that are covered worst.

Let d_i be the squared distance from row i to the nearest chosen row. A group's
*shortfall* is the mean of d over its rows, divided by its variance, and its coverage is
1 minus that. Coverage is a facility-location function of the chosen set: it is monotone
and submodular, and so is any sum of coverages with fixed weights.

Each step takes the row that most lowers such a sum,

    (1 - epsilon) * sum_g w_g * shortfall_g  +  epsilon * shortfall of all rows,

where w_g is proportional to a high power of shortfall_g. The weights are thus a soft
maximum, and move to another group as soon as that one is the worst. The row is the best
of up to a thousand random candidates, drawn in proportion to their weighted d as in
k-means++, so no matrix of all pairs is needed.

This is a heuristic. With one group and every row a candidate it is the greedy algorithm
of Nemhauser, Wolsey and Fisher (1978). With many groups, no efficient method can
promise any share of the best worst-group value (Krause et al., 2008). `CoverageSampler`
has the full references.
"""

from collections.abc import Iterator
from copy import copy
from typing import Self

import numpy as np
from scipy import sparse
from sklearn.metrics import pairwise_distances_argmin_min

from ..._data.columns import renumber
from ..._data.features.reduce import WIDTH, Points
from ..._steps.rules import Selection
from ..._utils.typing import Floats, Ints, Mask, Matrix

_BLOCK_ROWS, _MOST_CANDIDATES, _BLOCK_ENTRIES = 256, 1024, 2**23
"""The distances from a round's candidates to all rows are one block. It has enough rows
for a fast matrix product, and more if that is cheap: four times as many candidates
raise the worst group's coverage by about 0.02."""

_PAIRS = 2**20
"""After t rows are chosen, a candidate gains on about 1 / t of all rows. The first
rounds have fewer candidates, so that only about so many such pairs are in memory."""

_POWER = 50
"""A group whose shortfall is 2% below the worst has about 1 / e of its weight."""

_LEAST_EPSILON = 1e-3
"""All rows always count a little, which breaks ties when no group can gain."""

_TINY_ROWS, _TINY_SHARE = 20, 0.001
_TINY_BUDGET = 0.25
"""A group is tiny if it has fewer rows than this, or a smaller share of the pool. Each
needs a row or two of its own, so hundreds of them would use up the subset. They stop
counting while they hold more than this share of it, and more than their share of the
pool."""


class Coverage:
    """How well the rows chosen so far cover each group, and all rows.

    Parameters
    ----------
    points : ndarray of shape (n_rows, n_features)
        The rows of the pool, or a sample of them.
    values : sparse matrix of shape (n_rows, n_groups)
        The groups that each row belongs to.
    weights : ndarray of shape (n_rows,)
        How many rows of the pool each row stands for.
    need : ndarray of shape (n_rows,)
        How much each row needs covering.

    Attributes
    ----------
    loads : sparse matrix of shape (n_rows, n_groups + 1)
        ``distances() @ loads`` are the shortfalls. The last column is for all rows.
    """

    def __init__(
        self, points: Points, values: Matrix, weights: Floats, need: Floats
    ) -> None:
        # Few columns can hold clusters, such as towns on a map, that are too tight for
        # float32 to tell their rows apart. There double precision costs little.
        self.points = points.astype(float) if points.shape[1] <= WIDTH else points
        self.norms = np.einsum("ij,ij->i", points, points, dtype=float)
        self.values, self.weights = values, weights

        masses = sparse.hstack([values, np.ones((len(points), 1))], format="csr")
        masses = sparse.diags_array(weights * need) @ masses
        self.is_defined = (totals := masses.sum(axis=0)) > 0
        shares = masses @ sparse.diags_array(1 / np.where(self.is_defined, totals, 1))
        self.loads = sparse.csr_array(shares / self._variances(shares))

        # Until a row is chosen, every row is as far away as any can be.
        lengths = np.sqrt(self.norms)
        self.nearest = ((lengths + lengths.max()) ** 2).astype(self.points.dtype)
        self.chosen = np.zeros(len(points), dtype=bool)

    def _variances(self, shares: Matrix) -> Floats:
        """Return each group's variance, or that of all rows if the group has none."""
        variances = squares = self.norms @ shares
        for start in range(0, self.points.shape[1], WIDTH):  # to bound float64 copies
            means = shares.T @ self.points[:, start : start + WIDTH]
            variances = variances - np.square(means).sum(axis=1)
        varies = variances > 1000 * np.finfo(self.points.dtype).eps * squares
        return np.where(varies, variances, variances[-1] if varies[-1] else 1)

    def copy(self) -> Self:
        """Return a twin to add rows to. It shares the points, which never change."""
        twin = copy(self)
        twin.chosen = self.chosen.copy()
        return twin

    def distances(self) -> Floats:
        """Return the squared distance from each row to the nearest chosen row.

        A chosen row covers itself, but not the other rows of the pool that it stands
        for. For those, the nearest *other* chosen row is the fair estimate.
        """
        return self.nearest * (1 - self.chosen / self.weights)

    def scores(self) -> Floats:
        """Return the coverage of each group, and last that of all rows."""
        return np.where(self.is_defined, 1 - self.distances() @ self.loads, np.nan)

    def between(self, rows: Ints) -> Points:
        """Return the squared distances from these rows to all rows."""
        norms = self.norms.astype(self.points.dtype)
        block = (-2 * self.points[rows]) @ self.points.T
        block += norms
        block += norms[rows, None]
        return block.clip(0, out=block)

    def add(self, rows: Ints, block: Points | None = None) -> None:
        """Count these rows as chosen. ``block`` is their `between`, if it is known."""
        for start in range(0, len(rows), _BLOCK_ROWS):
            some = slice(start, start + _BLOCK_ROWS)
            part = self.between(rows[some]) if block is None else block[some]
            part[np.arange(len(part)), rows[some]] = np.inf  # see `distances`
            self.nearest = np.minimum(self.nearest, part.min(axis=0))
        self.chosen[rows] = True


def cover(
    coverage: Coverage,
    selection: Selection,
    k: int,
    epsilon: float,
    rng: np.random.Generator,
) -> Iterator[Ints]:
    """Add rows until there are k or the rules allow no more, and yield each round's.

    A round draws candidates once and takes several of them, more as the subset grows
    and single rows matter less. Nothing but the end depends on k, so a smaller subset
    is the start of a larger one.
    """
    proxies, floors = _nearest_free(coverage.points, selection.free())
    sizes = coverage.weights @ coverage.values
    is_tiny = sizes < max(_TINY_ROWS, _TINY_SHARE * coverage.weights.sum())
    in_tiny = coverage.values @ is_tiny > 0
    budget = max(np.average(in_tiny, weights=coverage.weights), _TINY_BUDGET)
    most = np.clip(_BLOCK_ENTRIES // len(proxies), _BLOCK_ROWS, _MOST_CANDIDATES)
    epsilon, loads, n_added = max(epsilon, _LEAST_EPSILON), coverage.loads, 0

    while n_added < k and (is_open := selection.free()[proxies]).any():
        distances = coverage.distances()
        shortfalls = distances @ loads
        reducible = (distances - floors).clip(0) * is_open
        # As in leximax, a group that cannot gain any more makes way for the next worst.
        active = (reducible @ loads > _LEAST_EPSILON * shortfalls)[:-1]
        if in_tiny[coverage.chosen].sum() > budget * coverage.chosen.sum():
            active &= ~is_tiny

        odds = reducible * (loads @ _weigh(shortfalls, active, epsilon))
        count = np.clip(_PAIRS * (n_added + 1) // len(odds), 2, most)
        candidates = np.unique(proxies[_draw(odds, is_open, count, rng)])
        block = coverage.between(candidates)
        n_picks = min(int(np.sqrt(n_added + 1)), len(candidates) // 2 or 1)
        picks = _pick(coverage, candidates, block, n_picks, active, epsilon)
        added = selection.add(candidates[picks], k - n_added)
        coverage.add(added, block[np.searchsorted(candidates, added)])
        del block  # or it would stay in memory beside the next one
        n_added += len(added)
        yield added


def _nearest_free(points: Points, free: Mask) -> tuple[Ints, Floats]:
    """Return the free row nearest to each row, and the squared distance to it.

    An excluded row still needs covering. It proposes that row as a candidate in its
    place, and can never be covered better than by it.
    """
    proxies, floors = np.arange(len(points)), np.zeros(len(points))
    if not free.all():
        nearest, lengths = pairwise_distances_argmin_min(points[~free], points[free])
        proxies[~free], floors[~free] = np.flatnonzero(free)[nearest], lengths**2
    return proxies, floors


def _weigh(shortfalls: Floats, active: Mask, epsilon: float) -> Floats:
    """Return the weight of each group's shortfall, and last that of all rows."""
    own = shortfalls[:-1].clip(0) * active
    weights = (own / (own.max() or 1)) ** _POWER
    return np.append((1 - epsilon) * weights / (weights.sum() or 1), epsilon)


def _draw(odds: Floats, allowed: Mask, count: int, rng: np.random.Generator) -> Ints:
    """Draw allowed rows without replacement, in proportion to odds that may be 0."""
    rows = np.flatnonzero(allowed)
    keys = np.log(odds[rows] + np.finfo(float).tiny) + rng.gumbel(size=len(rows))
    return rows[np.argsort(-keys)[:count]]


def _pick(
    coverage: Coverage,
    candidates: Ints,
    block: Points,
    n_picks: int,
    active: Mask,
    epsilon: float,
) -> list[int]:
    """Return which candidates the greedy algorithm takes first, in order.

    A candidate gains only on the rows that it is nearer to than any chosen row. These
    are few, and can only become fewer, so the steps work on those pairs alone.
    """
    distances = coverage.distances()
    shortfalls = distances @ coverage.loads
    # Taking a row covers that row, and none of the others that it stands for.
    remaining = distances[candidates] * (1 - 1 / coverage.weights[candidates])
    block[np.arange(len(candidates)), candidates] = remaining
    pairs = np.flatnonzero(block < distances.astype(block.dtype))
    # Pair j says that candidate owners[j] is at distance offers[j] from rows[j].
    offers, (owners, rows) = block.take(pairs), np.divmod(pairs, len(distances))
    touched, rows = renumber(rows, len(distances))
    distances, loads = distances[touched], coverage.loads[touched]

    picks: list[int] = []
    for _ in range(n_picks):
        drops = (distances[rows] - offers).clip(0)
        worth = loads @ _weigh(shortfalls, active, epsilon)
        gains = np.bincount(owners, drops * worth[rows], len(candidates))
        gains[picks] = -1
        picks.append(best := int(gains.argmax()))
        own = slice(*np.searchsorted(owners, [best, best + 1]))
        shortfalls -= drops[own] @ loads[rows[own]]
        distances[rows[own]] -= drops[own]
    return picks


def history_of(coverage: Coverage, ranking: Ints) -> tuple[dict[str, Floats], Floats]:
    """Add the rows in up to 100 steps. Return the scores by size, and the last ones."""
    lines, size = [], 0
    for rows in np.array_split(ranking, min(len(ranking), 100)):
        coverage.add(rows)
        scores, size = coverage.scores(), size + len(rows)
        lines.append((size, np.fmin.reduce(scores[:-1]), scores[-1]))
    columns = map(np.array, zip(*lines, strict=True))
    return dict(zip(["rows", "worst_group", "overall"], columns, strict=True)), scores


def uniform_scores(
    coverage: Coverage, ineligible: Ints, k: int, rng: np.random.Generator
) -> Floats:
    """Return the scores after adding k uniformly drawn rows of the pool.

    Small draws vary much and cost little, so up to ten are averaged.
    """
    allowed, scores = np.ones(len(coverage.weights), dtype=bool), []
    allowed[ineligible] = False
    for _ in range(np.clip(1000 // k, 1, 10)):
        twin = coverage.copy()
        twin.add(_draw(coverage.weights, allowed, k, rng))
        scores.append(twin.scores())
    return np.mean(scores, axis=0)

"""Exchanges between folds, until each count is its share rounded up or down.

Let D[f, g] be the miss of fold f on group g: its count, less its share of the group's
total. The search lowers sum W D^2. If row u goes from fold a to fold b, and row v comes
back, that sum falls by

    2 (u - v) . (W[a] D[a] - W[b] D[b])  -  (u - v)^2 . (W[a] + W[b]),

so one matrix product prices all exchanges between two shortlists. Each round raises the
weights of the worst misses, and most of all where a fold lacks a group. As in Lawson's
algorithm, that turns least squares toward the least worst miss, and it leads out of
local minima. The best round is kept. This is a heuristic, which proves nothing optimal.
"""

import numpy as np
from scipy import sparse

from .._data.columns import renumber
from .._utils.typing import Floats, Ints, Mask, Matrix

SHORTLISTS = 32, 600
"""The rows tried from the fold that is off, and from its partner."""
N_OFFERED = 10_000
"""About as many rows may move for the groups that are off, and again for the rest."""
N_COPIES = 10
"""About as many equal rows of a fold may move."""
NEARLY_WORST = 0.85
"""Misses from this part of a fold's worst have their weights raised."""
GROWTH, GROWTH_IF_LACKING = 1.5, 3.0
PATIENCE = 30
"""The rounds without a better result after which the search ends."""
MAX_ROUNDS, MAX_VISITS = 300, 5000
"""A round visits each fold, so many folds get fewer rounds."""
MAX_EXTRA = 0.1
"""How much of a fold may go to groups whose share of it is less than a row."""
TINY = 1e-9
"""Rounding error, in rows or relative to a cost."""


def swap(
    values: Matrix,
    strata: Ints,
    folds: Ints,
    shares: Floats,
    rng: np.random.Generator,
    *,
    resize: bool = False,
) -> Ints:
    """Return better folds. With ``resize``, a row may also move with none in return."""
    sizes = np.bincount(strata)
    counts = add_up(values, strata, folds, len(shares)).toarray()
    totals = counts.sum(axis=0)
    targets = np.outer(shares, totals)
    due = _find_due(targets, sizes @ values.sign())
    off = (due & (counts < TINY)) | (np.abs(counts - targets) > 1 - TINY)
    if not off.any():
        return folds
    # Misses compare in grains: what a row, or a unit, typically brings to the group.
    grain = (sizes @ values.power(2) + TINY) / (totals + TINY)
    offered = _offer(values, strata, off.any(axis=0), shares.min(), rng)
    movers = values[strata[offered]]
    search = _Search(movers, folds[offered], counts - targets, grain, resize)

    best, least, waited = folds.copy(), [np.inf], 0
    for _ in range(min(MAX_ROUNDS, PATIENCE + MAX_VISITS // len(shares))):
        misses = search.misses
        lacking = due & (misses + targets < TINY)
        off = lacking | (np.abs(misses) > 1 - TINY)
        sizes = np.where(off, np.abs(misses) / grain, 0)
        score = [lacking.sum(), *np.sort(sizes[off].round(6))[::-1].tolist()]
        waited += 1
        if score < least:
            best[offered], least, waited = search.folds[:-1], score, 0
        if not off.any() or waited > PATIENCE:
            break
        worst = off & (sizes >= NEARLY_WORST * sizes.max(axis=1, keepdims=True))
        search.weights *= np.select([lacking, worst], [GROWTH_IF_LACKING, GROWTH], 1)
        for a in rng.permutation(np.flatnonzero(off.any(axis=1))):
            # The partner errs most the other way, on the group that costs a the most.
            g = (search.weights[a] * misses[a] ** 2 * off[a]).argmax()
            opposed = rng.random(len(shares)) * grain[g]
            opposed -= np.sign(misses[a, g]) * misses[:, g]
            opposed[a] = -np.inf
            search.exchange(a, int(opposed.argmax()))
    return best


def add_up(values: Matrix, strata: Ints, bins: Ints, n_bins: int) -> Matrix:
    """Return the sum of the rows in each bin."""
    shape = n_bins, values.shape[0]
    pairs, which = renumber(bins * shape[1] + strata, shape[0] * shape[1])
    held = np.bincount(which).astype(float), np.divmod(pairs, shape[1])
    return sparse.csr_array(held, shape=shape) @ values


def _find_due(targets: Floats, holders: Ints) -> Mask:
    """Tell the pairs of fold and group that should not be empty.

    A small test set gets a row of a rare group even where its share is less, unless so
    many groups are rare that it would no longer mirror the pool.
    """
    can_reach = holders >= len(targets)
    extra = (1 - targets).clip(min=0) @ can_reach
    has_room = extra <= 1 + MAX_EXTRA * targets.sum(axis=1)
    return can_reach & (has_room[:, None] | (targets > 1 - TINY))


def _offer(
    values: Matrix, strata: Ints, off: Mask, share: float, rng: np.random.Generator
) -> Ints:
    """Draw the rows that may move: of many strata, and from each group that is off."""
    sizes = np.bincount(strata)
    copies = np.minimum(sizes, N_COPIES / share)
    members = values[:, np.flatnonzero(off)].sign()
    enough = max(N_OFFERED / off.sum(), N_COPIES / share)
    chances = members @ (enough / (copies @ members)) + N_OFFERED / copies.sum()
    chances = np.minimum(chances, 1) * copies / sizes
    return np.flatnonzero(rng.random(len(strata)) < chances[strata])


class _Search:
    """Rows in folds, with the misses D and their weights W.

    The last row is blank and in no fold. To exchange a row for it is to move that row.
    """

    def __init__(
        self, values: Matrix, folds: Ints, misses: Floats, grain: Floats, resize: bool
    ) -> None:
        blank = sparse.csr_array((1, values.shape[1]))
        self.values = sparse.vstack([values, blank], format="csr")
        self.squares = self.values.power(2)
        self.folds = np.append(folds, -1)
        self.misses = misses
        self.weights = np.tile(grain**-2, (len(misses), 1))
        self.resize = resize

    def exchange(self, a: int, b: int) -> None:
        """Make the exchanges between two folds that pay, the best first."""
        slope = self.weights[a] * self.misses[a] - self.weights[b] * self.misses[b]
        curve = self.weights[a] + self.weights[b]
        pull, drag = 2 * (self.values @ slope), self.squares @ curve
        # A partner that shares a row's groups cancels its drag, so half of it counts.
        out = self._shortlist(a, b, drag / 2 - pull, SHORTLISTS[0])
        back = self._shortlist(b, a, drag / 2 + pull, SHORTLISTS[1])
        U, V = self.values[out].toarray(), self.values[back]
        costs = (1 + TINY) * (drag[back, None] + drag[out]) - V @ (2 * U * curve).T
        while costs.size:
            gains = 2 * (U @ slope) - costs
            gains -= 2 * (V @ slope)[:, None]
            j, i = divmod(gains.argmax(), len(out))
            if gains[j, i] <= 0:
                break
            moved, own = U[i].copy(), slice(V.indptr[j], V.indptr[j + 1])
            moved[V.indices[own]] -= V.data[own]
            slope -= curve * moved
            self.misses[a] -= moved
            self.misses[b] += moved
            self.folds[[out[i], back[j], -1]] = b, a, -1
            costs[j] = costs[:, i] = np.inf

    def _shortlist(self, fold: int, other: int, losses: Floats, length: int) -> Ints:
        """Return a fold's best rows to give, and the blank if the other has two."""
        rows = np.flatnonzero(self.folds == fold)
        if len(rows) > length:
            rows = rows[np.argpartition(losses[rows], length)[:length]]
        if self.resize and np.count_nonzero(self.folds == other) > 1:
            return np.append(rows, len(self.folds) - 1)
        return rows

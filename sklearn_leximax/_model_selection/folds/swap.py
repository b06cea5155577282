"""Exchanges between folds, until each count is its share rounded up or down.

Let D[f, g] be the miss of fold f on group g: its count, less its share of the group's
total. The search lowers sum W D^2. If row u goes from fold a to fold b, and row v comes
back, that sum falls by

    2 (u - v) . (W[a] D[a] - W[b] D[b])  -  (u - v)^2 . (W[a] + W[b]),

so one matrix product prices all exchanges between two shortlists. When a fold stalls,
the weights of its worst misses are raised, and so are those of any group that some
fold lacks. As in Lawson's algorithm, that turns least squares toward the least worst
miss, and it leads out of local minima. The best round is kept: the one with the fewest
lacks, and then the least worst misses. This heuristic proves nothing optimal.
"""

import numpy as np
from scipy import sparse

from ..._data.columns import renumber
from ..._data.matrices import scale_columns
from ..._utils.typing import Floats, Ints, Mask, Matrix

SHORTLISTS = 32, 600
"""The rows tried from the fold that is off, and from its partner."""
N_FINALISTS = 100
"""The partner's rows that are priced again after each exchange."""
N_OFFERED = 5000
"""About as many rows may move for the groups that are off, and again for the rest."""
N_COPIES = 10
"""About as many equal rows of a fold may move."""
NEARLY_WORST = 0.85
"""Misses from this part of a fold's worst have their weights raised."""
GROWTH, STEP = 1.25, 2.0
"""The factor on the weight of a worst miss, and what is added to that of a lack."""
MEMORY = 0.97
"""Each round, what a weight has gained is raised to this power, and so fades."""
PATIENCE, PATIENCE_IF_LACKING = 20, 90
"""The rounds without a better result after which the search ends."""
MAX_ROUNDS, MAX_VISITS = 300, 5000
"""A round visits each fold, so many folds get fewer rounds."""
POWER = 8
"""Rounds compare by this norm of their misses. The maximum itself would give up much
of every other group for a trifle of one that a large unit keeps off."""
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
    goal = _Goal(values, np.bincount(strata), shares)
    misses = add_up(values, strata, folds, len(shares)).toarray() - goal.counts
    _, gaps, score = goal.judge(misses)
    if not gaps.any():
        return folds
    offered = _offer(values, strata, gaps.max(axis=0), shares.min(), rng)
    search = _Search(values[strata[offered]], folds[offered], misses, resize)

    best, least, waited = folds.copy(), score, 0
    stress, stalled = np.ones_like(misses), np.zeros(len(shares), dtype=bool)
    for _ in range(min(MAX_ROUNDS, PATIENCE + MAX_VISITS // len(shares))):
        lacking, gaps, score = goal.judge(misses)
        waited += 1
        if score < least:
            best[offered], least, waited = search.folds[:-1], score, 0
        if not gaps.any() or waited > (PATIENCE_IF_LACKING if least[0] else PATIENCE):
            break
        growth = np.where(gaps > NEARLY_WORST * gaps.max(axis=1)[:, None], GROWTH, 1)
        # A group that is lacking rises in all folds, or the lack would only move on.
        faded = stress**MEMORY
        raised = np.where(lacking.any(axis=0), faded + STEP, faded * growth)
        stress[stalled] = raised[stalled]
        weights = stress / goal.grain**2
        for a in rng.permutation(np.flatnonzero(gaps.any(axis=1))):
            urgent = lacking[a] if lacking[a].any() else gaps[a] > 0
            g = (weights[a] * misses[a] ** 2 * urgent).argmax()
            # The partner errs the other way on that group, give or take two grains.
            opposed = rng.uniform(0, 2 * goal.grain[g], len(shares))
            opposed -= np.sign(misses[a, g]) * misses[:, g]
            opposed[a] = -np.inf
            n_swaps = search.exchange(a, int(opposed.argmax()), weights)
            stalled[a] = n_swaps < SHORTLISTS[0] / 2
    return best


def add_up(values: Matrix, strata: Ints, bins: Ints, n_bins: int) -> Matrix:
    """Return the sum of the rows in each bin."""
    shape = n_bins, values.shape[0]
    pairs, which = renumber(bins * shape[1] + strata, shape[0] * shape[1])
    held = np.bincount(which).astype(float), np.divmod(pairs, shape[1])
    return sparse.csr_array(held, shape=shape) @ values


class _Goal:
    """What each fold should hold of each group.

    Misses compare in *grains*: what a row, or a unit, typically brings to the group. A
    small test set is *due* a row of a rare group even where its share is less, unless
    so many groups are rare that it would no longer mirror the pool.
    """

    def __init__(self, values: Matrix, sizes: Ints, shares: Floats) -> None:
        totals = sizes @ values
        self.counts = np.outer(shares, totals)
        self.grain = (sizes @ values.power(2) + TINY) / (totals + TINY)
        self.holders = sizes @ values.sign()
        self.can_reach_all = self.holders >= len(shares)
        extra = (1 - self.counts).clip(min=0) * self.can_reach_all
        has_room = extra.sum(axis=1) <= 1 + MAX_EXTRA * self.counts.sum(axis=1)
        self.counts[has_room] += extra[has_room]
        self.counts[shares.argmax()] -= extra[has_room].sum(axis=0)
        self.due = has_room[:, None] | (self.counts > 1 - TINY)

    def judge(self, misses: Floats) -> tuple[Mask, Floats, list[float]]:
        """Return the lacks, the misses that matter in grains, and a score to lower."""
        empty = misses + self.counts < TINY
        fillable = self.due & empty & (self.holders > (~empty).sum(axis=0))
        lacking = fillable & self.can_reach_all
        off = fillable | (np.abs(misses) > 1 - TINY)
        gaps = np.where(off, np.abs(misses) / self.grain, 0)
        norm = np.sum(gaps[off] ** POWER) ** (1 / POWER)
        worst = np.log(norm + TINY).round(2)  # a gain under 1% is not worth more rounds
        return lacking, gaps, [lacking.sum(), fillable.sum(), worst]


def _offer(
    values: Matrix, strata: Ints, gaps: Floats, share: float, rng: np.random.Generator
) -> Ints:
    """Draw the rows that may move: of many strata, and enough to close each gap."""
    sizes, off = np.bincount(strata), np.flatnonzero(gaps)
    copies = np.minimum(sizes, N_COPIES / share)
    members = values[:, off].sign()
    enough = np.maximum(N_OFFERED / len(off), (N_COPIES + 2 * gaps[off]) / share)
    needs = scale_columns(members, enough / (copies @ members)).max(axis=1)
    chances = needs.toarray().ravel() + N_OFFERED / copies.sum()
    chances = np.minimum(chances, 1) * copies / sizes
    return np.flatnonzero(rng.random(len(strata)) < chances[strata])


class _Search:
    """Rows in folds, and the misses D, which are kept up to date in place.

    The last row is blank and in no fold. To exchange a row for it is to move that row.
    """

    def __init__(
        self, values: Matrix, folds: Ints, misses: Floats, resize: bool
    ) -> None:
        blank = sparse.csr_array((1, values.shape[1]))
        self.values = sparse.vstack([values, blank], format="csr")
        self.squares = self.values.power(2)
        self.folds = np.append(folds, -1)
        self.misses = misses
        self.resize = resize

    def exchange(self, a: int, b: int, weights: Floats) -> int:
        """Make the exchanges between two folds that pay, best first, and count them."""
        slope = weights[a] * self.misses[a] - weights[b] * self.misses[b]
        curve = weights[a] + weights[b]
        pull, drag = 2 * (self.values @ slope), self.squares @ curve
        # A partner that shares a row's groups cancels its drag, so half of it counts.
        out = self._shortlist(a, b, drag / 2 - pull, SHORTLISTS[0])
        back = self._shortlist(b, a, drag / 2 + pull, SHORTLISTS[1])
        # From here on, only the groups of these rows matter.
        n, both = len(out), self.values[np.append(out, back)]
        groups, places = renumber(both.indices, both.shape[1])
        shape = both.shape[0], len(groups)
        both = sparse.csr_array((both.data, places, both.indptr), shape=shape)
        slope, curve, U = slope[groups], curve[groups], both[:n].toarray()
        shared = (both @ (2 * U * curve).T)[n:]
        costs = (1 + TINY) * (drag[back, None] + drag[out]) - shared
        hopes = (pull[out] - costs).max(axis=1, initial=-np.inf) - pull[back]
        kept = _smallest(-hopes, N_FINALISTS)
        back, costs, V = back[kept], costs[kept], both[n + kept]
        for done in range(min(costs.shape)):
            gains = 2 * (U @ slope) - costs
            gains -= 2 * (V @ slope)[:, None]
            j, i = divmod(gains.argmax(), n)
            if gains[j, i] <= 0:
                return done
            moved, own = U[i].copy(), slice(V.indptr[j], V.indptr[j + 1])
            moved[V.indices[own]] -= V.data[own]
            slope -= curve * moved
            self.misses[a, groups] -= moved
            self.misses[b, groups] += moved
            self.folds[[out[i], back[j], -1]] = b, a, -1
            costs[j] = costs[:, i] = np.inf
        return min(costs.shape)

    def _shortlist(self, fold: int, other: int, losses: Floats, length: int) -> Ints:
        """Return a fold's best rows to give, and the blank if the other has two."""
        rows = np.flatnonzero(self.folds == fold)
        rows = rows[_smallest(losses[rows], length)]
        if self.resize and np.count_nonzero(self.folds == other) > 1:
            return np.append(rows, len(self.folds) - 1)
        return rows


def _smallest(keys: Floats, n: int) -> Ints:
    """Return where the n smallest are. ``argpartition``'s ties vary by processor."""
    if len(keys) <= n:
        return np.arange(len(keys))
    last = np.partition(keys, n)[n]
    return np.append(np.flatnonzero(keys < last), np.flatnonzero(keys == last)[:n])[:n]

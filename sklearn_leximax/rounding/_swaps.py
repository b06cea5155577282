"""A local search that swaps items between folds until every count is near its target.

An item is a row, or a unit of rows that stay together. The splitters use the search on
their folds. A repaired draw uses it on two: the items that were drawn, and the rest.

Let D[f, g] be the deviation of fold f on group g: its count less its target. The search
lowers the weighted sum of squares, sum W D^2. If items with the values u go from fold a
to fold b, and items with the values v come back, that sum falls by

    2 (u - v) . (W[a] D[a] - W[b] D[b])  -  (u - v)^2 . (W[a] + W[b]).

The first term is the gradient and the second the quadratic term. Only the product of u
and v in the second depends on both sides, so one matrix product gives the gains of all
swaps between two shortlists.

When a fold has few swaps left that gain, the weights W of its largest deviations are
raised, and so are those of any group that is absent from a fold. As in Lawson's
algorithm, this turns least squares toward the least maximum, and as in the breakout
method, it leads out of local minima. The best round is kept. The search is a heuristic,
and proves nothing optimal. It treats the size as one more group, so items of unequal
length need `_sizes` afterwards.

References
----------
- C. L. Lawson, "Contributions to the Theory of Linear Least Maximum Approximation",
  PhD thesis, UCLA, 1961.
- P. Morris, "The Breakout Method for Escaping from Local Minima", AAAI 1993.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._data.columns import renumber
from .._data.matrices import scale_columns
from .._utils.typing import Floats, Ints, Mask, Matrix

SHORTLISTS = 64, 300
"""How many items are tried from the fold that is off target, and from its partner. The
partner's list is the longer, since it must hold a close match for any of the first."""
N_MOVABLE = 5000
"""About this many items may move for the groups that are off target, and as many again
for the rest. So a round takes no longer on millions of rows than on thousands."""
N_COPIES = 10
"""About this many equal items of a fold may move. More would crowd the shortlists."""
NEARLY_WORST, GROWTH = 0.85, 1.25
"""Deviations above this part of a fold's largest have their weights multiplied by this
factor. Raising several at once takes fewer rounds than raising only the largest."""
ABSENCE_STEP = 2.0
"""What is added to the weight of an absent group, so that it soon outweighs others."""
DECAY = 0.97
"""Each round raises the weights to this power. They fade toward 1, and stay bounded."""
PATIENCE, PATIENCE_IF_ABSENT = 24, 90
"""The search ends after this many rounds without a better result. It tries for longer
while a group is absent from a fold, since that can leave a score undefined."""
MAX_ROUNDS, MAX_VISITS = 300, 5000
"""Limits on the time. A round visits every fold, so many folds get fewer rounds."""
POWER = 8
"""Rounds are compared by this norm of their deviations. The maximum itself would give
up much of every other group for a trifle of one that a large unit keeps off target."""
TINY = 1e-9  # rounding error


class Goal(NamedTuple):
    """What the folds should hold. The last group is the size: it holds every row.

    ``targets[f, g]`` is the count that fold f should have of group g. Where ``due`` is
    true, the fold should hold at least one of the ``holders[g]`` items of the group.
    """

    targets: Floats
    holders: Floats | int = 0
    due: Mask | bool = False


def even_out(
    values: Matrix, strata: Ints, folds: Ints, goal: Goal, rng: np.random.Generator
) -> Ints:
    """Return folds nearer to the goal. Item i has the values ``values[strata[i]]``."""
    n_folds, sizes = len(goal.targets), np.bincount(strata, minlength=values.shape[0])
    scale = typical_values(values, sizes)
    counts = add_up(values, strata, folds, n_folds).toarray()
    _, errors, least = _judge(counts, goal, scale)
    if not errors.any() or not len(folds):
        return folds
    movable = _draw_movable(values, strata, errors.max(axis=0), np.bincount(folds), rng)
    items = values[strata[movable]]
    search = _Search(items, items.power(2), folds[movable], counts, goal.targets)

    best, waited = folds[movable], 0
    penalties, stalled = np.ones_like(counts), np.zeros(n_folds, dtype=bool)
    for _ in range(min(MAX_ROUNDS, PATIENCE + MAX_VISITS // n_folds)):
        absent, errors, score = _judge(counts, goal, scale)
        waited += 1
        if score < least:
            best, least, waited = search.folds.copy(), score, 0
        if not errors.any() or waited > (PATIENCE_IF_ABSENT if least[0] else PATIENCE):
            break
        worst = errors > NEARLY_WORST * errors.max(axis=1, keepdims=True)
        worst &= not absent.any() or waited > PATIENCE  # absences get a head start
        # An absent group's weight rises in all folds, or the absence would only move.
        raised = penalties**DECAY + ABSENCE_STEP * absent.any(axis=0)
        raised *= np.where(worst | absent.any(axis=0), GROWTH, 1)
        penalties[stalled] = raised[stalled]
        # The noise lets an error pass to another fold, where it may be corrected.
        weights = penalties / scale**2 * rng.uniform(0.9, 1, counts.shape)
        for a in rng.permutation(np.flatnonzero(errors.any(axis=1))):
            urgent = absent[a] if absent[a].any() else errors[a] > 0
            g = (penalties[a] * errors[a] ** 2 * urgent).argmax()
            # The partner errs the other way on that group, and noise varies the choice.
            deviations = counts[:, g] - goal.targets[:, g]
            opposed = rng.uniform(0, 2 * scale[g], n_folds)
            opposed -= np.sign(deviations[a]) * deviations
            opposed[a] = -np.inf
            n_swaps = search.swap(a, int(opposed.argmax()), weights)
            stalled[a] = n_swaps < SHORTLISTS[0] / 2
    folds = folds.copy()
    folds[movable] = best
    return folds


def typical_values(values: Matrix, sizes: Ints) -> Floats:
    """Return what one item typically gives each group: the scale of its deviations."""
    return (sizes @ values.power(2) + TINY) / (sizes @ values + TINY)


def add_up(values: Matrix, strata: Ints, bins: Ints, n_bins: int) -> Matrix:
    """Return, for each bin, the sum of the rows ``values[strata]`` that lie in it."""
    shape = n_bins, values.shape[0]
    pairs, which = renumber(bins * shape[1] + strata, shape[0] * shape[1])
    held = np.bincount(which).astype(float), np.divmod(pairs, shape[1])
    return sparse.csr_array(held, shape=shape) @ values


def _judge(
    counts: Floats, goal: Goal, scale: Floats
) -> tuple[Mask, Floats, list[float]]:
    """Return where groups are absent, the errors left to correct, and a score to lower.

    A deviation of less than one row is no error. The score compares the absences of
    groups that could reach every fold, then those of rarer groups, and last the errors.
    """
    deviations, empty = np.abs(counts - goal.targets), counts < TINY
    fillable = goal.due & empty & (goal.holders > (~empty).sum(axis=0))
    absent = fillable & (goal.holders >= len(counts))
    errors = np.where(fillable | (deviations > 1 - TINY), deviations / scale, 0)
    # The logarithm is rounded, since a gain of under 1% is not worth more rounds.
    norm = np.log(np.linalg.norm(errors[errors > 0], POWER) + TINY).round(2)
    return absent, errors, [absent.sum(), fillable.sum(), norm]


def _draw_movable(
    values: Matrix, strata: Ints, errors: Floats, held: Ints, rng: np.random.Generator
) -> Ints:
    """Draw the items that may move: from many strata, and enough for each error.

    The folds have ``held`` items. The draw is large enough for the smallest of them.
    """
    sizes, off = np.bincount(strata, minlength=values.shape[0]), np.flatnonzero(errors)
    share = max(held.min(), 1) / held.sum()
    copies = np.minimum(sizes, N_COPIES / share)
    members = values[:, off].sign()
    enough = np.maximum(N_MOVABLE / len(off), (N_COPIES + 2 * errors[off]) / share)
    needs = scale_columns(members, enough / (copies @ members + TINY)).max(axis=1)
    chances = np.minimum(needs.toarray().ravel() + N_MOVABLE / copies.sum(), 1) * copies
    return np.flatnonzero(rng.random(len(strata)) * sizes[strata] < chances[strata])


class _Search(NamedTuple):
    """The items that may move. Their ``folds`` and the ``counts`` change in place."""

    values: Matrix
    squares: Matrix
    folds: Ints
    counts: Floats
    targets: Floats

    def swap(self, a: int, b: int, weights: Floats) -> int:
        """Make the swaps between two folds that gain, best first, and count them."""
        deviations = self.counts[[a, b]] - self.targets[[a, b]]
        gradient = 2 * (weights[a] * deviations[0] - weights[b] * deviations[1])
        curvature = weights[a] + weights[b]
        # The factor keeps rounding from making a swap of equal items seem to gain.
        linear, own = self.values @ gradient, (1 + TINY) * (self.squares @ curvature)
        # Rank by the gradient and half the quadratic term. The item swapped back
        # usually shares some groups, which cancels part of that term.
        out = self._shortlist(a, own / 2 - linear, SHORTLISTS[0])
        back = self._shortlist(b, own / 2 + linear, SHORTLISTS[1])
        (U, groups), V = dense_rows(self.values, out), self.values[back]
        weighted = np.zeros((len(gradient), len(out)))
        weighted[groups] = (2 * U * curvature[groups]).T
        quadratic = own[out] + own[back, None] - V @ weighted
        for n_swaps in range(min(quadratic.shape)):
            gains = U @ gradient[groups] - quadratic
            gains -= (V @ gradient)[:, None]
            j, i = divmod(gains.argmax(), len(out))
            if gains[j, i] <= 0:
                return n_swaps
            moved, entries = np.zeros(len(gradient)), slice(*V.indptr[j : j + 2])
            moved[groups] = U[i]
            moved[V.indices[entries]] -= V.data[entries]
            gradient -= 2 * curvature * moved
            self.counts[a] -= moved
            self.counts[b] += moved
            self.folds[out[i]], self.folds[back[j]] = b, a
            quadratic[j] = quadratic[:, i] = np.inf
        return min(quadratic.shape)

    def _shortlist(self, fold: int, losses: Floats, length: int) -> Ints:
        """Return a fold's most promising items, at most so many."""
        items = np.flatnonzero(self.folds == fold)
        if len(items) > length:  # not by argpartition, whose ties vary by processor
            items = items[losses[items] <= np.partition(losses[items], length)[length]]
            items = items[np.argsort(losses[items], kind="stable")[:length]]
        return items


def dense_rows(matrix: Matrix, rows: Ints) -> tuple[Floats, Ints]:
    """Return rows of a CSR matrix in the columns that they use, and those columns."""
    starts, stops = matrix.indptr[rows], matrix.indptr[rows + 1]
    owners = np.repeat(np.arange(len(rows)), stops - starts)
    entries = np.arange(len(owners)) + (stops - np.cumsum(stops - starts))[owners]
    columns, places = renumber(matrix.indices[entries], matrix.shape[1])
    dense = np.zeros((len(rows), len(columns)))
    dense[owners, places] = matrix.data[entries]
    return dense, columns

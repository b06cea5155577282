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

Sizes come first. A swap that brings the two folds' sizes nearer to their targets beats
any other, and one that takes them further away is not made.

When a fold has few swaps left that gain, the weights W of its largest deviations are
raised, and so are those of any group that is absent from a fold. As in Lawson's
algorithm, this turns least squares toward the least maximum, and as in the breakout
method, it leads out of local minima. The best round is kept. The search is a heuristic,
and proves nothing optimal.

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

SHORTLISTS = 32, 200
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
LEEWAYS = 0, 0, 0, 0, 1, 0.3, 0, 0, 1, 0.1
KEEPS_GROUPS = True, True, True, True, False, False, False, False, True, True
"""Rounds without a better result cycle through these rules: how far the sizes may
stray, as a part of the longest item, and whether a fold must keep every group that it
has. Relaxing each in turn reaches splits that no single strict swap leads to."""
SIZE_FOR_PRESENCE = 0.05
"""The sizes may give way by this part of the smallest fold, but only if no group is
then absent. Otherwise a few rows of size could cost a fold a whole class."""
POWER = 8
"""Rounds are compared by this norm of their deviations. The maximum itself would give
up much of every other group for a trifle of one that a large unit keeps off target."""
TINY, HUGE = 1e-9, 1e9
"""Rounding error, and the weight that puts sizes before all else."""


class Goal(NamedTuple):
    """What the folds should hold. The last group is the size: it holds every row.

    ``targets[f, g]`` is the count that fold f should have of group g. Where ``due`` is
    true, the fold should hold at least one of the ``holders[g]`` items of the group.
    A size within ``tolerance`` of its target counts as met.
    """

    targets: Floats
    holders: Floats
    due: Mask | bool = False
    tolerance: float = 0


def even_out(
    values: Matrix, strata: Ints, folds: Ints, goal: Goal, rng: np.random.Generator
) -> Ints:
    """Return folds nearer to the goal. Item i has the values ``values[strata[i]]``."""
    n_folds, sizes = len(goal.targets), np.bincount(strata, minlength=values.shape[0])
    # Deviations are compared on the scale of what one item typically gives the group.
    scale = (sizes @ values.power(2) + TINY) / (sizes @ values + TINY)
    counts = add_up(values, strata, folds, n_folds).toarray()
    _, errors, least = _judge(counts, goal, scale)
    if not errors.any() or not len(folds):
        return folds
    movable = _draw_movable(values, strata, errors.max(axis=0), np.bincount(folds), rng)
    items = values[strata[movable]]
    lengths = items[:, [-1]].toarray().ravel()
    search = _Search(items, lengths, folds[movable], counts, goal.targets, rng)

    best, waited = folds.copy(), 0
    penalties, stalled = np.ones_like(counts), np.zeros(n_folds, dtype=bool)
    for _ in range(min(MAX_ROUNDS, PATIENCE + MAX_VISITS // n_folds)):
        absent, errors, score = _judge(counts, goal, scale)
        waited += 1
        if score < least:
            best[movable], least, waited = search.folds, score, 0
        if not errors.any() or waited > (PATIENCE_IF_ABSENT if least[1] else PATIENCE):
            break
        worst = errors > NEARLY_WORST * errors.max(axis=1, keepdims=True)
        worst &= not absent.any() or waited > PATIENCE  # absences get a head start
        # An absent group's weight rises in all folds, or the absence would only move.
        raised = penalties**DECAY + ABSENCE_STEP * absent.any(axis=0)
        raised *= np.where(worst | absent.any(axis=0), GROWTH, 1)
        penalties[stalled] = raised[stalled]
        # The noise lets an error pass to another fold, where it may be corrected.
        weights = penalties / scale**2 * rng.uniform(0.9, 1, counts.shape)
        phase = waited % len(LEEWAYS)
        tolerance = goal.tolerance + LEEWAYS[phase] * rng.uniform(0, lengths.max())
        needed = KEEPS_GROUPS[phase] & (goal.holders >= n_folds)
        needed[-1] = True  # no fold may ever become empty
        for a in rng.permutation(np.flatnonzero(errors.any(axis=1))):
            urgent = absent[a] if absent[a].any() else errors[a] > 0
            g = (penalties[a] * errors[a] ** 2 * urgent).argmax()
            # If the fold's size is off, half of its visits are about that.
            g = -1 if errors[a, -1] and rng.random() < 0.5 else g
            # The partner errs the other way on that group, and noise varies the choice.
            # The median tells which way, since one huge item can put all others short.
            deviations = counts[:, g] - goal.targets[:, g]
            deviations -= np.median(deviations)
            noise = rng.uniform(0, 2 * min(scale[g], abs(deviations[a]) + 0.5), n_folds)
            opposed = noise - np.sign(deviations[a]) * deviations
            opposed[a] = -np.inf
            n_swaps = search.swap(a, int(opposed.argmax()), weights, tolerance, needed)
            stalled[a] = n_swaps < SHORTLISTS[0] / 2
    return best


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

    A deviation of less than one row is no error. The score compares the sizes first,
    then the absences of groups that could reach every fold, then those of rarer
    groups, and last the errors.
    """
    deviations, empty = np.abs(counts - goal.targets), counts < TINY
    deviations[:, -1] = _excess(deviations[:, -1], goal.tolerance)
    fillable = goal.due & empty & (goal.holders > (~empty).sum(axis=0))
    absent = fillable & (goal.holders >= len(counts))
    errors = np.where(fillable | (deviations > 1 - TINY), deviations / scale, 0)
    size = np.linalg.norm(deviations[:, -1])
    size += absent.any() * SIZE_FOR_PRESENCE * goal.targets[:, -1].min()
    # The logarithm is rounded, since a gain of under 1% is not worth more rounds.
    norm = np.log(np.linalg.norm(errors[errors > 0], POWER) + TINY).round(2)
    return absent, errors, [size.round(6), absent.sum(), fillable.sum(), norm]


def _excess(deviations: Floats, tolerance: float) -> Floats:
    """Return by how much each deviation exceeds the tolerance."""
    return np.maximum(np.abs(deviations) - tolerance, 0)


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
    lengths: Floats
    folds: Ints
    counts: Floats
    targets: Floats
    rng: np.random.Generator

    def swap(
        self, a: int, b: int, weights: Floats, tolerance: float, needed: Mask
    ) -> int:
        """Make the swaps between two folds that gain, best first, and count the tries.

        A fold never gives up the last that it has of a ``needed`` group.
        """
        pair, curvature = [a, b], weights[a] + weights[b]
        deviations = self.counts[pair] - self.targets[pair]
        gradient = weights[a] * deviations[0] - weights[b] * deviations[1]
        # The first n sets of items could leave fold a, and the others come back.
        sets, n = self._shortlist(a, b, gradient, curvature)
        values, lengths, before = (
            sets @ self.values,
            sets @ self.lengths,
            self.folds.copy(),
        )
        # The factor keeps rounding from making a swap of equal items seem to gain.
        own = (1 + TINY) * (values.power(2) @ curvature)
        shared = values @ (values[:n].toarray() * curvature).T
        quadratic = own[:n] + own[n:, None] - 2 * shared[n:]
        sent, which = np.unique(lengths[:n] - lengths[n:, None], return_inverse=True)
        changes = np.outer(
            np.append(0, sent), [-1, 1]
        )  # to the two sizes: none, or sent
        for n_swaps in range(n):
            linear = 2 * (values @ gradient)
            gains = linear[:n] - linear[n:, None] - quadratic
            errors = (_excess(deviations[:, -1] + changes, tolerance) ** 2).sum(axis=1)
            gains += HUGE * (errors[0] - errors[1:]).round(6)[which]
            j, i = np.unravel_index(gains.argmax(), gains.shape)
            if gains[j, i] <= 0 or np.abs(deviations).max() < 1 - TINY:
                return n_swaps
            moved = _row(values, i) - _row(values, n + j)
            lost = needed & (self.counts[pair] + [-moved, moved] < TINY) & (moved != 0)
            if lost.any():  # then try that set only with those that bring the group
                lacks = values @ lost.any(axis=0) == 0
                quadratic[lacks[n:] & lost[0].any(), i] = quadratic[j, i] = np.inf
                quadratic[j, lacks[:n] & lost[1].any()] = np.inf
                continue
            gradient -= curvature * moved
            self.counts[pair] += [-moved, moved]
            deviations += [-moved, moved]
            self.folds[_row(sets, i) > 0], self.folds[_row(sets, n + j) > 0] = b, a
            spent = sets @ (self.folds != before)
            quadratic[:, spent[:n]] = quadratic[spent[n:]] = np.inf
        return n

    def _shortlist(
        self, a: int, b: int, gradient: Floats, curvature: Floats
    ) -> tuple[Matrix, int]:
        """Return sets of items to swap, as rows of flags, and how many are of fold a.

        Each fold offers its most promising single items, and the empty set, which
        makes a swap a plain move. If items differ in length, it also offers random
        sets of about three of them. These make up sizes that no single item has.
        """
        both = np.flatnonzero((self.folds == a) | (self.folds == b))
        values, signs = self.values[both], np.where(self.folds[both] == a, 1, -1)
        # Rank by the gradient and half the quadratic term. The item swapped back
        # usually shares some groups, which cancels part of that term.
        losses = values.power(2) @ curvature / 2 - 2 * signs * (values @ gradient)
        both = both[np.argsort(losses, kind="stable")]
        entries, starts = [], [0]
        for fold, length in zip((a, b), SHORTLISTS, strict=True):
            items = both[self.folds[both] == fold][:length]
            n, n_mixed = (
                len(items),
                length if len(items) and np.ptp(self.lengths) else 0,
            )
            rows = np.append(
                np.arange(n), n + self.rng.integers(n_mixed, size=3 * n_mixed)
            )
            items = np.append(items, self.rng.choice(items, 3 * n_mixed))
            entries.append([starts[-1] + rows, items])
            starts.append(starts[-1] + n + n_mixed + 1)
        rows, items = np.hstack(entries)
        flags, shape = np.ones(len(rows), dtype=bool), (starts[2], len(self.folds))
        return sparse.csr_array((flags, (rows, items)), shape=shape), starts[1]


def _row(matrix: Matrix, i: np.intp) -> np.ndarray:
    """Return a row of a CSR matrix as an array, far faster than indexing does."""
    entries = slice(matrix.indptr[i], matrix.indptr[i + 1])
    return np.bincount(matrix.indices[entries], matrix.data[entries], matrix.shape[1])

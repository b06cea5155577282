"""Exchanges between folds, until each count is its share rounded up or down.

Let D[f, g] be the miss of fold f on group g: its count, less its share of the group's
total. The search lowers sum W D^2. If row u goes from fold a to fold b, and row v comes
back, that sum falls by

    2 (u - v) . (W[a] D[a] - W[b] D[b])  -  (u - v)^2 . (W[a] + W[b]),

so one matrix product prices all exchanges between two shortlists. Each round raises the
weights of the pairs that are still off, most of all the empty ones. As in Lawson's
algorithm, that turns least squares toward the least worst miss. It also leads out of
local minima. The best round is kept. This is a heuristic: the problem is NP-hard.
"""

import numpy as np

from .._data.columns import renumber
from .._utils.typing import Floats, Ints, Matrix

SHORTLIST = 64
GROWTH = 1.5
GROWTH_IF_EMPTY = 3
PATIENCE = 20
MAX_ROUNDS = 300
ALPHA = 0.5
TINY = 1e-9


def swap(
    values: Matrix,
    folds: Ints,
    counts: Floats,
    shares: Floats,
    rng: np.random.Generator,
    *,
    resize: bool = False,
) -> Ints:
    """Return better folds for the rows of ``values``.

    ``counts`` is what each fold holds of each group, with any rows that may not move.
    With ``resize``, a row may also move with none in return.
    """
    squares = values.power(2)
    grain = np.maximum(squares.sum(axis=0), TINY) / np.maximum(values.sum(axis=0), TINY)
    holders = np.bincount(values.indices, minlength=values.shape[1])
    targets = np.outer(shares, counts.sum(axis=0))
    due = (targets >= 1 - TINY) | (holders >= len(shares))
    misses, weights = counts - targets, np.tile(grain**-2, (len(shares), 1))
    folds, best, least, since = folds.copy(), folds, None, 0
    for _ in range(MAX_ROUNDS):
        empty = due & (misses + targets < TINY) & (holders >= len(shares))
        off = empty | (np.abs(misses) > 1 - TINY)
        if not off.any():
            return folds
        sizes = np.abs(misses) / grain
        score = [empty.sum(), *np.sort(sizes[off].round(6))[::-1].tolist()]
        since += 1
        if least is None or score < least:
            best, least, since = folds.copy(), score, 0
        if since > PATIENCE:
            break
        weights[off] *= GROWTH
        weights[empty] *= GROWTH_IF_EMPTY
        for a in rng.permutation(np.flatnonzero(off.any(axis=1))):
            g = (weights[a] * misses[a] ** 2 * off[a]).argmax()
            want = -np.sign(misses[a, g]) * misses[:, g] + rng.random(len(shares))
            want[a] = -np.inf
            _exchange(values, squares, folds, misses, weights, a, want.argmax(), resize)
    return best


def _exchange(
    values: Matrix,
    squares: Matrix,
    folds: Ints,
    misses: Floats,
    weights: Floats,
    a: int,
    b: int,
    resize: bool,
) -> None:
    """Make the exchanges between two folds that pay, changing folds and misses."""
    slope = weights[a] * misses[a] - weights[b] * misses[b]
    curve = weights[a] + weights[b]
    pull, drag = 2 * (values @ slope), squares @ curve
    lists = []
    for fold, sign in (a, 1), (b, -1):
        rows = np.flatnonzero(folds == fold)
        loss = ALPHA * drag[rows] - sign * pull[rows]
        lists.append(rows[np.argsort(loss)[:SHORTLIST]])
    rows, cut = np.concatenate(lists), len(lists[0])
    picked = values[rows]
    groups, columns = renumber(picked.indices, values.shape[1])
    V = np.zeros((len(rows) + 1, len(groups)))
    V[np.repeat(np.arange(len(rows)), np.diff(picked.indptr)), columns] = picked.data
    slope, curve = slope[groups], curve[groups]
    out, back = np.arange(cut), np.arange(cut, len(rows))
    if resize:
        out, back = np.append(out, -1), np.append(back, -1)
    U, V = V[out], V[back]
    cost = (U**2 @ curve)[:, None] + V**2 @ curve - 2 * (U * curve) @ V.T
    floor = TINY * curve.min(initial=1)
    left = [np.count_nonzero(folds == a), np.count_nonzero(folds == b)]
    while True:
        if resize:
            if left[0] == 1:
                cost[:, -1] = np.inf
            if left[1] == 1:
                cost[-1] = np.inf
        gains = 2 * (U @ slope)[:, None] - 2 * (V @ slope) - cost
        i, j = divmod(gains.argmax(), len(back))
        moved = U[i] - V[j]
        if gains[i, j] <= floor or not moved.any():
            return
        slope -= curve * moved
        misses[a, groups] -= moved
        misses[b, groups] += moved
        if out[i] >= 0:
            folds[rows[out[i]]], cost[i] = b, np.inf
            left = [left[0] - 1, left[1] + 1]
        if back[j] >= 0:
            folds[rows[back[j]]], cost[:, j] = a, np.inf
            left = [left[0] + 1, left[1] - 1]

"""A tabu search for the right sizes, when the folds' items differ in length.

Each step prices all swaps among a shortlist of items. It makes one that sets a record,
or else the best one, even at a loss. The items that it moved then rest for some steps,
so that the search cannot simply go back. A record is the least squared error of the
sizes for some number of absences (of a group from a fold). The groups' deviations only
break ties. The search is a heuristic, and proves nothing optimal.

Source: F. Glover, "Tabu Search, Part I", ORSA Journal on Computing 1(3), 1989.
"""

import numpy as np
from scipy import sparse

from .._utils.typing import Floats, Ints, Mask, Matrix
from ._swaps import TINY, add_up, dense_rows, typical_values

SHORTLIST, MAX_REST = 20, 7
"""The items that a step draws from each of four sources, and the most steps of rest."""
CYCLE, PATIENCE, MAX_STEPS = 50, 300, 5000
"""Steps in a cycle of prices, without better sizes or absences, and in all."""
TIE = 0.1
"""The most that the groups' deviations add to a cost. A row of size adds far more."""
LEEWAY, FEW_ABSENCES = 0.05, 10
"""To avoid absences, the largest error of a size may grow by this part of the smallest
fold. But not if more than a few remain, since a fold is then too small for them all."""


def fit_sizes(
    values: Matrix,
    folds: Ints,
    targets: Floats,
    rng: np.random.Generator,
    tolerance: float = 0,
    spread: bool = False,
) -> Ints:
    """Return folds whose sizes, the last group, are within tolerance or else near.

    With ``spread``, every group should also reach as many folds as it has items for.
    """
    (n, n_groups), n_folds = values.shape, len(targets)
    counts = add_up(values, np.arange(n), folds, n_folds).toarray()
    scale, holders = typical_values(values, np.ones(n, dtype=int)), values.tocsc()
    reach = np.minimum(np.diff(holders.indptr), n_folds) * spread
    # Each fold gets a blank item. To swap an item for it is to move that item there.
    values = sparse.vstack([values, sparse.csr_array((n_folds, n_groups))], "csr")
    folds, rests = np.append(folds, range(n_folds)), np.zeros(n + n_folds)
    lengths = values[:, [-1]].toarray().ravel()
    to_beat = np.full(reach.sum() + 1, np.inf)  # for each number of absences
    records, deadline = {}, PATIENCE
    for step in range(MAX_STEPS):
        deviations, lacking = counts - targets, reach - (counts > TINY).sum(axis=0)
        errors, n_absent = deviations[:, -1], lacking.clip(0).sum()
        size = _squared(errors, tolerance).sum()
        imbalance = np.sum((deviations / scale) ** 2)
        if (cost := _cost(size, imbalance)) < to_beat[n_absent]:
            deadline = step + PATIENCE if cost < to_beat[n_absent] - TIE else deadline
            to_beat[n_absent:] = to_beat[n_absent:].clip(max=cost - 1e-12 * (1 + cost))
            records[n_absent] = cost, np.abs(errors).max(), folds[:n].copy()
        is_met = not n_absent and np.abs(errors).max() < (tolerance or 1 - TINY)
        if step == deadline or not n or (is_met and not step):
            break
        items = _shortlist(folds, errors, (counts < TINY) & (lacking > 0), holders, rng)
        (rows, groups), at = dense_rows(values, items), folds[items]
        # Entry [i, j] is the state of the fold of item i, if item j takes its place.
        left, scaled = counts[:, groups][at] - rows, rows / scale[groups]
        short = (left - targets[:, groups][at]) / scale[groups]
        sizes = _squared(errors[at, None] - rows[:, -1:] + rows[:, -1], tolerance)
        absences = spread * 1.0 * (left < TINY) @ (rows == 0).T
        imbalances = 2 * short @ scaled.T + (scaled**2).sum(axis=1)
        # The diagonal is the present state, and a swap changes two folds.
        changes = np.array([sizes, absences, imbalances])
        changes -= changes.diagonal(axis1=1, axis2=2)[..., None]
        changes = changes + changes.mT
        empties = left[:, -1:] + rows[:, -1] < TINY
        is_idle = (at[:, None] == at) | (np.abs(changes) < TINY).all(axis=0)
        changes[0, is_idle | empties | empties.T] = np.inf
        costs = _cost(size + changes[0], imbalance + changes[2])
        is_record = costs < to_beat.take(n_absent + changes[1].astype(int), mode="clip")
        if is_record.any():
            costs[~is_record] = np.inf
        else:
            # The price of an absence keeps falling from a few items' length to nothing.
            price = (10 * scale[-1] ** 2) ** (1 - 1.2 * (step % CYCLE) / CYCLE)
            costs = changes[0] + price * _cost(changes[1], changes[2])
            if not is_met and step // CYCLE % 2:  # leave the plateau of equal swaps
                costs[(np.abs(changes[:2]) < TINY).all(axis=0)] = np.inf
            costs[rests[items] > step] = costs[:, rests[items] > step] = np.inf
        pair = np.array(divmod(costs.argmin(), len(items)))
        if costs.min() == np.inf:
            continue
        counts[np.ix_(at[pair], groups)] += rows[pair[::-1]] - rows[pair]
        folds[items[pair]], folds[n:] = at[pair[::-1]], range(n_folds)
        for item in items[pair][items[pair] < n]:
            # Items of the same length rest too, or they would undo a change of size.
            alike = (folds == folds[item]) & (lengths == lengths[item])
            resting = alike if np.ptp(lengths[items[pair]]) else item
            rests[resting] = step + rng.uniform(1, min(MAX_REST, n / 3 + 2))
    nearest = min(records, key=lambda n_absent: records[n_absent][0])
    limit = records[nearest][1] + LEEWAY * targets[:, -1].min() + TINY
    within = [k for k in records if k <= FEW_ABSENCES and records[k][1] <= limit]
    return records[min([nearest, *within])][2]


def _squared(errors: Floats, tolerance: float) -> Floats:
    """Return the square of the amount by which each error exceeds the tolerance."""
    return np.maximum(np.abs(errors) - tolerance, 0) ** 2


def _cost(error: Floats, imbalance: Floats) -> Floats:
    """Return an error of sizes or absences, with the imbalance to break ties."""
    return error + TIE * imbalance / (1 + np.abs(imbalance))


def _shortlist(
    folds: Ints, errors: Floats, absent: Mask, holders: Matrix, rng: np.random.Generator
) -> Ints:
    """Draw items from a fold in need, its opposite, a group that it lacks, and all."""
    if len(folds) <= 4 * SHORTLIST:
        return np.arange(len(folds))
    needs = np.abs(errors) if rng.random() < 0.5 else absent.any(axis=1)
    a = ((needs + TINY) * rng.random(len(errors))).argmax()
    b = ((np.abs(errors - errors[a]) + 0.5) * rng.random(len(errors))).argmax()
    g = (absent[a] + rng.random(absent.shape[1])).argmax()
    members = holders.indices[holders.indptr[g] : holders.indptr[g + 1]]
    drawn = [len(folds) - len(errors) + np.array([a, b])]  # their blanks
    for source in np.flatnonzero(folds == a), np.flatnonzero(folds == b), members:
        drawn.append(rng.choice(source, min(len(source), SHORTLIST), replace=False))
    return np.union1d(np.concatenate(drawn), rng.integers(len(folds), size=SHORTLIST))

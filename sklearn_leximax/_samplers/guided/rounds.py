"""Growing the subset, a batch at a time.

Most rows that a small model gets wrong are noise, and adding them teaches it nothing.
The useful ones are those that the reference model predicts correctly. So the subset
starts with such rows from every group. Each round then trains the subset model, and
adds a batch that merges two lists:

- For the worst groups: each group queues its rows by their gains, and the group whose
  utility is lowest is served first. A row is expected to raise that utility by a fixed
  step, so that the next worst group soon gets its turn. This is leximax by water
  filling, on a linear guess of the utilities.
- For all rows: the correctly predicted rows that have a gain, whatever their group,
  and then any others. Epsilon moves rows from the first list to this one.

Choosing rows that a reference model gets right and the current model does not follows
S. Mindermann et al., "Prioritized Training on Points that are Learnable, Worth
Learning, and Not Yet Learnt", ICML, 2022. Serving the group that does worst follows
J. Abernethy et al., "Active Sampling for Min-Max Fairness", ICML, 2022.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._steps.rules import Rules, Selection
from ..._utils.typing import Floats, Ints, Mask, Matrix
from ..._utils.warn import warn
from .groups import Groups, Scores
from .guide import Guide

_LARGEST_START = 0.1
"""The start takes at most this share of the candidates. A larger one would use up the
rows of small groups before any subset model has a say."""
_STEP = 5
"""A row is expected to raise its groups' utilities by this over the subset's size."""
_WATER_LEVEL = 0.3
"""Once k is this share of the candidates, only groups below the mean utility are
served, and with a larger k ever fewer. The worst groups will then run out of rows, and
could no longer make up for what the others were given."""
_HOPELESS_SHARE = 1 / 3
"""The share of the mispredicted rows, the furthest from right, that no group asks for.
One such row can move a linear model further than many others move it back."""
_PURITY = 10
"""A row's place in a queue is divided by its membership to this power. It is high, so
that a unit with more of the group's rows nearly always goes first."""
_NOTABLE_LOSS, _LARGE_SUBSET = 0.02, 0.25
"""The sampler warns if the worst group has lost so much, beyond its noise, in a subset
that holds this share of the candidates. In a smaller one, a loss is bad luck."""


def grow(
    guide: Guide,
    groups: Groups,
    rules: Rules,
    reference: Floats,
    k: int,
    epsilon: float,
    n_rounds: int,
    rng: np.random.Generator,
) -> Iterator[tuple[Ints, Scores]]:
    """Yield the subset's rows and its model's scores, at the start and each round."""
    task, selection, n = guide.task, Selection(rules), len(reference)
    margins, scale = task.margins(reference), task.scale(reference)
    correct, offered = _sort_out(margins, task.classes)
    members = _memberships(groups.values, rules.units)
    # A unit brings rows that nobody asked for, which do the work of the second list.
    fair_share = task.fair_share if rules.units is None else min(2 * task.fair_share, 1)

    def ranked(keys: Floats) -> Ints:
        """Order the free rows: correct ones by key, then the others by their margin."""
        order = np.lexsort((-np.where(correct, keys, margins), ~correct))
        return order[selection.free()[order]]

    # At the start a group's height is its number of rows, with ties broken at random.
    anyone = ranked(rng.random(n))
    heights = groups.values[rules.already].sum(axis=0) + rng.random(members.shape[1])
    fair = _fill(members, anyone[correct[anyone]], heights)
    order = _merge(fair, anyone, 1 - epsilon)

    peak = -np.inf, 0  # the best utility of the worst group so far, and at what size
    start = min(task.start_share * k, _LARGEST_START * n) if n_rounds else k
    for size in np.unique(np.ceil(np.linspace(start, k, n_rounds + 1)).astype(int)):
        selection.add(order, size - len(selection.rows))
        rows = selection.complete(k, order) if size == k else selection.rows
        if not len(rows):  # no unit is short enough yet
            continue
        chosen = np.isin(np.arange(n), np.append(rows, rules.already))
        scores = guide.decision_scores(np.flatnonzero(chosen))
        utilities = task.utilities(scores, groups.weights, chosen)
        yield rows, groups.score(utilities, correct, chosen)

        means = groups.means @ utilities / scale
        levels = means - groups.penalties
        peak = max(peak, (levels.min(), len(rows)))
        heights = (levels - levels.min()) * chosen.sum() / _STEP
        top = heights.mean() * _WATER_LEVEL * n / k
        gains = task.gains(scores, reference, rng.random(n))
        useful = ranked(gains)
        fair = _fill(members, useful[offered[useful]], heights, top)
        anyone = ranked(np.where(gains > 0, gains, -rng.random(n)))
        order = _merge(fair, anyone, fair_share * (1 - epsilon))

    # The peak has its penalty and the means have none, which allows for their noise.
    if peak[0] - means.min() > _NOTABLE_LOSS and k > _LARGE_SUBSET * n:
        warn(
            f"k={k} leaves too little choice: the worst group does less well than with "
            f"the first {peak[1]} rows. Lower k, or enlarge the pool."
        )


def _sort_out(margins: Floats, classes: Ints) -> tuple[Mask, Mask]:
    """Mark the correctly predicted rows, and all rows that a group may ask for.

    The best row of a class always counts as correct, so that no class is left out.
    """
    best = np.full(classes.max() + 1, -np.inf)
    np.maximum.at(best, classes, margins)
    correct = margins >= np.minimum(best[classes], 0)
    if correct.all():
        return correct, correct
    return correct, correct | (
        margins > np.quantile(margins[~correct], _HOPELESS_SHARE)
    )


def _memberships(values: Matrix, units: Ints | None) -> Matrix:
    """Return how much of what comes with each row belongs to each of its groups."""
    if units is None:
        return values
    own = np.unique(units, return_inverse=True)[1]
    flags = sparse.csr_array((np.ones(len(own)), (own, np.arange(len(own)))))
    means = sparse.csr_array(flags @ values / np.bincount(own)[:, None])
    return means[own] * (values > 0)


def _fill(members: Matrix, order: Ints, heights: Floats, top: float = np.inf) -> Ints:
    """Return rows in the order in which water filling takes them, up to ``top``.

    Each group queues its members in this ``order``, and each row raises its group by
    one. So the row in place r of group g is taken when the water is at heights[g] + r.
    A row that belongs to the group only in part moves back in its queue.
    """
    queues = sparse.csc_array(members[order])
    lengths = np.diff(queues.indptr)
    owners = np.repeat(np.arange(len(heights)), lengths)
    places = np.log1p(queues.indices) - _PURITY * np.log(queues.data)
    rows = queues.indices[np.lexsort((places, owners))]
    starts = np.repeat(queues.indptr[:-1] - heights, lengths)
    taken_at = np.full(len(order), np.inf)
    np.minimum.at(taken_at, rows, np.arange(queues.nnz) - starts)
    return order[np.argsort(taken_at, kind="stable")[: np.sum(taken_at < top)]]


def _merge(first: Ints, second: Ints, share: float) -> Ints:
    """Interleave two lists, so that the first has this share of any head of them."""
    if not share:
        return second
    turns = np.arange(len(first)) * (1 - share), (1 + np.arange(len(second))) * share
    return np.append(first, second)[np.argsort(np.concatenate(turns), kind="stable")]

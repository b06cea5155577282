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
from ..._utils.typing import Floats, Ints, Matrix
from ..._utils.warn import warn
from .groups import Groups, Scores
from .guide import Guide

_LARGEST_START = 0.1
"""The share of the candidates that may be chosen before any subset model has a say."""
_STEP = 5
"""A row is expected to raise its groups' utilities by this over the subset's size."""
_WATER_LEVEL = 0.5
"""Groups are served up to this point between the worst utility and the mean. Serving
the others too would undo the help once the worst groups have run out of rows."""
_HOPELESS_SHARE = 1 / 3
"""The share of the mispredicted rows, the furthest from right, that no group asks for.
One such row can move a linear model further than many others move it back."""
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
    # A class that is never predicted still has to be shown, by its best row.
    best = np.full(task.classes.max() + 1, -np.inf)
    np.maximum.at(best, task.classes, margins)
    correct = margins >= np.minimum(best[task.classes], 0)
    offered = correct.copy()
    if not correct.all():
        offered |= margins > np.quantile(margins[~correct], _HOPELESS_SHARE)

    def ranked(keys: Floats) -> Ints:
        """Order the free rows: correct ones by key, then the others by their margin."""
        order = np.lexsort((-np.where(correct, keys, margins), ~correct))
        return order[selection.free()[order]]

    # Where values are fractions, a row queues with that probability.
    members = sparse.csr_array(groups.values, copy=True)
    largest = members.max(axis=0).toarray()[members.indices]
    members.data = 1.0 * (members.data > largest * rng.random(members.nnz))
    members.eliminate_zeros()

    anyone = ranked(rng.random(n))
    counts = members[rules.already].sum(axis=0) + rng.random(members.shape[1])
    order = _merge(
        _serve(members, anyone[correct[anyone]], counts), anyone, 1 - epsilon
    )
    peak = -np.inf, 0  # the best utility of the worst group so far, and at what size
    for size in _sizes(k, n, n_rounds):
        selection.add(order, size - len(selection.rows))
        if size == k:
            selection.complete(k, order)
        elif not len(selection.rows):  # no unit is short enough yet
            continue
        rows, chosen = selection.rows, np.zeros(n, dtype=bool)
        chosen[rows] = chosen[rules.already] = True
        scores = guide.decision_scores(np.flatnonzero(chosen))
        utilities = task.utilities(scores, groups.weights, chosen)
        yield rows, groups.score(utilities, correct, chosen)

        levels = groups.means @ utilities / scale - groups.penalties
        peak = max(peak, (levels.min(), len(rows)))
        # Without its penalty a small group's utility is higher by about its noise.
        loss = peak[0] - (levels + groups.penalties).min()
        if size == k and loss > _NOTABLE_LOSS and chosen.mean() > _LARGE_SUBSET:
            warn(
                f"k={k} leaves too little choice: the worst group does less well "
                f"than with the first {peak[1]} rows. Lower k, or enlarge the pool."
            )
        heights = (levels - levels.min()) * chosen.sum() / _STEP
        gains = task.gains(scores, reference, rng.random(n))
        useful = ranked(gains)
        fair = _serve(
            members, useful[offered[useful]], heights, _WATER_LEVEL * heights.mean()
        )
        anyone = ranked(np.where(gains > 0, gains, -rng.random(n)))
        order = _merge(fair, anyone, task.fair_share * (1 - epsilon))


def _sizes(k: int, n: int, n_rounds: int) -> Ints:
    """Return the size of the subset at the start and after each round."""
    start = min(k - k // 2, int(_LARGEST_START * n) + 1) if n_rounds else k
    return np.unique(np.ceil(np.linspace(start, k, n_rounds + 1)).astype(np.intp))


def _serve(members: Matrix, order: Ints, heights: Floats, top: float = np.inf) -> Ints:
    """Return rows in the order in which water filling takes them, up to ``top``.

    Each group queues its members in this ``order``, and each row raises its group by
    one. So the row in place r of group g is taken when the water is at heights[g] + r.
    """
    queues = sparse.csc_array(members[order])
    queues.sort_indices()
    starts = np.repeat(queues.indptr[:-1] - heights, np.diff(queues.indptr))
    taken_at = np.full(len(order), np.inf)
    np.minimum.at(taken_at, queues.indices, np.arange(queues.nnz) - starts)
    return order[np.argsort(taken_at, kind="stable")[: np.sum(taken_at < top)]]


def _merge(first: Ints, second: Ints, share: float) -> Ints:
    """Interleave two lists, so that the first has this share of any head of them."""
    if not share:
        return second
    turns = np.arange(len(first)) * (1 - share), (1 + np.arange(len(second))) * share
    return np.append(first, second)[np.argsort(np.concatenate(turns), kind="stable")]

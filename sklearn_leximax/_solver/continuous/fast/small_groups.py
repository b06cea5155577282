"""Groups so small that leximax takes all of their rows, found without an LP each.

Let T[j] be the utility of group j if it had all of its rows. For a level t, give each
row the marginal ``min(1, t / T[j])``, where j has the least T of the groups that the
row serves. That lifts every group to at least ``min(t, T[j])``. If it takes at most k
rows, then leximax lifts every group that far too. So each group with T[j] <= t gets all
of its rows, and those rows are decided before the first LP.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

from ...._utils.typing import Floats, Ints, Mask
from ...policy import Policy
from ...pool import Block, add
from ..face import Face
from ..oracle import ranks
from ..series import Context
from ..summary import Summary, summarise


def without_small_groups(summary: Summary, baseline: Floats, context: Context) -> Face:
    """Return the face on which the small groups have all of their rows."""
    small = _small_groups(summary, baseline)
    if not small.any() or context.careful:
        return summary.face(baseline, context, Policy())
    duals = np.append(small, 0.0)  # a row scores above 0 if it serves a small group
    taken = summary.pool.map_reduce(partial(_served_totals, duals=duals), add)
    rest = summarise(
        summary.pool.narrow(partial(_unserved, duals=duals)), summary.k - taken[-1]
    )
    return rest.face(
        baseline + taken[:-1], context, Policy().with_threshold(duals, 0.0)
    )


def _unserved(block: Block, duals: Floats) -> Mask:
    """Return the rows that serve none of the groups that the duals weigh."""
    return block.scores(duals) == 0


def _served_totals(block: Block, duals: Floats) -> Floats:
    return block.totals(~_unserved(block, duals))


def _small_groups(summary: Summary, baseline: Floats) -> Mask:
    """Return groups that get all of their rows; maybe not every such group."""
    served, sample = summary.totals[:-1] > 0, summary.sample
    sizes = sample.counts @ (sample.values > 0)
    # A small group has at most k rows. The factor allows for the sample's error.
    if not (sizes[served] <= 2 * summary.k).any():
        return np.zeros_like(served)
    fulls = baseline + summary.totals[:-1]
    places = ranks(fulls)
    rows = summary.pool.map_reduce(partial(_count_by_poorest, places=places), add)[:-1]
    levels = np.sort(fulls)
    # The rows of each group at or below a level are all taken, and the rest in part.
    with np.errstate(over="ignore", invalid="ignore"):
        rates = np.divide(rows, levels, out=np.zeros(len(rows)), where=rows > 0)
        partly = np.append(np.cumsum(rates[:0:-1])[::-1], 0.0)
        affordable = np.cumsum(rows) + levels * partly <= summary.k
    return served & (fulls <= levels[affordable].max(initial=0))


def _count_by_poorest(block: Block, places: Ints) -> Floats:
    """Count the rows by the rank of the poorest group that each serves; m for none."""
    m = len(places)
    if sp.issparse(block.values):
        values = block.values
        first = np.full(len(block), m)
        rows = np.repeat(np.arange(len(block)), np.diff(values.indptr))
        np.minimum.at(first, rows, np.where(values.data > 0, places[values.indices], m))
    else:
        serves = (block.values > 0)[:, np.argsort(places)]
        first = serves.argmax(axis=1)
        first[~serves[np.arange(len(block)), first]] = m
    return np.bincount(first, block.counts, m + 1).astype(np.float64)

"""Groups so small that leximax takes all of their rows, found without an LP each.

Let T[j] be what group j would have with all of its rows. Giving each row the marginal
``min(1, t / T[j])``, for the j of least T that it serves, lifts every group to
``min(t, T[j])``. If that costs at most k rows, no group with T[j] <= t can do better or
needs to do worse.
"""

from functools import partial

import numpy as np
import scipy.sparse as sp

from ..._utils.typing import Floats, Ints, Mask
from ..policy import Policy
from ..pool import Block, add
from .face import Face
from .oracle import ranks
from .series import Context
from .summary import Summary, summarise


def without_small_groups(summary: Summary, baseline: Floats, context: Context) -> Face:
    """Return the face on which the small groups have all of their rows."""
    small = _small_groups(summary, baseline)
    if not small.any() or context.careful:
        return summary.face(baseline, context, Policy())
    duals = np.append(small, 0.0)
    taken = summary.pool.map_reduce(partial(_served_totals, duals=duals), add)
    rest = summarise(
        summary.pool.narrow(partial(_unserved, duals=duals)), summary.k - taken[-1]
    )
    return rest.face(
        baseline + taken[:-1], context, Policy().with_threshold(duals, 0.0)
    )


def _unserved(block: Block, duals: Floats) -> Mask:
    return block.scores(duals) == 0


def _served_totals(block: Block, duals: Floats) -> Floats:
    return block.totals(~_unserved(block, duals))


def _small_groups(summary: Summary, baseline: Floats) -> Mask:
    """Return groups that get all of their rows; maybe not every such group."""
    served, sample = summary.totals[:-1] > 0, summary.sample
    sizes = sample.counts @ (sample.values > 0)
    if not (sizes[served] <= 2 * summary.k).any():  # a pass would be in vain
        return np.zeros_like(served)
    wholes = baseline + summary.totals[:-1]
    places = ranks(wholes)
    rows = summary.pool.map_reduce(partial(_count_by_poorest, places=places), add)[:-1]
    levels = np.sort(wholes)
    # The rows of each group at or below a level are taken whole, and the rest in part.
    with np.errstate(over="ignore", invalid="ignore"):
        rates = np.divide(rows, levels, out=np.zeros(len(rows)), where=rows > 0)
        partly = np.append(np.cumsum(rates[:0:-1])[::-1], 0.0)
        affordable = np.cumsum(rows) + levels * partly <= summary.k
    return served & (wholes <= levels[affordable].max(initial=0))


def _count_by_poorest(block: Block, places: Ints) -> Floats:
    """Count the rows by the first place among the groups they serve; m for none."""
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

"""Utilities that a random draw reaches with a stated probability.

Only rows with a fractional marginal make a group's utility random. Each bound below
(Hoeffding, 1963; Bennett, 1962; Chernoff, 1952)
follows from the moment generating function of an independent draw, and so holds too for
a negatively correlated one, such as Srinivasan's. They need four numbers a group, its
*dispersion*, which can be gathered block by block. Over the fractional rows, with
values v and marginals x, these are:

- the root of ``sum(v**2)``, for Hoeffding's bound;
- the standard deviation, the root of ``sum(v**2 * x * (1 - x))``, for Bennett's;
- the largest v, for Chernoff's;
- the largest ``v * x``, the most that one row can fall short, for Bennett's.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.special import rel_entr, xlog1py

from ..._utils.typing import Floats, Matrix

_BLOCK_CELLS = 2**17
"""How many values are converted to float64 at a time, to stay in the cache."""


def dispersion_of(
    values: Matrix, marginals: Floats, counts: Floats | None = None
) -> Floats:
    """Return the dispersion of a block of rows, of shape (4, n_groups).

    Row i stands for ``counts[i]`` equal rows, each with the marginal ``marginals[i]``.
    """
    fractional = (marginals > 0) & (marginals < 1)
    rows = np.flatnonzero(fractional if counts is None else fractional & (counts > 0))
    step = _BLOCK_CELLS * len(marginals) // max(values.size, 1) + 1
    dispersions = [np.zeros((4, values.shape[1]))]
    for start in range(0, len(rows), step):
        block = rows[start : start + step]
        copies = np.ones(len(block)) if counts is None else counts[block]
        dispersions.append(
            _dispersion_of_fractional(values[block], marginals[block], copies)
        )
    return combine_dispersions(dispersions)


def _dispersion_of_fractional(values: Matrix, x: Floats, copies: Floats) -> Floats:
    """Return the four numbers. Each column is scaled first, so no square overflows."""
    weights = np.array([copies, copies * x * (1 - x)])
    if sparse.issparse(values):
        values = sparse.csr_array(values, dtype=np.float64)
        largest = values.max(axis=0).toarray().ravel()
        steepest = (values * x[:, None]).max(axis=0).toarray().ravel()
        squares = (values * (1 / np.where(largest > 0, largest, 1))).power(2)
    else:
        values = np.array(values, dtype=np.float64, order="F")
        largest, steepest = values.max(axis=0), (values * x[:, None]).max(axis=0)
        squares = (values / np.where(largest > 0, largest, 1)) ** 2
    return np.vstack([largest * np.sqrt(weights @ squares), largest, steepest])


def combine_dispersions(dispersions: Sequence[Floats]) -> Floats:
    """Return the dispersion of several blocks of rows together."""
    stacked = np.array(dispersions)
    return np.vstack([np.hypot.reduce(stacked[:, :2]), stacked[:, 2:].max(axis=0)])


def lower_bounds(
    utilities: Floats, certain: Floats, dispersion: Floats, confidence: float
) -> Floats:
    """Return a utility for each group that a draw reaches with this probability.

    ``certain`` is the part of ``utilities`` that no draw can lose: the baseline and the
    rows with marginal 1. The probability holds for each group, not for all at once.
    """
    if confidence >= 1:
        return np.minimum(certain, utilities)
    random = (dispersion > 0).all(axis=0)
    reach, deviation, largest, steepest = dispersion[:, random]
    at_stake = np.maximum(utilities - certain, 0)[random]

    def exponent(loss: Floats) -> Floats:
        """Return -log of the best bound on the chance of losing more than ``loss``."""
        hoeffding = 2 * (loss / reach) ** 2
        chernoff = (rel_entr(at_stake - loss, at_stake) + loss) / largest
        ratio = (loss / deviation) * (steepest / deviation)
        bennett = (deviation / steepest) ** 2 * (xlog1py(1 + ratio, ratio) - ratio)
        return np.fmax.reduce([hoeffding, chernoff, bennett])

    losses = np.maximum(utilities - certain, 0)
    with np.errstate(over="ignore", invalid="ignore"):  # marginals such as 1e-300
        losses[random] = _least_loss(exponent, -np.log1p(-confidence), at_stake)
    return np.maximum(utilities - losses, np.minimum(certain, utilities))


def _least_loss(
    exponent: Callable[[Floats], Floats], needed: float, most: Floats
) -> Floats:
    """Bisect for where an increasing exponent reaches ``needed``, or else ``most``."""
    low, high = np.zeros_like(most), most
    for _ in range(60):  # more halvings than a float has bits
        middle = (low + high) / 2
        enough = exponent(middle) >= needed
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high

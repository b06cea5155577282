"""Leximax under caps, by a first-order method whose rounds take linear time.

Unit i has the size s[i] and is worth V[i] to the groups. The problem is

    leximax  u = baseline + x @ V
    subject to   x @ loads <= room,   x @ s = k,   0 <= x <= 1.

With a cap for each of 100,000 patients, this is too large for an LP solver. So each
group gets a weight, each cap gets a multiplier, and every round takes three steps:

1. A unit's *gain* is V[i] @ weights, and its *price* is loads[i] @ multipliers. Its
   odds x / (1 - x) are multiplied by gain / price.
2. The multiplier of an overfull cap rises, and that of a cap with room falls.
3. The weight of each group falls by how much better off it is than the poorest.

Where nothing moves any more, the LP's optimality conditions hold. This is the
primal-dual method of Chambolle and Pock, taken on logarithms so that the scale of the
values does not matter. It has no proof of convergence in that form, and its x keeps the
caps only nearly. The caller makes it feasible, and measures what it is worth.

A. Chambolle and T. Pock, "A first-order primal-dual algorithm for convex problems with
applications to imaging", Journal of Mathematical Imaging and Vision 40, 2011.
"""

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from .._data.matrices import as_dense
from .._utils.typing import Floats, Ints, Mask, Matrix
from .problem import Problem

# The step of the weights and multipliers. That of the odds is 1, and the method is
# stable while the product of the two is about a half.
_STEP = 0.6
# Log-odds stay within this of even odds above, and of the average unit's below, so that
# a unit can still come back in a few rounds.
_SUREST = 8.0
# For the same reason, no multiplier falls below this share of its units' gains.
_LEAST_SHARE = 0.01
# Leximax would put each level's weights infinitely far below those of the level before.
# This much, as a logarithm, keeps the order, and leaves later levels a say.
_WIDEST_RATIO = 2.5
# A group that is better off than the next poorer one by more than this, as a logarithm,
# loses weight no faster. Otherwise the multipliers could not follow.
_WIDEST_LEAD = 0.3
# Where k is out of reach, the reward for size alone would grow without end.
_MOST_BONUS = 1e3


class PrimalDual:
    """The state of the method. Unit i is worth ``sizes[i] * values[strata[i]]``.

    Each column of ``loads`` must have an entry, and ``start`` is a first guess at x.
    After a run, ``preference`` has a factor for each stratum: how far its gains have
    moved the odds of its units from that guess, against units that pay the same prices.
    """

    def __init__(
        self,
        values: Matrix,
        strata: Ints,
        sizes: Floats,
        loads: Matrix,
        room: Floats,
        problem: Problem,
        start: Floats,
    ) -> None:
        # A group that no unit serves cannot be helped, and would have no logarithm.
        served = np.bincount(strata, minlength=values.shape[0]) @ values > 0
        self._values, self._baseline = values[:, served], problem.baseline[served]
        self._strata, self._sizes = strata, sizes
        # A weight is stored for the group's largest value, so that weights compare.
        self._largest = as_dense(self._values.max(axis=0)).ravel()
        # The total size is one more cap. `_bonus` is the multiplier of its lower bound.
        self._loads = sparse.hstack([loads, sizes[:, None]], format="csr", dtype=float)
        self._room = np.append(room, problem.k)
        self._n_members = self._loads.sign().sum(axis=0)

        mean = np.average(start, weights=sizes)
        x = 0.8 * start + 0.1 * mean  # well inside (0, 1)
        self._log_odds, self._out = logit(x), np.log(mean) - _SUREST
        self._lowest, self._highest = np.array([self._out]), np.array([_SUREST])
        self._log_weights = _centred(np.log(self._largest / self._utilities(x)))
        self._bonus = _LEAST_SHARE * np.exp(self._log_weights.min())
        # At first, a unit's caps share its gain equally.
        gains = (x * sizes * self._worth()[strata]) @ self._loads.sign()
        gains *= len(x) / self._loads.nnz
        self._multipliers = gains / (x @ self._loads)
        self._excess, self._lead = 0 * self._room, 0 * self._baseline
        self._earned = np.zeros(values.shape[0])  # by each stratum, in log-odds

    def run(self, n_rounds: int) -> Floats:
        """Take more rounds, and return their mean x, in which oscillations cancel."""
        total, earned = np.zeros(len(self._log_odds)), 0 * self._earned
        for _ in range(n_rounds):
            worth = self._worth()
            gains = self._sizes * worth[self._strata]
            self._earned += np.log(worth)
            self._log_odds += np.log(gains / (self._loads @ self._multipliers))
            x = expit(self._log_odds.clip(self._lowest, self._highest, self._log_odds))
            self._update_multipliers(x, gains)
            self._update_weights(x)
            total += x
            earned += self._earned
        self.preference = np.exp(-_close_up(-earned / n_rounds, _SUREST).clip(0, 500))
        return total / n_rounds

    def fix(self, inside: Mask, outside: Mask) -> None:
        """Hold some units at 1 and others at 0, and leave the rest free."""
        self._lowest = np.where(inside, _SUREST, self._out)
        self._highest = np.where(outside, self._out, _SUREST)

    def _worth(self) -> Floats:
        """Return each stratum's gain for a size of 1."""
        return self._values @ (np.exp(self._log_weights) / self._largest) + self._bonus

    def _utilities(self, x: Floats) -> Floats:
        taken = np.bincount(self._strata, x * self._sizes, self._values.shape[0])
        return self._baseline + taken @ self._values

    def _update_multipliers(self, x: Floats, gains: Floats) -> None:
        excess = np.log(x @ self._loads / self._room).clip(-1, 1)
        # Looking one round ahead, as here and for the weights, damps the oscillation.
        change, self._excess = np.exp(_STEP * (2 * excess - self._excess)), excess
        # The harmonic mean, so that a cap with room shuts out none of its units.
        least = _LEAST_SHARE * self._n_members / ((1 / gains) @ self._loads)
        self._multipliers = np.maximum(self._multipliers * change, least)
        least = _LEAST_SHARE * np.exp(self._log_weights.min())
        self._bonus = np.clip(self._bonus / change[-1], least, _MOST_BONUS)

    def _update_weights(self, x: Floats) -> None:
        lead = np.log1p(_close_up(np.log(self._utilities(x)), _WIDEST_LEAD))
        log_weights = self._log_weights - _STEP * (2 * lead - self._lead)
        self._log_weights = _centred(_close_up(log_weights, _WIDEST_RATIO))
        self._lead = lead


def _centred(log_weights: Floats) -> Floats:
    """Bring the median weight to 1, and keep the others far from overflow.

    Only the weights' ratios matter. Holding the median keeps most gains steady, so that
    the multipliers need not chase them.
    """
    return (log_weights - np.median(log_weights)).clip(-100, 100)


def _close_up(numbers: Floats, widest: float) -> Floats:
    """Return how far above the least each number is, if no step exceeds ``widest``."""
    order, heights = np.argsort(numbers), np.zeros(len(numbers))
    heights[order[1:]] = np.cumsum(np.minimum(np.diff(numbers[order]), widest))
    return heights

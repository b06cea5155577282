"""Srinivasan's dependent rounding, known in survey sampling as the pivotal method.

Two rows with fractional marginals a and b meet, and one passes probability to the other
until either is 0 or 1. If a + b < 1, they become (a + b, 0) with probability a / (a +
b), and otherwise (0, a + b). If not, they become (1, a + b - 1) with probability (1 -
b) / (2 - a - b), and otherwise the reverse. This keeps the sum and both expectations.
The row that is still fractional, the *survivor*, meets the next.

Sources: A. Srinivasan, "Distributions on level-sets with applications to approximation
algorithms", FOCS 2001. J.-C. Deville and Y. Tillé, "Unequal probability sampling
without replacement through a splitting method", Biometrika 85(1), 1998.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._utils.random import as_generator
from .._utils.typing import Floats, Ints, Seed
from ._checks import check_marginals, is_integer
from ._equal_rows import any_shared, choose_within, compact, expected_counts

# Up to this many rows, a full shuffle takes well under a millisecond.
_LONGEST_SHUFFLE = 2**14


class Pairing(NamedTuple):
    """What is left when no two fractional rows remain."""

    chosen: Ints
    """The positions of the rows that reached 1."""
    survivor: int
    """The position of the row that is still fractional, or -1."""
    remainder: float
    """The survivor's probability: the fractional part of the sum."""

    def rows(self, *, with_survivor: bool) -> Ints:
        """Return the positions drawn, sorted if ``chosen`` is."""
        if not with_survivor:
            return self.chosen
        place = np.searchsorted(self.chosen, self.survivor)
        return np.insert(self.chosen, place, self.survivor)

    def rounded(self) -> Ints:
        """Return the positions drawn, when the remainder is only float error."""
        return self.rows(with_survivor=self.remainder > 0.5)


def srinivasan(p: ArrayLike, *, random_state: Seed = None) -> Ints:
    """Draw exactly ``sum(p)`` rows, each with its own probability.

    Inclusions are negatively correlated, so sums over the draw obey the Chernoff bounds
    of an independent draw. The order of the rows plays no part.

    Parameters
    ----------
    p : array-like of shape (n_rows,)
        The probability of drawing each row, from 0 to 1. A sum within a relative 1e-6
        of an integer counts as that number. Any other sum gives its floor or its
        ceiling.
    random_state : int, RandomState, Generator or None, default=None
        Pass an int for the same draw on every call.

    Returns
    -------
    rows : ndarray of shape (n_drawn,)
        The positions of the rows drawn, in increasing order.

    References
    ----------
    A. Srinivasan, "Distributions on level-sets with applications to approximation
    algorithms", FOCS 2001.

    Examples
    --------
    >>> from sklearn_leximax.rounding import srinivasan
    >>> len(srinivasan([0.5, 0.5, 0.25, 0.75]))
    2
    """
    marginals, rng = check_marginals(p), as_generator(random_state)
    pairing = pair_off(marginals, rng)
    if is_integer(len(pairing.chosen) + pairing.remainder):
        return pairing.rounded()
    return pairing.rows(with_survivor=rng.random() < pairing.remainder)


def draw_srinivasan(
    p: Floats, rng: np.random.Generator, strata: Ints | None = None
) -> Ints:
    """Return the sorted positions of ``round(sum(p))`` rows. See `pair_off`."""
    return pair_off(p, rng, strata).rounded()


def pair_off(
    p: Floats, rng: np.random.Generator, strata: Ints | None = None
) -> Pairing:
    """Pair the rows in random order. The sum of ``p`` need not be an integer.

    Rows of a stratum must have the same marginal. They are paired first, so each
    stratum gets the floor or the ceiling of its expected count. The survivors of
    several chunks of a vector can be paired in turn, with their remainders for ``p``.
    """
    if strata is not None and any_shared(p, strata := compact(strata)):
        return _pair_strata(p, rng, strata)
    chosen, survivor, remainder = pair_along(p, _random_order(len(p), rng), rng)
    drawn = np.zeros(len(p), dtype=bool)
    drawn[chosen] = True
    return Pairing(np.flatnonzero(drawn), survivor, remainder)


def _pair_strata(p: Floats, rng: np.random.Generator, strata: Ints) -> Pairing:
    """Round each stratum's count, and then choose that many of its rows."""
    sizes, counts, fractions = expected_counts(p, strata)
    paired = pair_off(fractions, rng)
    counts[paired.rows(with_survivor=paired.survivor >= 0)] += 1
    rows = choose_within(strata, sizes, counts, rng)
    if paired.survivor < 0:
        return Pairing(rows, -1, 0.0)
    place = rng.choice(np.flatnonzero(strata[rows] == paired.survivor))
    return Pairing(np.delete(rows, place), int(rows[place]), paired.remainder)


def pair_along(p: Floats, order: Ints, rng: np.random.Generator) -> Pairing:
    """Pair the rows at the positions ``order``, each with the survivor before it.

    The chosen rows come back unsorted. The result is that of a loop over the meetings,
    but it is found without one. Lay the marginals end to end on a line. Between two
    integers, the meetings only pool probability in one row, the *holder*, which is
    picked in proportion to its length. The holder then meets the *crosser*, the row
    that lies across the next integer. One of the two is chosen, and the other carries
    the crosser's overhang into the next interval.
    """
    if not len(order):
        return Pairing(order, -1, 0.0)
    # Lengths are counted in integer ticks, as fine as int64 allows, so sums are exact.
    one = 2 ** min(52, 62 - len(order).bit_length())
    lengths = p.take(order).clip(0, 1)
    lengths *= one
    edges = np.zeros(len(order) + 1, dtype=np.int64)
    edges[1:] = np.rint(lengths, out=lengths)
    np.cumsum(edges, out=edges)
    n_chosen, remainder = divmod(int(edges[-1]), one)
    marks = one * np.arange(n_chosen + 1, dtype=np.int64)

    # A crosser wins with the odds that keep its own marginal.
    crosser = np.searchsorted(edges, marks[1:]) - 1
    start = edges[crosser]
    before, overhang = marks[1:] - start, edges[crosser + 1] - marks[1:]
    crosser_wins = rng.random(n_chosen) * (one - overhang) < before

    # Each interval's holder is the row under a uniform point of its pooled length.
    pooled = np.append(start, edges[-1]) - marks
    points = marks + (rng.random(n_chosen + 1) * pooled).astype(np.int64)
    holder = np.searchsorted(edges, points, side="right") - 1
    # A point on the overhang picks whoever carries it: the crosser if it lost, or else
    # the previous holder. Holders come in increasing order, so a running maximum
    # brings that one forward.
    holder[1:][(holder[1:] == crosser) & crosser_wins] = -1
    holder = np.maximum.accumulate(holder)

    chosen = order[np.where(crosser_wins, crosser, holder[:-1])]
    survivor = int(order[holder[-1]]) if remainder else -1
    return Pairing(chosen, survivor, remainder / one)


def _random_order(n_rows: int, rng: np.random.Generator) -> Ints:
    """Return a permutation that puts any two rows a random distance apart.

    A full shuffle of ten million rows would double the time of the rounding. Instead
    they are cut into about sqrt(n) blocks, and sweeps take one row from every block.
    The order of the blocks, the order of the sweeps and each block's first row are
    random.
    """
    if n_rows <= _LONGEST_SHUFFLE:
        return rng.permutation(n_rows)
    width = 2 ** (n_rows.bit_length() // 2)
    n_blocks = -(-n_rows // width)
    firsts = width * rng.permutation(n_blocks) + rng.integers(width, size=n_blocks)
    order = (firsts ^ rng.permutation(width)[:, None]).ravel()
    return order[order < n_rows]

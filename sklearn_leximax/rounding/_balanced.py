"""Balanced rounding: the cube method of Deville and Tille.

The marginals take a random walk with no drift in the cube [0, 1]^n, and stick to each
face that they reach. In the *flight*, the walk changes neither their sum nor any
utility. When no such direction is left, the *landing* lets go of one group at a time.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._data.matrices import as_dense, block_rows
from .._utils.random import as_generator
from .._utils.typing import Floats, Ints, Matrix, Seed
from ._checks import check_marginals, check_values, is_whole
from ._equal_rows import choose_within, expected_counts
from ._walk import flight_directions, landing_directions, walk

_SETTLED = 1e-12
"""A marginal this near to 0 or 1 has arrived: what is left is float error."""


def balanced(p: ArrayLike, values: Any, *, random_state: Seed = None) -> Ints:
    """Draw exactly ``sum(p)`` rows whose column totals are close to their expectations.

    Row i is drawn with probability ``p[i]``. In every draw, each column's total differs
    from ``values.T @ p`` by at most ``n_groups + 1`` times the column's largest
    absolute value, however many rows there are, and usually by far less. Columns with
    the smallest expected totals are held the longest.

    Parameters
    ----------
    p : array-like of shape (n_rows,)
        The probability of drawing each row, from 0 to 1. A sum within a relative 1e-6
        of a whole number counts as that number. Any other sum gives its floor or its
        ceiling.
    values : {array-like, sparse matrix} of shape (n_rows, n_groups)
        What each row is worth to each group, or any other columns to balance.
    random_state : int, RandomState, Generator or None, default=None
        Pass an int for the same draw on every call.

    Returns
    -------
    rows : ndarray of shape (n_drawn,)
        The positions of the rows drawn, in increasing order.

    References
    ----------
    J.-C. Deville and Y. Tille, "Efficient balanced sampling: the cube method",
    Biometrika 91(4), 2004.

    Examples
    --------
    Every draw takes two rows of the first group and one of the second.

    >>> import numpy as np
    >>> from sklearn_leximax.rounding import balanced
    >>> values = np.array([[1, 0]] * 4 + [[0, 1]] * 2)
    >>> values[balanced([0.5] * 6, values)].sum(axis=0)
    array([2, 1])
    """
    marginals, rng = check_marginals(p), as_generator(random_state)
    values = check_values(values, len(marginals))
    rounded = cube(marginals, values, rng)
    if is_whole(marginals.sum()):
        return np.flatnonzero(rounded > 0.5)
    return np.flatnonzero(rounded > rng.random())


def draw_balanced(
    p: Floats, values: Matrix, rng: np.random.Generator, strata: Ints | None = None
) -> Ints:
    """Return the sorted positions of a balanced draw of ``round(sum(p))`` rows.

    With ``strata``, row i has the values ``values[strata[i]]``, and rows that share a
    stratum must have the same marginal. Each stratum gets the floor or the ceiling of
    its expected count.
    """
    if strata is None:
        return np.flatnonzero(cube(p, values, rng) > 0.5)
    strata = strata.astype(np.intp, copy=False)
    sizes, counts, fractions = expected_counts(p, strata)
    counts = counts + (cube(fractions, values, rng, held=counts) > 0.5)
    return choose_within(strata, sizes, counts, rng)


def cube(
    p: Floats, values: Matrix, rng: np.random.Generator, held: Ints | int = 0
) -> Floats:
    """Round all of ``p`` but one entry, which keeps the fractional part of the sum.

    ``held`` counts the copies of each row that are in the draw already.
    """
    x = p.clip(0, 1)
    n_totals = values.shape[1] + 1
    n_teams = 2 * n_totals + 128
    rows = _unsettled(x, np.arange(len(x)))
    while len(rows) > n_teams:
        _fly_in_teams(x, rows, values, n_teams, rng)
        rows = _unsettled(x, rows)
    if len(rows) > n_totals:
        rng.shuffle(rows)
        x[rows] = walk(x[rows], flight_directions(_with_ones(values[rows])), rng)
        rows = _unsettled(x, rows)
    if len(rows) > 1:
        rng.shuffle(rows)
        everyone = np.arange(len(x))
        utilities = _team_totals(values, everyone, p + held, n_teams=1)[0]
        worst_first = np.argsort(np.abs(utilities), kind="stable")
        totals = _with_ones(values[rows][:, worst_first])
        x[rows] = walk(x[rows], landing_directions(totals), rng)
        _unsettled(x, rows)
    return x


def _unsettled(x: Floats, rows: Ints) -> Ints:
    """Snap the rows that have arrived to 0 or 1, in place, and return the others."""
    current = x[rows]
    moving = np.abs(current - 0.5) < 0.5 - _SETTLED
    x[rows] = np.where(moving, current, current.round())
    return rows[np.flatnonzero(moving)]


def _fly_in_teams(
    x: Floats, rows: Ints, values: Matrix, n_teams: int, rng: np.random.Generator
) -> None:
    """Settle a quarter to a half of ``rows``, in place, with one small flight.

    Each row gets a stride: its distance to the nearer face, with a random sign. A team
    of rows moves as one, by -1 to 1 times its strides. The flight takes most teams to
    an end of that range, where the rows that were heading for their face are on it.
    """
    current = x[rows]
    strides = np.minimum(current, 1 - current)
    strides *= 2 * rng.integers(2, size=len(rows), dtype=np.int8) - 1
    teams = np.arange(len(rows)) % n_teams
    totals = np.column_stack(
        [np.bincount(teams, strides), _team_totals(values, rows, strides, n_teams)]
    )
    ends = walk(np.full(n_teams, 0.5), flight_directions(totals), rng)
    x[rows] = current + (2 * ends - 1)[teams] * strides


def _team_totals(values: Matrix, rows: Ints, weights: Floats, n_teams: int) -> Floats:
    """Sum the weighted ``rows`` of ``values``, dealt out to the teams in turn."""
    totals = np.zeros((n_teams, values.shape[1]))
    step = 2 * block_rows(values)
    for start in range(0, len(rows), step):
        block = rows[start : start + step]
        places = np.arange(len(block) + 1)
        members = sparse.csc_array(
            (weights[start : start + step], (start + places[:-1]) % n_teams, places),
            shape=(n_teams, len(block)),
        )
        totals += as_dense(members @ values[block])
    return totals


def _with_ones(values: Matrix) -> Floats:
    """Put first a column of ones, whose total is the size of the draw."""
    return np.column_stack([np.ones(values.shape[0]), as_dense(values)])

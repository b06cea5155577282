"""Balanced rounding: the cube method.

The marginals x start at p and take a random walk in the cube [0, 1]^n. Each step has
mean zero, so row i ends at 1 with probability p[i]. A coordinate that reaches 0 or 1 is
*settled* and moves no more. With m groups, the walk has two phases.

- In the *flight*, each step d has ``sum(d) = 0`` and ``values.T @ d = 0``, so neither
  the size of the draw nor any group's total changes. Such a step exists for as long as
  more than m + 1 rows are fractional.
- The *landing* settles those last rows, and lets go of one group at a time to do so.

The linear algebra, in `_walk`, takes cubic time. Many rows are therefore moved in
*teams*, and many groups are handled in *batches*.

Source: J.-C. Deville and Y. Tillé, "Efficient balanced sampling: the cube method",
Biometrika 91(4), 2004.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._data.matrices import as_dense, block_rows
from .._utils.random import as_generator
from .._utils.typing import Floats, Ints, Matrix, Seed
from ._checks import check_marginals, check_values, is_integer
from ._equal_rows import choose_within, expected_counts
from ._walk import flight_directions, landing_directions, walk

# A marginal this near to 0 or 1 is settled: the rest is floating-point error.
_SETTLED = 1e-12
# A step of the walk on a matrix of about this size costs no more than the Python around
# it. So this many teams are added for free, and a batch spans this many groups.
_SMALL = 128
# Up to this many groups, cubic time is a fraction of a second and needs no batches.
_MANY_GROUPS = 4 * _SMALL

# A joint flight on more groups than this takes seconds and hundreds of megabytes. If
# they have only so few fractional rows each, the landing does as well without it.
_JOINT_GROUPS, _ROWS_A_GROUP = 1000, 10


def balanced(p: ArrayLike, values: Any, *, random_state: Seed = None) -> Ints:
    """Draw exactly ``sum(p)`` rows whose column totals are close to their expectations.

    Row i is drawn with probability ``p[i]``. In every draw, each column's total differs
    from ``values.T @ p`` by at most ``n_groups + 1`` times the column's largest
    absolute value, however many rows there are, and usually by far less. Columns with
    the smallest expected totals are held the longest. Beyond 1,000 columns that bound
    is not enforced in every case, but a draw does not come near it.

    Parameters
    ----------
    p : array-like of shape (n_rows,)
        The probability of drawing each row, from 0 to 1. A sum within a relative 1e-6
        of an integer counts as that number. Any other sum gives its floor or its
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
    J.-C. Deville and Y. Tillé, "Efficient balanced sampling: the cube method",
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
    if is_integer(marginals.sum()):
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
    p: Floats,
    values: Matrix,
    rng: np.random.Generator,
    held: Ints | int = 0,
    *,
    hold_longest: int | None = None,
) -> Floats:
    """Round all of ``p`` but one entry, which keeps the fractional part of the sum.

    The landing lets go of the columns of ``values`` with the largest expected totals
    first, since an error of one row matters least to them. Those totals include
    ``held``, the copies of each row that are in the draw already. The column at the
    position ``hold_longest`` is let go last, whatever its total.
    """
    x, everyone = p.clip(0, 1), np.arange(len(p))
    if values.shape[1] > _MANY_GROUPS:
        _fly_in_batches(x, values, rng)
    else:
        _fly(x, values, rng)
    totals = np.abs(_team_totals(values, everyone, p + held, n_teams=1)[0])
    if hold_longest is not None:
        totals[hold_longest] = -np.inf
    _land(x, values, np.argsort(totals, kind="stable"), rng)
    return x


def _fly(x: Floats, values: Matrix, rng: np.random.Generator) -> Floats:
    """Run the flight on ``x``, in place, until at most m + 1 rows are fractional."""
    n_totals = values.shape[1] + 1
    n_teams = 2 * n_totals + _SMALL
    rows = _unsettled(x, np.arange(len(x)))
    while len(rows) > n_teams:
        _fly_in_teams(x, rows, values, n_teams, rng)
        rows = _unsettled(x, rows)
    if len(rows) > n_totals:
        rng.shuffle(rows)
        x[rows] = walk(x[rows], flight_directions(_with_ones(values[rows])), rng)
    return x


def _fly_in_batches(x: Floats, values: Matrix, rng: np.random.Generator) -> None:
    """Run the flight as `_fly` does, but on few of the many groups at a time.

    A move among some rows changes only the groups that those rows belong to. So each
    batch that belongs to few groups flies by itself, and a joint flight takes the rest.
    A group's only fractional row cannot move, and is left out of the joint flight.
    """
    rows = _unsettled(x, np.arange(len(x)))
    for batch in _batches(values, rows):
        part = _without_empty_columns(values[batch])
        if part.shape[1] <= _MANY_GROUPS:
            x[batch] = _fly(x[batch], part, rng)
    rows = _unsettled(x, rows)
    members = sparse.csr_array(values[rows] != 0)
    rows = rows[~(members @ (members.sum(axis=0) == 1))]
    rest = _without_empty_columns(values[rows])
    if rest.shape[1] <= _JOINT_GROUPS or len(rows) > _ROWS_A_GROUP * rest.shape[1]:
        x[rows] = _fly(x[rows], rest, rng)


def _land(x: Floats, values: Matrix, order: Ints, rng: np.random.Generator) -> None:
    """Run the landing on ``x``, in place. The first columns in ``order`` go last.

    While there are several batches, each lands only half of its rows. That leaves its
    first columns intact, so those are still held to the very end.
    """
    rows: Ints = np.arange(len(x))
    while len(rows := _unsettled(x, rows)) > 1:
        rng.shuffle(rows)
        batches = _batches(values, rows) if len(rows) > _MANY_GROUPS else [rows]
        for batch in batches:
            totals = _with_ones(_without_empty_columns(values[batch][:, order]))
            directions = landing_directions(totals)
            unused = directions.shape[1] // 2 if len(batches) > 1 else 0
            x[batch] = walk(x[batch], directions[:, unused:], rng)


def _batches(values: Matrix, rows: Ints) -> list[Ints]:
    """Split ``rows`` into batches that tend to belong to few groups each.

    Each row is filed under the smallest group that it belongs to, and a batch has the
    rows of `_SMALL` such groups. Groups that are linked by shared rows are filed next
    to each other.
    """
    members = sparse.csr_array(values[rows] != 0)
    rarest = (members * (1 / (1 + members.sum(axis=0)))).argmax(axis=1).ravel()
    links = sparse.block_array([[None, members], [members.T, None]])
    component = connected_components(links, directed=False)[1][: len(rows)]
    keys = component.astype(np.int64) * values.shape[1] + rarest
    labels = np.unique(keys, return_inverse=True)[1] // _SMALL
    return [rows[labels == label] for label in np.unique(labels)]


def _without_empty_columns(values: Matrix) -> Matrix:
    return values[:, np.flatnonzero((values != 0).sum(axis=0))]


def _unsettled(x: Floats, rows: Ints) -> Ints:
    """Set the settled ``rows`` to exactly 0 or 1, in place, and return the others."""
    current = x[rows]
    moving = np.abs(current - 0.5) < 0.5 - _SETTLED
    x[rows] = np.where(moving, current, current.round())
    return rows[np.flatnonzero(moving)]


def _fly_in_teams(
    x: Floats, rows: Ints, values: Matrix, n_teams: int, rng: np.random.Generator
) -> None:
    """Settle a quarter to a half of ``rows``, in place, with one small flight.

    Each row gets a stride: its distance to the nearer of 0 and 1, with a random sign.
    The rows are dealt into teams, and a team moves as one, by between -1 and 1 times
    its strides. The flight then has a coordinate for each team, not for each row. It
    takes most teams to an end of their range, which settles the half of their rows that
    were heading for the nearer bound.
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

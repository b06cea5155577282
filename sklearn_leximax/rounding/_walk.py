"""The random walk of the cube method, on a few rows at a time.

``totals`` has a row for each coordinate of the walk and a column for each total to
keep. Directions are the columns of a Fortran-ordered array, and are used last to first.
"""

import numpy as np
from scipy import linalg
from scipy.linalg.blas import dger

from .._utils.typing import Floats

_NEGLIGIBLE = 1e-10
"""Entries this small beside the largest are left over from elimination, not signal."""


def flight_directions(totals: Floats) -> Floats:
    """Return as many directions as there are more rows than totals. All keep all."""
    n_rows, n_totals = totals.shape
    # With totals = lower[order] @ upper, whatever the rank, it is enough to be
    # orthogonal to the columns of lower.
    order, lower, _ = linalg.lu(_rescaled(totals), p_indices=True, check_finite=False)
    basic = linalg.solve_triangular(
        lower[:n_totals], lower[n_totals:].T, trans="T", lower=True, unit_diagonal=True
    )
    return np.asfortranarray(np.vstack([-basic, np.eye(n_rows - n_totals)])[order])


def landing_directions(totals: Floats) -> Floats:
    """Return directions that all keep the first total, and later ones keep more.

    Each total in turn is eliminated from the directions not yet set aside, by one that
    is then set aside: the last to move that total. A total that follows from those
    before it costs no direction.
    """
    directions = np.eye(len(totals), order="F")
    n_aside = 0
    for total in _rescaled(totals).T:
        rest = directions[:, n_aside:]
        members = np.flatnonzero(total)
        effects = total[members] @ rest[members]
        if np.abs(effects).max(initial=0) < _NEGLIGIBLE:
            continue
        pivot = np.abs(effects).argmax()
        rest[:, [0, pivot]], effects[[0, pivot]] = (
            rest[:, [pivot, 0]],
            effects[[pivot, 0]],
        )
        _subtract_outer(rest[:, 1:], rest[:, 0], effects[1:] / effects[0])
        n_aside += 1
    return directions[:, 1:]


def walk(x: Floats, directions: Floats, rng: np.random.Generator) -> Floats:
    """Take ``x`` to one more face of the cube for each direction, without drift.

    Both arguments are overwritten.
    """
    for turn in reversed(range(directions.shape[1])):
        direction = directions[:, turn]
        sizes = np.abs(direction)
        moving = np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max())
        speed, position = direction[moving], x[moving]
        ahead = ((speed > 0) - position) / speed
        behind = (position - (speed < 0)) / speed
        first_ahead, first_behind = ahead.argmin(), behind.argmin()
        forward, backward = ahead[first_ahead], behind[first_behind]
        if rng.random() * (forward + backward) < backward:
            step, stuck = forward, moving[first_ahead]
        else:
            step, stuck = -backward, moving[first_behind]
        x[moving] = (position + step * speed).clip(0, 1)
        x[stuck] = round(x[stuck])

        rest = directions[:, :turn]
        _subtract_outer(rest, direction, rest[stuck] / direction[stuck])
        rest[stuck] = 0
    return x


def _subtract_outer(matrix: Floats, column: Floats, row: Floats) -> None:
    """Subtract ``outer(column, row)`` from a Fortran-ordered matrix, in place."""
    if row.any():
        dger(-1.0, column, row, a=matrix, overwrite_a=True)


def _rescaled(totals: Floats) -> Floats:
    largest = np.abs(totals).max(axis=0)
    return totals / np.where(largest > 0, largest, 1)

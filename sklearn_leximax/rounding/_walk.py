"""The linear algebra of the cube method, which `_balanced` describes.

``totals`` has a row for each coordinate of the walk and a column for each total to
keep. A *direction* d keeps the totals if ``totals.T @ d = 0``. Directions are the
columns of a Fortran-ordered array, and are used from last to first.
"""

import numpy as np
from scipy import linalg
from scipy.linalg.blas import dger, dtrsm

from .._utils.typing import Floats

# An entry this small beside the largest is rounding error left by the elimination.
_NEGLIGIBLE = 1e-10


def flight_directions(totals: Floats) -> Floats:
    """Return directions that keep all totals: one for each row beyond their number."""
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

    This is Gaussian elimination. For each total in turn, the direction that changes it
    most is set aside, and is subtracted from the remaining ones so that they keep that
    total. A total that follows from those before it uses up no direction.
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
        rest[:, [0, pivot]] = rest[:, [pivot, 0]]
        effects[[0, pivot]] = effects[[pivot, 0]]
        if effects[1:].any():  # subtract an outer product, in place
            factors = effects[1:] / effects[0]
            dger(-1.0, rest[:, 0], factors, a=rest[:, 1:], overwrite_a=True)
        n_aside += 1
    return directions[:, 1:]


def walk(x: Floats, directions: Floats, rng: np.random.Generator) -> Floats:
    """Settle one more coordinate of ``x`` for each direction, and return ``x``.

    Both arguments are overwritten.
    """
    if directions.size:
        _follow(x, directions, rng)
    return x


def _follow(x: Floats, directions: Floats, rng: np.random.Generator) -> list[int]:
    """Step along each direction, and return the coordinate that each one settled.

    A settled coordinate must be eliminated from all directions still to come. Doing so
    for half of the directions at once makes it a product of matrices, which is many
    times faster than an update after each step.
    """
    half = directions.shape[1] // 2
    if half == 0:
        return [_step(x, directions[:, 0], rng)]
    later, first = directions[:, :half], directions[:, half:]
    settled = _follow(x, first, rng)
    # Each direction is 0 where those after it have settled, so this is triangular.
    later -= first @ dtrsm(1.0, first[settled], later[settled])
    later[settled] = 0
    return _follow(x, later, rng) + settled


def _step(x: Floats, direction: Floats, rng: np.random.Generator) -> int:
    """Move forward or backward until a coordinate is 0 or 1, and return which.

    The odds of the two ways are inverse to their lengths, so the mean move is zero.
    """
    sizes = np.abs(direction)
    moving = np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max())
    speed, position = direction[moving], x[moving]
    ahead = ((speed > 0) - position) / speed
    behind = (position - (speed < 0)) / speed
    forward, backward = ahead.min(), behind.min()
    if rng.random() * (forward + backward) < backward:
        step, settled = forward, moving[ahead.argmin()]
    else:
        step, settled = -backward, moving[behind.argmin()]
    x[moving] = (position + step * speed).clip(0, 1)
    x[settled] = round(x[settled])
    return settled


def _rescaled(totals: Floats) -> Floats:
    """Divide each column by its largest entry, so that one tolerance suits them all."""
    largest = np.abs(totals).max(axis=0)
    return totals / np.where(largest > 0, largest, 1)

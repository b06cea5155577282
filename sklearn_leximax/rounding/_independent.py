"""Independent rounding, known in survey sampling as Poisson sampling.

Row i is drawn if a uniform random number is below p[i]. The size of the draw has mean
``sum(p)`` and variance ``sum(p * (1 - p))``. This is the draw that Henzinger, Peale,
Reingold and Shen (2022) analyse.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._utils.random import as_generator
from .._utils.typing import Floats, Ints, Seed
from ._checks import check_marginals


def independent(p: ArrayLike, *, random_state: Seed = None) -> Ints:
    """Draw each row independently of the others.

    The number of rows drawn varies around ``sum(p)``.

    Parameters
    ----------
    p : array-like of shape (n_rows,)
        The probability of drawing each row, from 0 to 1.
    random_state : int, RandomState, Generator or None, default=None
        Pass an int for the same draw on every call.

    Returns
    -------
    rows : ndarray of shape (n_drawn,)
        The positions of the rows drawn, in increasing order.

    References
    ----------
    M. Henzinger, C. Peale, O. Reingold and J. H. Shen, "Leximax Approximations and
    Representative Cohort Selection", FORC 2022.

    Examples
    --------
    >>> from sklearn_leximax.rounding import independent
    >>> independent([1, 0, 0, 1])
    array([0, 3])
    """
    return draw_independent(check_marginals(p), as_generator(random_state))


def draw_independent(p: Floats, rng: np.random.Generator) -> Ints:
    """Return the sorted positions of an independent draw."""
    return np.flatnonzero(rng.random(len(p)) < p)

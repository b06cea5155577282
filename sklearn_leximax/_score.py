"""One number for a vector of utilities."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ._utils.public import public
from ._utils.typing import Floats


@public
class LeximaxScore(float):
    """A float that carries the sorted utilities behind it.

    The number is their mean under the weights m, m - 1, ..., 1, so that the worse-off
    count more. The minimum alone would always favour an epsilon of 0.

    Parameters
    ----------
    utilities : array-like of shape (n_groups,)
        The utilities, in any order.

    Attributes
    ----------
    sorted_utilities : ndarray of shape (n_groups,)
        The utilities, smallest first.

    References
    ----------
    J. A. Weymark, "Generalized Gini inequality indices", Mathematical Social Sciences
    1(4), 1981.

    Examples
    --------
    >>> from sklearn_leximax import LeximaxScore
    >>> LeximaxScore([4, 1])
    LeximaxScore(2, sorted_utilities=[1., 4.])
    """

    sorted_utilities: Floats

    def __new__(cls, utilities: ArrayLike) -> Self:
        ranked = np.sort(np.asarray(utilities, dtype=np.float64))
        score = super().__new__(
            cls, np.average(ranked, weights=np.arange(len(ranked), 0, -1))
        )
        score.sorted_utilities = ranked
        return score

    def __reduce__(self) -> tuple[type[Self], tuple[Floats]]:
        return type(self), (self.sorted_utilities,)

    def __repr__(self) -> str:
        shown = np.array2string(
            self.sorted_utilities, precision=4, separator=", ", threshold=20
        )
        return f"LeximaxScore({self:.6g}, sorted_utilities={shown})"

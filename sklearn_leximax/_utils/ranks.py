"""Comparing solutions by their sorted utilities, allowing for rounding errors."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .typing import Floats, Mask

_ROUNDING = 1e-12
"""The relative error allowed in a float64 utility, which is a sum of many terms."""


class Ranks(NamedTuple):
    """The interval that holds each sorted utility, of shape (n_groups, n_solutions).

    One utility is above another only if its ``low`` is above the other's ``high``.
    """

    low: Floats
    high: Floats

    @classmethod
    def of(cls, utilities: NDArray[Any]) -> "Ranks":
        """Sort each row of a solutions by groups matrix."""
        rounding = _ROUNDING
        if utilities.dtype.kind == "f":
            rounding = max(rounding, float(np.finfo(utilities.dtype).eps))
        ranked = np.ascontiguousarray(np.sort(utilities, axis=1).T, dtype=np.float64)
        sizes = np.where(np.isfinite(ranked), np.abs(ranked), 0)
        # The second term covers a zero that came of a subtraction.
        error = rounding * sizes + np.finfo(np.float64).eps * sizes.max(axis=0)
        return cls(ranked - error, ranked + error)

    def survivors(self, slack: ArrayLike) -> Mask:
        """Keep, rank after rank, the solutions within their slack of the best one left.

        ``slack`` is broadcast to the shape (n_solutions, n_groups).
        """
        left = np.ones(self.low.shape[1], dtype=bool)
        slacks = np.broadcast_to(slack, self.low.T.shape).T
        for low, high, allowed in zip(self.low, self.high, slacks, strict=True):
            left &= high + allowed >= low[left].max(initial=-np.inf)
        return left


def check_slack(slack: ArrayLike, name: str) -> Floats:
    """Return finite, non-negative floats of any shape."""
    try:
        numbers = np.asarray(slack)
        valid = numbers.dtype.kind in "iuf" and np.isfinite(numbers).all()
    except ValueError:  # rows of unequal lengths
        valid = False
    if not valid or (numbers < 0).any():
        raise ValueError(
            f"{name} must be numeric, finite and at least 0; got {slack!r}."
        )
    return numbers.astype(np.float64)


def check_epsilon(epsilon: float, name: str = "epsilon") -> float:
    """Return one finite, non-negative float."""
    number = check_slack(epsilon, name)
    if number.ndim:
        raise ValueError(f"{name} must be one number; got {epsilon!r}.")
    return float(number)

"""The notions of approximate leximax, on a finite list of solutions.

Each function takes a matrix ``U`` in which ``U[s, g]`` is the utility of solution s to
group g, and returns a mask of the solutions. Groups are compared by *rank*: the
worst-off of one solution with the worst-off of another, whichever groups those are.
Differences that float rounding explains count as ties.

The notions are those of M. Henzinger, C. Peale, O. Reingold and J. H. Shen, "Leximax
Approximations and Representative Cohort Selection", FORC 2022.
"""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from ._utils.ranks import Ranks, check_epsilon, check_slack
from ._utils.typing import Mask

__all__ = [
    "is_elementwise",
    "is_leximax",
    "is_recursive",
    "is_significant",
    "is_tradeoff",
]

# Pairs of solutions to compare at a time, which keeps the memory to a few megabytes.
_PAIRS = 2**20


def is_leximax(U: ArrayLike) -> Mask:
    """Find the solutions whose sorted utilities are lexicographically largest.

    These serve the worst-off group best. Ties go to the solutions that serve the second
    worst-off group best, and so on.

    Parameters
    ----------
    U : array-like of shape (n_solutions, n_groups)
        The utility of each solution to each group.

    Returns
    -------
    mask : ndarray of shape (n_solutions,)
        True for at least one solution.

    References
    ----------
    M. Henzinger, C. Peale, O. Reingold and J. H. Shen, "Leximax Approximations and
    Representative Cohort Selection", FORC 2022.

    Examples
    --------
    >>> from sklearn_leximax.definitions import is_leximax
    >>> is_leximax([[1, 9], [2, 3], [3, 2]])
    array([False,  True,  True])
    """
    return _read(U).survivors(0.0)


def is_elementwise(U: ArrayLike, epsilon: float) -> Mask:
    """Find the solutions that are at no rank more than `epsilon` below leximax.

    Parameters
    ----------
    U : array-like of shape (n_solutions, n_groups)
        The utility of each solution to each group.
    epsilon : float
        The shortfall allowed, at least 0.

    Returns
    -------
    mask : ndarray of shape (n_solutions,)
        True for every leximax solution, among others.

    References
    ----------
    M. Henzinger, C. Peale, O. Reingold and J. H. Shen, "Leximax Approximations and
    Representative Cohort Selection", FORC 2022.

    Examples
    --------
    >>> from sklearn_leximax.definitions import is_elementwise
    >>> is_elementwise([[3, 6], [2, 5], [3, 4]], epsilon=1)
    array([ True,  True, False])
    """
    ranks, epsilon = _read(U), check_epsilon(epsilon)
    leximax = ranks.low[:, ranks.survivors(0.0)].min(axis=1, keepdims=True)
    return np.all(ranks.high + epsilon >= leximax, axis=0)


def is_tradeoff(U: ArrayLike, epsilon: float, margin: float = 0.0) -> Mask:
    """Find the solutions that no rival improves much without a loss to the worse-off.

    A rival that gains more than `epsilon` at some rank must lose more than `margin` at
    an earlier one. With no margin, these are also the *epsilon-recursive* solutions:
    those that `is_recursive` keeps for some choice of one slack for each rank, none
    above `epsilon`.

    Parameters
    ----------
    U : array-like of shape (n_solutions, n_groups)
        The utility of each solution to each group.
    epsilon : float
        The gain that is ignored, at least 0.
    margin : float, default=0.0
        The loss that is ignored, at least 0.

    Returns
    -------
    mask : ndarray of shape (n_solutions,)
        With no margin, true for every leximax solution, among others. With a margin it
        may be false everywhere.

    References
    ----------
    M. Henzinger, C. Peale, O. Reingold and J. H. Shen, "Leximax Approximations and
    Representative Cohort Selection", FORC 2022.

    Examples
    --------
    >>> from sklearn_leximax.definitions import is_tradeoff
    >>> is_tradeoff([[3, 4], [2, 9], [2, 5]], epsilon=1)
    array([ True,  True, False])
    >>> is_tradeoff([[3, 4], [2, 9], [2, 5]], epsilon=1, margin=1)
    array([False,  True, False])
    """
    ranks = _read(U)
    epsilon, margin = check_epsilon(epsilon), check_epsilon(margin, "margin")
    n_solutions = ranks.low.shape[1]
    mask = np.zeros(n_solutions, dtype=bool)
    step = _PAIRS // n_solutions + 1
    for start in range(0, n_solutions, step):
        unbeaten = np.arange(start, min(start + step, n_solutions))
        # Whether the rival in a column has lost nothing yet to the solution in a row.
        no_worse = np.ones((len(unbeaten), n_solutions), dtype=bool)
        for low, high in zip(ranks.low, ranks.high, strict=True):
            beaten = (no_worse & (low > high[unbeaten, None] + epsilon)).any(axis=1)
            unbeaten, no_worse = unbeaten[~beaten], no_worse[~beaten]
            no_worse &= high + margin >= low[unbeaten, None]
        mask[unbeaten] = True
    return mask


def is_significant(U: ArrayLike, epsilon: float) -> Mask:
    """Find the solutions that are leximax when leads of up to `epsilon` are ignored.

    Rank after rank, the solutions more than `epsilon` below the best one left are
    dropped. The leximax solution may be among them.

    Parameters
    ----------
    U : array-like of shape (n_solutions, n_groups)
        The utility of each solution to each group.
    epsilon : float
        The lead that is ignored, at least 0.

    Returns
    -------
    mask : ndarray of shape (n_solutions,)
        True for at least one solution.

    References
    ----------
    M. Henzinger, C. Peale, O. Reingold and J. H. Shen, "Leximax Approximations and
    Representative Cohort Selection", FORC 2022.

    Examples
    --------
    >>> from sklearn_leximax.definitions import is_significant
    >>> is_significant([[0.0, 1.0], [0.01, 0.01]], epsilon=0.05)
    array([ True, False])
    """
    return _read(U).survivors(check_epsilon(epsilon))


def is_recursive(U: ArrayLike, slack: ArrayLike) -> Mask:
    """Find the solutions that stay within a given slack of the best, rank after rank.

    Parameters
    ----------
    U : array-like of shape (n_solutions, n_groups)
        The utility of each solution to each group.
    slack : float, or array-like of shape (n_groups,) or (n_solutions, n_groups)
        How far a solution may be below the best one left, at each rank from the
        worst-off up. One number is the same as `is_significant`. A slack for each
        solution and rank gives the notion of Diana et al. when all are in
        ``[0, epsilon]``, and (a, b)-significance when all are in ``[a, b]``.

    Returns
    -------
    mask : ndarray of shape (n_solutions,)
        True for at least one solution.

    See Also
    --------
    is_tradeoff : The solutions that *some* slacks of at most epsilon would keep.

    References
    ----------
    M. Henzinger, C. Peale, O. Reingold and J. H. Shen, "Leximax Approximations and
    Representative Cohort Selection", FORC 2022.

    E. Diana, W. Gill, I. Globus-Harris, M. Kearns, A. Roth and S. Sharifi-Malvajerdi,
    "Lexicographically Fair Learning: Algorithms and Generalization", FORC 2021.

    Examples
    --------
    >>> from sklearn_leximax.definitions import is_recursive
    >>> is_recursive([[3, 4], [2, 9]], slack=[0, 1])
    array([ True, False])
    >>> is_recursive([[3, 4], [2, 9]], slack=[1, 0])
    array([False,  True])
    """
    ranks, slacks = _read(U), check_slack(slack, "slack")
    shape = ranks.low.T.shape
    if slacks.shape not in ((), shape[1:], shape):
        raise ValueError(
            f"slack must be one number, one for each of the {shape[1]} ranks, or a "
            f"matrix of U's shape {shape}; got shape {slacks.shape}."
        )
    return ranks.survivors(slacks)


def _read(U: ArrayLike) -> Ranks:
    """Check the matrix of utilities, and sort each solution's from the worst-off up."""
    try:
        utilities = check_array(U, dtype=[np.float64, np.float32], input_name="U")
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"U must be a matrix of finite numbers, solutions by groups. {error}"
        ) from error
    return Ranks.of(utilities)

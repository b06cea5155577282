"""The saturation method, which finds a leximax point by a series of max-min programs.

A group is *open* until its utility is known. Each step, or *level*, solves

    maximise t   subject to   u[j] >= t        for each open group j
                              u[j] >= pin[j]   for each other group
                              whatever else constrains the utilities u

An open group whose constraint has a positive dual is at t in every optimum, by
complementary slackness. It is *saturated*: it cannot rise unless a group that is no
better off falls. So it is pinned at t, and the next level raises the others. The duals
of the open groups sum to 1, so each level saturates at least one of them.

This holds on any convex set, so it does not hold for integer cohorts. Each caller
writes its own programs, and this file has the part that they share.

D. Nace and M. Pioro, "Max-min fairness and its applications to routing and
load-balancing in communication networks: a tutorial", IEEE Communications Surveys and
Tutorials 10(4), 2008.
"""

from collections.abc import Callable

import numpy as np

from .._utils.monitor import Monitor
from .._utils.typing import Floats, Mask
from . import tolerances as tol


def saturate(
    n_groups: int, raise_level: Callable[[Mask], Mask], monitor: Monitor | None = None
) -> None:
    """Call ``raise_level`` until no group is open.

    ``raise_level(is_open)`` solves one level, pins the groups that it saturates, and
    returns them as a mask. The ``monitor``, if given, shows how many are settled.
    """
    is_open = np.ones(n_groups, dtype=bool)
    while is_open.any():
        is_open = is_open & ~raise_level(is_open)
        if monitor is not None:
            monitor.reach(n_groups - int(is_open.sum()))


def saturated(duals: Floats, is_open: Mask) -> Mask:
    """Return the open groups that a level saturates, given each group's dual.

    A dual that is tiny beside the largest may be rounding error, so its group stays
    open. The open group with the largest dual is always returned, so the loop ends.
    """
    found = is_open & (duals > tol.BINDING * np.abs(duals).max())
    found[np.argmax(np.where(is_open, duals, -np.inf))] = True
    return found

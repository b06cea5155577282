"""Allowances: each cap's room, shared out among the rows that compete for it.

A row's marginal may not exceed its allowance. Whatever the solver then does, the caps
hold in expectation, and it need not know of them: a stratum just has fewer rows. The
first try follows the marginals that there would be without caps. If that costs any
group, `by_programs` finds the best allowances, or `prices` good ones for a large pool.
"""

from collections.abc import Sequence

import numpy as np

from ..._solver import Problem, solve_capped
from ..._utils.typing import Floats, Ints, Matrix
from .caps import Cap, loads_of

LEAST = 1e-200  # in place of a 0 that would be a divisor, or have no logarithm
_LOG_OF_NOTHING = -40.0
_MOST_COLUMNS = 8000  # beyond which the LPs take too long


def by_scores(
    scores: Floats, caps: Sequence[Cap], weights: Floats | float = 1.0
) -> Floats:
    """Share each room in proportion to ``exp(scores)``, with at most 1 for a row.

    Later caps only take away. That wastes no room if the caps are nested.
    Row i stands for ``weights[i]`` equal rows.
    """
    logs: Floats = np.zeros(len(scores))
    for cap in caps:
        levels = levels_of(scores - logs, weights * np.exp(logs), cap)
        logs = np.clip(scores - levels[cap.codes], _LOG_OF_NOTHING, logs)
    return np.exp(logs)


def levels_of(scores: Floats, weights: Floats, cap: Cap) -> Floats:
    """Return the level where ``weights * min(1, exp(scores - level))`` fill a room.

    Rows above a level are full. They leave, and the others share what room is left.
    """
    codes, room = cap.codes, cap.room.astype(float)
    levels = np.full(len(room), -np.inf)
    unsettled = np.bincount(codes, weights, len(room)) > room
    active = unsettled[codes]
    while active.any():
        if not active.all():
            at = np.flatnonzero(active)
            codes, scores, weights = codes[at], scores[at], weights[at]
        tops = np.full(len(room), -np.inf)
        np.maximum.at(tops, codes, scores)
        sums = np.bincount(codes, weights * np.exp(scores - tops[codes]), len(room))
        live = np.flatnonzero(sums)
        levels[live] = tops[live] + np.log(sums[live] / np.maximum(room[live], LEAST))
        full = scores > levels[codes] + 1e-12
        used = np.bincount(codes[full], weights[full], len(room))
        room -= used
        active = (used > 0)[codes] & ~full
    return levels


def by_programs(
    values: Matrix, strata: Ints, caps: Sequence[Cap], problem: Problem, start: Floats
) -> Floats | None:
    """Change allowances as little as exact leximax needs. None if there are many."""
    most = _MOST_COLUMNS * len(caps) ** 2  # prices are a poorer match for several caps
    crowded = [cap.sizes() > cap.room for cap in caps]
    if max(map(np.count_nonzero, crowded)) > most:
        return None
    # Rows are alike if they have the same values and compete for the same room.
    alike, n_alike = strata, values.shape[0]
    for cap, full in zip(caps, crowded, strict=True):
        keys = np.where(full[cap.codes], cap.codes + 1, 0) * n_alike + alike
        _, examples, alike = np.unique(keys, return_index=True, return_inverse=True)
        if (n_alike := len(examples)) > most:
            return None
    (loads, room), binding = loads_of(caps, examples), np.concatenate(crowded)
    sizes, preferred = np.bincount(alike).astype(float), np.bincount(alike, start)
    taken = solve_capped(
        values[strata[examples]],
        sizes,
        preferred.astype(float),
        loads[:, binding],
        room[binding],
        problem,
    )
    more = np.maximum(taken - preferred, 0) / np.maximum(sizes - preferred, LEAST)
    less = np.minimum(taken / np.maximum(preferred, LEAST), 1)
    needed = (start * less[alike] + (1 - start) * more[alike]).clip(0, 1)
    # What the LP does not need of the first allowances stays, if there is room for it.
    spare = np.maximum(start - needed, 0)
    for cap in caps:
        left = np.maximum(cap.room - np.bincount(cap.codes, needed, len(cap.room)), 0)
        wanted = np.bincount(cap.codes, spare, len(cap.room))
        spare *= np.minimum(left / np.maximum(wanted, LEAST), 1)[cap.codes]
    return needed + spare

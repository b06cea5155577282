"""Allowances: each cap's room, shared out among the rows that compete for it.

A row's marginal may not exceed its allowance. Whatever the solver then does, the caps
hold in expectation, and it need not know of them: a stratum just has fewer rows. The
first try follows the marginals that there would be without caps. If that costs any
group, `by_programs` finds the best allowances, or `by_prices` good ones for a large
pool.
"""

from collections.abc import Sequence

import numpy as np

from .._data.columns import renumber
from .._solver import Problem, solve_capped
from .._utils.typing import Floats, Ints, Matrix
from ..rounding._mended import one_row
from .caps import Cap, loads_of

_LEAST = 1e-200  # in place of a 0 that would be a divisor, or have no logarithm
_LOG_OF_NOTHING = -40.0
_MOST_ROWS, _MOST_COLUMNS = 200_000, 8_000  # beyond which the LPs take too long
_SAMPLE_ROWS = 20_000
# Sharper scores come nearer to the LP's answer in the end, but take more rounds.
_SHARPNESS, _ROUNDS, _STEP, _MOMENTUM = 10, 24, 1.5, 0.65
_WIDEST_GAP = 3.0  # between the logarithms of two groups' weights that are next in rank


def by_scores(
    scores: Floats, caps: Sequence[Cap], weights: Floats | float = 1.0
) -> Floats:
    """Share each room in proportion to ``exp(scores)``, with at most 1 for a row.

    Later caps only take away. That wastes no room if the caps are nested.
    Row i stands for ``weights[i]`` equal rows.
    """
    logs: Floats = np.zeros(len(scores))
    for cap in caps:
        levels = _levels(scores - logs, weights * np.exp(logs), cap)
        logs = np.clip(scores - levels[cap.codes], _LOG_OF_NOTHING, logs)
    return np.exp(logs)


def _levels(scores: Floats, weights: Floats, cap: Cap) -> Floats:
    """Return the level where ``weights * min(1, exp(scores - level))`` fill a room.

    Rows above a level are full. They leave, and the others share what room is left.
    """
    codes, room = cap.codes, cap.room.astype(float)
    levels = np.full(len(room), -np.inf)
    unsettled = np.bincount(codes, weights, len(room)) > room
    at = np.flatnonzero(unsettled[codes])
    while len(at):
        codes, scores, weights = codes[at], scores[at], weights[at]
        tops = np.full(len(room), -np.inf)
        np.maximum.at(tops, codes, scores)
        sums = np.bincount(codes, weights * np.exp(scores - tops[codes]), len(room))
        live = np.flatnonzero(sums)
        levels[live] = tops[live] + np.log(sums[live] / np.maximum(room[live], _LEAST))
        full = scores > levels[codes] + 1e-12
        used = np.bincount(codes[full], weights[full], len(room))
        room -= used
        at = np.flatnonzero((used > 0)[codes] & ~full)
    return levels


def by_prices(
    values: Matrix, strata: Ints, caps: Sequence[Cap], problem: Problem
) -> Floats:
    """Give the room to the rows that are worth most to the poorest groups.

    A row's price is its values times the groups' weights, and its score a power of
    that. Each round fills the caps and k by these scores, and then lowers each weight
    by the group's utility. This is Sinkhorn's scaling if no groups overlap. The weights
    are learnt on a sample.
    """
    even = np.minimum(caps[0].room / np.maximum(caps[0].sizes(), 1), 1)[caps[0].codes]
    totals = np.bincount(strata, even, values.shape[0]) @ values
    rows, weights = _sample(values, strata, totals + problem.baseline, caps[0])
    sampled = []
    for cap in caps:
        used, codes = renumber(cap.codes[rows], len(cap.room))
        scale = np.bincount(codes, weights) / cap.sizes()[used]
        sampled.append(Cap(codes, cap.room[used] * scale))
    sampled.append(Cap(np.zeros(len(rows), dtype=np.intp), np.array([problem.k])))
    used, own = renumber(strata[rows], values.shape[0])
    few = values[used]
    correction = totals / np.maximum(
        np.bincount(own, weights * even[rows]) @ few, _LEAST
    )

    logs = best = steps = np.zeros(len(totals))
    highest, least = 0.0, 1e-3 * one_row(values)
    for _ in range(_ROUNDS):
        shares = by_scores(_scores(few, logs)[own], sampled, weights)
        utilities = (
            problem.baseline + np.bincount(own, weights * shares) @ few * correction
        )
        if (worst := utilities[totals > 0].min(initial=np.inf)) >= 0.995 * highest:
            best, highest = logs, max(worst, highest)
        steps = _MOMENTUM * steps + _STEP / _SHARPNESS * np.log(utilities + least)
        logs = _close_gaps(logs - steps)
    return by_scores(_scores(values, best)[strata], caps)


def _scores(values: Matrix, logs: Floats) -> Floats:
    return _SHARPNESS * np.log(values @ np.exp(logs) + _LEAST)


def _close_gaps(logs: Floats) -> Floats:
    order, closed = np.argsort(-logs), np.zeros(len(logs))
    closed[order[1:]] = np.cumsum(np.maximum(np.diff(logs[order]), -_WIDEST_GAP))
    return closed


def _sample(
    values: Matrix, strata: Ints, totals: Floats, cap: Cap
) -> tuple[Ints, Floats]:
    """Return all rows of some values of a cap, and how many rows each stands for.

    Half of the sample is uniform. The other half goes to the poorest groups first.
    """
    n, sizes = len(strata), cap.sizes()
    if n <= 4 * _SAMPLE_ROWS:
        return np.arange(n), np.ones(n)
    rarity = values @ (1 / np.maximum(totals, _LEAST))
    rarest = np.full(len(sizes), _LEAST)
    np.maximum.at(rarest, cap.codes, rarity[strata])
    half = Cap(np.zeros(len(sizes), dtype=np.intp), np.array([_SAMPLE_ROWS / 2]))
    chances = by_scores(3 * np.log(rarest), [half], sizes.astype(float))
    chances = np.maximum(chances, _SAMPLE_ROWS / 2 / n)
    chances[sizes > _SAMPLE_ROWS / 20] = 1  # such values are few, and each matters
    order, chosen = np.argsort(chances), np.zeros(len(sizes), dtype=bool)
    chosen[order] = np.diff(np.ceil(np.cumsum(chances[order])), prepend=0)
    rows = np.flatnonzero(chosen[cap.codes])
    return rows, 1 / chances[cap.codes[rows]]


def by_programs(
    values: Matrix, strata: Ints, caps: Sequence[Cap], problem: Problem, start: Floats
) -> Floats | None:
    """Change allowances as little as exact leximax needs. None if there are many."""
    if len(strata) > _MOST_ROWS:
        return None
    # Rows are alike if they have the same values and compete for the same room.
    alike, n_alike = strata, values.shape[0]
    for cap in caps:
        crowded = (cap.sizes() > cap.room)[cap.codes]
        keys = np.where(crowded, cap.codes + 1, 0) * n_alike + alike
        _, examples, alike = np.unique(keys, return_index=True, return_inverse=True)
        n_alike = len(examples)
    if n_alike > _MOST_COLUMNS * len(caps) ** 2:  # `by_prices` is best with one cap
        return None
    loads, room = loads_of(caps, np.arange(len(strata)))
    crowded = loads.sum(axis=0) > room
    sizes, preferred = np.bincount(alike).astype(float), np.bincount(alike, start)
    taken = solve_capped(
        values[strata[examples]],
        sizes,
        preferred.astype(float),
        loads[examples][:, crowded],
        room[crowded],
        problem,
    )
    more = np.maximum(taken - preferred, 0) / np.maximum(sizes - preferred, _LEAST)
    less = np.minimum(taken / np.maximum(preferred, _LEAST), 1)
    needed = (start * less[alike] + (1 - start) * more[alike]).clip(0, 1)
    # What the LP does not need of the first allowances stays, if there is room for it.
    spare = np.maximum(start - needed, 0)
    for cap in caps:
        left = np.maximum(cap.room - np.bincount(cap.codes, needed, len(cap.room)), 0)
        wanted = np.bincount(cap.codes, spare, len(cap.room))
        spare *= np.minimum(left / np.maximum(wanted, _LEAST), 1)[cap.codes]
    return needed + spare

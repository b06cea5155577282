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
from .caps import Cap, loads_of

_LEAST = 1e-200  # in place of a 0 that would be a divisor, or have no logarithm
_LOG_OF_NOTHING = -40.0
_MOST_ROWS, _MOST_COLUMNS = 200_000, 12_000  # beyond which the LPs take too long
_SAMPLE_ROWS = 20_000
_SHARPNESS = np.append(np.geomspace(1, 20, 20), np.full(10, 20))  # in each round
_WIDEST_GAP = 3.0  # between the logarithms of two groups' weights that are next in rank


def by_scores(
    scores: Floats, caps: Sequence[Cap], weights: Floats | float = 1.0
) -> Floats:
    """Share each room in proportion to ``exp(scores)``, with at most 1 for a row.

    Later caps only take away. That wastes no room if each is coarser than the last.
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
    sizes = np.bincount(strata, minlength=values.shape[0])
    totals = sizes @ values
    rows, weights = _sample(values, strata, totals, caps[0])
    sampled = []
    for cap in caps:
        used, codes = renumber(cap.codes[rows], len(cap.room))
        scale = np.bincount(codes, weights) / np.bincount(cap.codes)[used]
        sampled.append(Cap(codes, cap.room[used] * scale))
    sampled.append(Cap(np.zeros(len(rows), dtype=np.intp), np.array([problem.k])))
    used, own = renumber(strata[rows], len(sizes))
    few = values[used]
    correction = totals / np.maximum(np.bincount(own, weights) @ few, _LEAST)

    logs, largest = np.zeros(len(totals)), values.max(axis=0).toarray().ravel()
    for sharpness in _SHARPNESS:
        scores = sharpness * np.log(few @ np.exp(logs) + _LEAST)
        taken = np.bincount(own, weights * by_scores(scores[own], sampled, weights))
        utilities = problem.baseline + correction * (taken @ few)
        logs -= np.log(utilities + 1e-3 * largest + _LEAST) / sharpness
        order = np.argsort(-logs)
        gaps = np.maximum(np.diff(logs[order]), -_WIDEST_GAP)
        logs[order] = np.append(0, np.cumsum(gaps))
    scores = sharpness * np.log(values @ np.exp(logs) + _LEAST)
    return by_scores(scores[strata], caps)


def _sample(
    values: Matrix, strata: Ints, totals: Floats, cap: Cap
) -> tuple[Ints, Floats]:
    """Return all rows of some values of a cap, and how many rows each stands for.

    Every group gets as much of the sample, so a rare one is there in full.
    """
    rarity = values @ (1 / np.maximum(totals, _LEAST) / len(totals)) + 1 / len(strata)
    sizes = np.maximum(np.bincount(cap.codes), 1)
    chances = np.bincount(cap.codes, rarity[strata]) / sizes * _SAMPLE_ROWS / 2
    chances = chances.clip(1 / _SAMPLE_ROWS * sizes, 1)
    order = np.argsort(chances)
    chosen = np.zeros(len(sizes), dtype=bool)
    chosen[order] = np.diff(np.floor(0.5 + np.cumsum(chances[order])), prepend=0)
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
        crowded = (cap.load(np.arange(len(strata))) > cap.room)[cap.codes]
        keys = np.where(crowded, cap.codes + 1, 0) * n_alike + alike
        _, examples, alike = np.unique(keys, return_index=True, return_inverse=True)
        n_alike = len(examples)
    if n_alike > _MOST_COLUMNS:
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

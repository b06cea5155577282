"""Allowances for a large pool: room goes to the rows worth most to the poorest groups.

Each group has a weight. A row's *price* is its values times the weights, and it claims
room in proportion to a power of that. Each round fills the caps and k so, and then
lowers each weight by its group's utility. If no groups overlap, this is Sinkhorn's
scaling. The rounds run on a sample, whose errors a pass over all rows then corrects.
This is a heuristic, though the solver is exact within the allowances that it gives.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._data.columns import renumber
from ..._solver import Problem
from ..._utils.typing import Floats, Ints, Matrix
from ...rounding._repaired import one_row
from .allowances import LEAST, by_scores, levels_of
from .caps import Cap, are_nested

# A higher power comes nearer to the LP's answer in the end, but takes more rounds.
_POWER, _ROUNDS, _STEP, _MOMENTUM = 10, 24, 1.5, 0.65
_WIDEST_GAP = 3.0  # between the logarithms of two weights that are next in rank
_SAMPLE_ROWS, _FEWEST_VALUES = 20_000, 200
_MOST_PASSES = 3
_TOLL_ROUNDS = 30


class _Rows(NamedTuple):
    """Row i is ``values[strata[i]]``, and stands for ``counts[i]`` rows of the pool."""

    values: Matrix
    strata: Ints
    caps: Sequence[Cap]
    counts: Floats | float = 1.0

    def scores(self, logs: Floats) -> Floats:
        return (_POWER * np.log(self.values @ np.exp(logs) + LEAST))[self.strata]

    def shares(self, logs: Floats, *more: Cap) -> Floats:
        return by_scores(self.scores(logs), [*self.caps, *more], self.counts)

    def totals(self, shares: Floats) -> Floats:
        sums = np.bincount(self.strata, self.counts * shares, self.values.shape[0])
        return sums @ self.values + LEAST


def by_prices(
    values: Matrix, strata: Ints, caps: Sequence[Cap], problem: Problem
) -> Floats:
    pool = _Rows(values, strata, caps)
    even = np.minimum(caps[0].room / np.maximum(caps[0].sizes(), 1), 1)[caps[0].codes]
    totals = pool.totals(even)
    rows, sample = _sample(pool, totals + problem.baseline)
    errors = totals / sample.totals(even[rows])
    for _ in range(_MOST_PASSES):
        logs, utilities = _learn(sample, errors, problem)
        allowances = pool.shares(logs)
        offered, foreseen = pool.totals(allowances), sample.totals(allowances[rows])
        poorest = utilities < 1.2 * utilities.min()
        if (problem.baseline + offered > 0.98 * utilities)[poorest].all():
            break
        errors = (offered / foreseen).clip(errors / 2, errors * 2)
    if are_nested(caps):
        return allowances
    return by_scores(_less_tolls(pool.scores(logs), caps), caps)


def _learn(rows: _Rows, errors: Floats, problem: Problem) -> tuple[Floats, Floats]:
    """Return the logarithms of the best round's weights, and its utilities."""
    k = Cap(np.zeros(len(rows.strata), dtype=np.intp), np.full(1, 1.0 * problem.k))
    logs = steps = np.zeros(len(errors))
    rounds, least = [], 1e-3 * one_row(rows.values)
    for _ in range(_ROUNDS):
        totals = rows.totals(rows.shares(logs, k))
        utilities = problem.baseline + errors * totals + least
        # Rows that the sample counts too high also take too much of k.
        k.room[0] = problem.k / np.average(errors, weights=totals * np.exp(logs))
        rounds.append((logs, utilities))
        steps = _MOMENTUM * steps + _STEP / _POWER * np.log(utilities)
        order, logs = np.argsort(steps - logs), logs - steps
        gaps = np.maximum(np.diff(logs[order]), -_WIDEST_GAP)
        logs[order] = np.append(0, np.cumsum(gaps))
    # Among rounds that tie on the worst group, the last serves the others best.
    best = max(utilities.min() for _, utilities in rounds)
    return next(one for one in reversed(rounds) if one[1].min() >= 0.995 * best)


def _sample(pool: _Rows, totals: Floats) -> tuple[Ints, _Rows]:
    """Take all rows of some values of the first cap.

    Half of the sample is uniform. The other half goes to the poorest groups first.
    """
    n, codes, sizes = len(pool.strata), pool.caps[0].codes, pool.caps[0].sizes()
    if n <= 4 * _SAMPLE_ROWS:
        return np.arange(n), pool
    rarest = np.full(len(sizes), LEAST)
    np.maximum.at(rarest, codes, (pool.values @ (1 / totals))[pool.strata])
    half = Cap(np.zeros(len(sizes), dtype=np.intp), np.array([_SAMPLE_ROWS / 2]))
    chances = by_scores(3 * np.log(rarest), [half], sizes.astype(float))
    chances = np.maximum(chances, _SAMPLE_ROWS / 2 / n)
    chances = np.maximum(chances, np.minimum(_FEWEST_VALUES * sizes / n, 1))
    order, chosen = np.argsort(chances, kind="stable"), np.zeros(len(sizes), bool)
    chosen[order] = np.diff(np.ceil(np.cumsum(chances[order])), prepend=0)

    rows = np.flatnonzero(chosen[codes])
    counts, caps = 1 / chances[codes[rows]], []
    for cap in pool.caps:
        used, own = renumber(cap.codes[rows], len(cap.room))
        caps.append(
            Cap(own, np.bincount(own, counts) * cap.room[used] / cap.sizes()[used])
        )
    used, strata = renumber(pool.strata[rows], pool.values.shape[0])
    return rows, _Rows(pool.values[used], strata, caps, counts)


def _less_tolls(scores: Floats, caps: Sequence[Cap]) -> Floats:
    """Charge the rows that later caps would cut, so that the first wastes no room."""
    scores, tolls = scores - scores.min() + 3, np.zeros((len(caps), len(scores)))
    for _ in range(_TOLL_ROUNDS):
        for j, cap in enumerate(caps):
            left = scores - tolls.sum(axis=0) + tolls[j]
            tolls[j] = np.maximum(levels_of(left, np.ones(len(left)), cap), 0)[
                cap.codes
            ]
    return scores - tolls[1:].sum(axis=0)

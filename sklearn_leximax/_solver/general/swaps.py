"""Good cohorts without a MILP: round marginals, then swap one row for another."""

import heapq
from collections.abc import Iterator

import numpy as np

from ..._utils.monitor import Monitor
from ..._utils.typing import Floats, Ints, Mask
from ...rounding._srinivasan import draw_srinivasan
from ..tolerances import CHECK
from .instance import Instance
from .tolerances import COHORT_TIE

_DRAWS = 1000
_STARTS = 8  # draws to improve by swaps
# Limits on the entries read by all draws, and by one round of swaps.
_DRAW_ENTRIES = 10**8
_SWAP_ENTRIES = 10**6


class Comparator:
    """Compares cohorts at the first level that has no floor yet.

    A cohort's measures are what the levels maximise, in their order. The strict mode
    ends with the total.
    """

    def __init__(self, instance: Instance, strict: bool) -> None:
        self.instance, self.strict = instance, strict
        self.floors: list[float] = []
        units = (
            np.append(instance.units, instance.units[-1]) if strict else instance.units
        )
        # The second term is the rounding of utilities that have a large baseline.
        self.ties = COHORT_TIE * units + 1e-15 * instance.origin * len(units)

    def measures(self, utilities: Floats) -> Floats:
        ranked = np.sort(utilities, axis=-1)
        if self.strict:
            return np.concatenate([ranked, ranked.sum(-1, keepdims=True)], axis=-1)
        return ranked.cumsum(axis=-1)

    def merits(self, utilities: Floats, breach: Floats) -> Floats:
        """Return a row for each cohort. The best is the lexicographically largest."""
        measures, level = self.measures(utilities), len(self.floors)
        meets = (measures[:, :level] >= self.floors - self.ties[:level]).all(axis=1)
        grades = np.round(measures[:, level:] / self.ties[level:])
        return np.column_stack([-np.round(breach / COHORT_TIE), meets, grades])

    def admit(self, cohort: Floats) -> None:
        """Lower the floors that a MILP's cohort misses within the MILP's tolerance."""
        measures = self.measures(self.instance.utilities(cohort))
        for level, floor in enumerate(self.floors):
            if (
                1
                < (floor - measures[level]) / self.ties[level]
                < 2 * CHECK / COHORT_TIE
            ):
                self.floors[level] = measures[level]

    def breach(self, activity: Floats) -> Floats:
        """Return by how much, in all, the rows of the constraints miss their bounds."""
        constraints = self.instance.constraints
        missed = np.maximum(
            constraints.row_lower - activity, activity - constraints.row_upper
        )
        return np.maximum(missed, 0).sum(axis=-1)

    def merit(self, cohort: Floats) -> tuple[float, ...]:
        breach = self.breach(self.instance.constraints.matrix @ cohort)
        return tuple(
            self.merits(self.instance.utilities(cohort)[None], breach[None])[0]
        )


def first_best(merits: Floats) -> int:
    """Return the position of the lexicographically largest row."""
    rows = np.arange(len(merits))
    for column in merits.T:
        rows = rows[column[rows] == column[rows].max()]
        if len(rows) == 1:
            break
    return int(rows[0])


def best_draws(
    comparator: Comparator, amounts: Floats, rng: np.random.Generator, monitor: Monitor
) -> list[Floats]:
    """Round ``amounts`` many times, at least once, and return the best cohorts."""
    sure = np.floor(amounts + COHORT_TIE)
    open_ = np.flatnonzero(amounts - sure > COHORT_TIE)
    chances = (amounts - sure)[open_]
    affordable = _DRAW_ENTRIES // (comparator.instance.values.nnz + len(amounts))
    count = min(_DRAWS, 4 ** min(len(open_), 5), affordable + 1)

    def draws() -> Iterator[Floats]:
        seen = set()
        for _ in range(count):
            taken = open_[draw_srinivasan(chances, rng)] if len(open_) else open_
            if (key := hash(taken.tobytes())) not in seen:
                seen.add(key)
                cohort = sure.copy()
                cohort[taken] += 1
                yield cohort
            if not monitor.seconds_left:
                return

    return heapq.nlargest(_STARTS, draws(), key=comparator.merit)


def climb(
    comparator: Comparator,
    cohort: Floats,
    guide: Floats,
    rng: np.random.Generator,
    monitor: Monitor,
) -> Floats:
    """Make the best swap until none helps. ``guide`` is what a relaxation takes."""
    instance, merit = comparator.instance, comparator.merit(cohort)
    links = instance.constraints.matrix.T.tocsr()
    pairs = max(_SWAP_ENTRIES // (instance.n_groups + links.shape[1]), 1)
    while monitor.seconds_left:
        out = _likeliest(cohort > 0, cohort - guide, int(pairs**0.5), rng)
        into = _likeliest(
            cohort < instance.counts, guide - cohort, pairs // len(out), rng
        )
        utilities, activity = (
            now + (rows[into].toarray() - rows[out].toarray()[:, None])
            for now, rows in (
                (instance.utilities(cohort), instance.values),
                (cohort @ links, links),
            )
        )
        merits = comparator.merits(
            utilities.reshape(-1, instance.n_groups),
            comparator.breach(activity).ravel(),
        )
        leaving, joining = divmod(first_best(merits), len(into))
        swapped = cohort.copy()
        swapped[out[leaving]] -= 1
        swapped[into[joining]] += 1
        if (improved := comparator.merit(swapped)) <= merit:
            break
        cohort, merit = swapped, improved
    return cohort


def _likeliest(
    allowed: Mask, promise: Floats, limit: int, rng: np.random.Generator
) -> Ints:
    """Return up to ``limit`` allowed positions, by their promise and then by chance."""
    positions = np.flatnonzero(allowed)
    if len(positions) <= limit:
        return positions
    noisy = promise[positions] + 1e-3 * rng.random(len(positions))
    return positions[np.argpartition(-noisy, limit)[:limit]]

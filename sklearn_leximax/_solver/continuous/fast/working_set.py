"""One LP over more rows than it can hold, by column generation.

Rows near a guessed threshold form the working set W, and have a variable each. All
other rows follow a mix of a few *proposals* p, which give every row a marginal:

    x[i] free in [0, 1] for i in W;   x[i] = sum(share[j] * p[j][i]) for the rest

With the LP's duals (w, mu), x is optimal if x[i] is 1 where ``values[i] @ w + mu`` is
above 0, and 0 where it is below. A pass checks that. Rows on the wrong side join W, and
the duals make new proposals. The current point is always one of the proposals, so every
round's LP is feasible. After a good guess, the first round is the last.

The proposals are the columns of G. B. Dantzig and P. Wolfe, "Decomposition principle
for linear programs", Operations Research 8(1), 1960.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...._utils.typing import Floats, Ints, Mask
from ... import tolerances as tol
from ...pool import Block, add, stack
from ...problem import SolverError
from ..explicit import moved
from ..gather import Marginals
from ..newton import Subproblem
from ..series import Context, Level, Series, rows_per_step
from .band import Band
from .smoothing import HALF_RAMP, centre_of

_MAX_ROUNDS = 60  # even a wrong guess needs far fewer, so rounding is then to blame
# An optimum has about one fractional row for each group, and the error of the guess
# hides each among a few dozen. So the first working set has this many rows, and more
# for each group. A small pool's guess is better, and needs only a share of the pool.
_FIRST_ROWS, _ROWS_PER_GROUP = 200, 40
_SHARE_OF_POOL, _LEAST_PER_GROUP = 0.04, 12
# Each later round adds more rows than the one before, up to 16 MB of values.
_GROWTH, _MAX_NEW_ENTRIES = 4 / 3, 2**21
_MISPLACED_FIRST = 30  # a row on the wrong side counts as this many times nearer
_N_PROPOSALS = 4  # from each set of duals


@dataclass(frozen=True)
class _Proposals:
    """Four ways to take the rows that score above zero, which differ on near ties.

    They take the tied rows by the sign of their score, all, not at all, and as the
    smoothed guess does. A mix of them can split ties that are too many to hold.
    """

    duals: Floats
    width: float  # of a tie
    ramp: Floats  # the duals of the smoothed guess

    def __call__(self, block: Block) -> Floats:
        scores = block.scores(self.duals)
        marginals = np.empty((_N_PROPOSALS, len(block)))
        marginals[:3] = scores > np.array([[0], [-self.width], [self.width]])
        marginals[3] = marginals[2]
        tied = np.flatnonzero(np.abs(scores) <= self.width)
        marginals[3, tied] = np.clip(block.take(tied).scores(self.ramp), 0, 1)
        return marginals


@dataclass(frozen=True)
class _Mixture:
    """A point: the working set has marginals of its own, and the rest follow a mix."""

    ids: Ints  # sorted
    marginals: Floats
    parts: tuple[tuple[Floats, Marginals], ...]  # proposals, each with its shares

    def __call__(self, block: Block) -> Floats:
        marginals = np.zeros(len(block))
        for weights, part in self.parts:
            marginals += weights @ np.atleast_2d(part(block))
        here, there = _match(block.ids, self.ids)
        marginals[here] = self.marginals[there]
        return marginals


@dataclass(frozen=True)
class LevelSolution:
    """A level's optimum, and the totals that narrowing the face will need."""

    level: Level
    point: Marginals
    above: Floats  # totals of the rows that score above the ties
    tied: Floats  # totals of the tied rows
    n_tied: int
    band: Band | None  # one that covers the point and the level's duals


def solve_level(
    series: Series,
    subproblem: Subproblem,
    start: Marginals,
    ramp: Floats,
    context: Context,
    n_rows: int,
    band: Band | None,
    start_band: Band | None,
) -> LevelSolution:
    """Solve the series' level from the point ``start``, given a guess at its duals.

    ``ramp`` is that guess. The first round's passes go over the ``band`` wherever that
    is exact. ``start_band`` is a band whose mean rows are exact for ``start``, if any.
    """
    m = len(context.scale)
    centre = centre_of(ramp)
    if band and not band.covers(centre, HALF_RAMP):
        band = None
    # The proposals so far, the totals of each, and their weights in the current point.
    parts: list[Marginals] = [start]
    totals = np.append(subproblem.utilities - subproblem.offset, subproblem.k)[None]
    weights, now = np.ones(1), totals[0]
    point = _Mixture(np.empty(0, dtype=np.intp), np.empty(0), ((weights, start),))
    working: list[Block] = []
    proposals = _Proposals(centre, HALF_RAMP, ramp)
    size = _LEAST_PER_GROUP * m + int(_SHARE_OF_POOL * n_rows)
    size = min(size, _FIRST_ROWS + _ROWS_PER_GROUP * m)

    for _ in range(_MAX_ROUNDS):
        context.monitor.check()
        # Pricing: total the new proposals, and let the nearest rows enter.
        pool = band or subproblem.pool
        price = partial(
            _price_rows, proposals, point if working else None, centre, size
        )
        more, entering, _ = pool.map_reduce(price, partial(_nearest, size=size))
        parts.append(proposals)
        totals, weights = np.vstack([totals, more]), np.pad(weights, (0, _N_PROPOSALS))
        rows = stack([*working, entering])
        rows = rows.take(np.argsort(rows.ids))
        working = [rows]

        # Each proposal is a column: what it would change outside the working set.
        offers = np.vstack([part(rows) for part in parts])
        before = point(rows)
        changes = (totals - rows.totals(offers)) - (now - rows.totals(before))
        after, shares, duals, width = _solve(
            series, subproblem, context, rows, before, changes, now
        )
        weights = weights * (1 - shares.sum()) + shares
        weights[weights < tol.NOISE] = 0
        starts = np.arange(1, len(weights), _N_PROPOSALS)
        mix = zip(np.split(weights / weights.sum(), starts), parts, strict=True)
        point = _Mixture(rows.ids, after, tuple(part for part in mix if part[0].any()))

        # The duals prove the point optimal if no row is on their wrong side.
        mixes_far_rows = weights[0] and band is not start_band
        if band and (mixes_far_rows or not band.covers(duals, width)):
            band, pool = None, subproblem.pool
        verify = partial(_verify, point=point, duals=duals, width=width)
        (now, above, tied), gains, n_tied, n_wrong = pool.map_reduce(verify, add)
        if not n_wrong:
            most = duals[:-1] @ subproblem.offset + gains - duals[-1] * subproblem.k
            level = Level(subproblem.offset + now[:-1], duals, width, most)
            return LevelSolution(level, point, above, tied, n_tied, band)
        proposals, band = _Proposals(duals, width, ramp), None
        size = max(size, min(int(_GROWTH * size), _MAX_NEW_ENTRIES // m))
    raise SolverError(f"{n_wrong} rows were still misplaced after {_MAX_ROUNDS} rounds")


def _solve(
    series: Series,
    subproblem: Subproblem,
    context: Context,
    rows: Block,
    before: Floats,
    changes: Floats,
    now: Floats,
) -> tuple[Floats, Floats, Floats, float]:
    """Return the working rows' marginals, each proposal's share, and the duals.

    The last result is the width of a tie. ``before`` is the current point on ``rows``,
    and ``now`` its totals. ``changes`` is what each proposal would do to those totals.
    """
    step = rows_per_step(subproblem.k)
    lengths = np.abs(changes / np.append(context.scale, 1.0)).max(axis=1)
    # A shorter change is mostly the rounding error of the totals that it came from.
    used = np.flatnonzero(lengths > tol.CHECK * subproblem.k)
    directions = changes[used] / lengths[used, None]
    if sp.issparse(rows.values):
        values = sp.vstack([rows.values, sp.csr_array(directions[:, :-1])])
    else:
        values = np.vstack([rows.values, directions[:, :-1]])
    program = context.write_program(
        values,
        np.append(np.ones(len(rows)), directions[:, -1]),
        mix=np.append(np.zeros(len(rows)), step / lengths[used]),
    )
    room, reach = rows.counts / step, lengths[used] / step
    program.bound_columns(
        np.arange(values.shape[0]),
        np.append(-room * before, np.zeros(len(used))),
        np.append(room * (1 - before), reach),
    )
    optimum = series.solve(program, subproblem.offset + now[:-1], step)
    shares = np.zeros(len(changes))
    shares[used] = moved(0 * reach, optimum.point[len(rows) : values.shape[0]], reach)
    after = moved(before, optimum.point[: len(rows)], room)
    return after, shares, *context.read_duals(optimum)


def _price_rows(
    proposals: _Proposals,
    point: _Mixture | None,
    centre: Floats,
    size: int,
    block: Block,
) -> tuple[Floats, Block, Floats]:
    """Return the proposals' totals, and the nearest rows with their distances.

    Distances are from the guessed threshold ``centre``. After the first round there is
    a ``point``: its misplaced rows are preferred, and its working set is left out.
    """
    distances = np.abs(block.scores(centre))
    distances[block.ids < 0] = np.inf  # a band's mean rows
    if point is not None:
        scores = block.scores(proposals.duals)
        distances[_misplaced(scores, point(block), proposals.width)] /= _MISPLACED_FIRST
        distances[_match(block.ids, point.ids)[0]] = np.inf
    nearest = _smallest(distances, size)
    return block.totals(proposals(block)), block.take(nearest), distances[nearest]


def _nearest(
    parts: Sequence[tuple[Floats, Block, Floats]], size: int
) -> tuple[Floats, Block, Floats]:
    """Combine the results of `_price_rows`, and keep the ``size`` nearest rows."""
    totals, blocks, distances = zip(*parts, strict=True)
    joined = np.concatenate(distances)
    nearest = _smallest(joined, size)
    return add(totals), stack(blocks).take(nearest), joined[nearest]


def _smallest(distances: Floats, size: int) -> Ints:
    """Return the positions of the ``size`` smallest distances that are finite."""
    if len(distances) <= size:
        return np.flatnonzero(np.isfinite(distances))
    at = np.argpartition(distances, size)[:size]
    return at[np.isfinite(distances[at])]


def _verify(
    block: Block, point: _Mixture, duals: Floats, width: float
) -> tuple[Floats, float, int, int]:
    """Measure a block at the point, and under the duals.

    Returns the totals of the point, of the rows above the ties and of the tied rows;
    the sum of the positive scores; and the numbers of tied and of misplaced rows.
    """
    scores, marginals = block.scores(duals), point(block)
    tied = np.abs(scores) <= width
    return (
        block.totals(np.stack([marginals, scores > width, tied])),
        float(block.counts @ np.maximum(scores, 0)),
        int(tied.sum()),
        int(_misplaced(scores, marginals, width).sum()),
    )


def _misplaced(scores: Floats, marginals: Floats, width: float) -> Mask:
    """Return the rows that do not tie, and whose marginal contradicts their score."""
    return (np.abs(marginals - (scores > 0)) > tol.TIE) & (np.abs(scores) > width)


def _match(ids: Ints, wanted: Ints) -> tuple[Ints, Ints]:
    """Return where the sorted ``ids`` and ``wanted`` agree, as positions in each."""
    at = np.searchsorted(ids, wanted)
    there = np.flatnonzero(at < len(ids))
    there = there[ids[at[there]] == wanted[there]]
    return at[there], there

"""A close guess at an LP's duals, from a smoothed copy of the LP.

At an LP's optimum, a row's marginal jumps from 0 to 1 as its score crosses zero. That
leaves Newton's method no slope to follow. A quadratic term turns the jump into a ramp:

    maximise sharpness * objective(u) - sum(x**2) / 2,   so that   x = clip(score, 0, 1)

More sharpness makes the ramp steeper, and its duals nearer to the LP's. So the problem
is solved for a rising sharpness, first on a sample and then on the pool, until few rows
lie on the ramp. `working_set.py` makes the answer exact. Only speed depends on the
guess, and so on the constants below.

O. L. Mangasarian and R. R. Meyer, "Nonlinear perturbation of linear programs", SIAM
Journal on Control and Optimization 17(6), 1979.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...._utils.typing import Floats
from ... import tolerances as tol
from ...pool import Block, Pool
from ...problem import SolverError
from ..newton import Newton, Subproblem
from ..oracle import UtilityConstraints
from ..series import Context
from .band import Band, band_size, read_band

HALF_RAMP = 0.5  # the ramp spans the scores this far on either side of its middle

# The factor from one sharpness to the next. Newton's method needs only a few steps to
# follow it, and is cut off after `_MAX_STEPS`, or once a step moves the scores by less
# than `_SMALL_STEP` of the ramp's width.
_STEEPEN, _MAX_STEPS, _SMALL_STEP = 6.0, 12, 0.15
# How many rows to leave on the ramp, for each group. They must be enough to show the
# curvature in m directions, and on the pool few enough for a working set to take in.
_ON_SAMPLE, _ON_POOL = 60, 400
_IN_BAND = 0.25  # the most of a band's rows on the ramp, which leaves it room to turn
# Rows that tie stay on the ramp however steep it gets. That is assumed if steepening
# leaves this share of them there.
_STILL_THERE = 0.7
# The least sharpness at which to believe that the ramp is steep or that rows tie (three
# and four rounds), and the most that leaves the scores enough digits.
_STEEP, _TIED, _SHARPEST = 30, 500, 1e7
_MAX_BANDS = 2  # read for one level, before the passes go over the whole pool


def guess_duals(
    subproblem: Subproblem,
    on_sample: Subproblem,
    constraints: UtilityConstraints,
    sample: Block,
    n_rows: int,
    context: Context,
    band: Band | None,
) -> tuple[Floats, Band | None]:
    """Return duals under which ``clip(score, 0, 1)`` is close to the LP's optimum.

    Also return a band that covers the ramp, if one was found. It is the last level's
    ``band`` if that will still do.
    """
    m, mass = len(context.scale), sample.counts.sum()
    uniform = float(np.clip(subproblem.k / mass, tol.TIE, 1 - tol.TIE))
    newton = Newton(_ramp, constraints, on_sample, uniform, sample, context)
    newton.sharpness = _STEEPEN
    _steepen(newton, on_sample, mass, _ON_SAMPLE * m / len(sample))
    if len(sample) == n_rows:
        return newton.duals, None

    def refine(pool: Pool) -> Floats:
        on_ramp = min(_ON_POOL * m, _IN_BAND * band_size(n_rows, sample) or np.inf)
        _steepen(newton, replace(subproblem, pool=pool), mass, on_ramp / n_rows)
        return newton.duals

    for tries in range(_MAX_BANDS):
        centre = centre_of(newton.duals)
        if tries or not (band and band.covers(centre)):
            band = read_band(subproblem.pool, centre, n_rows, sample, context.scale)
        if not band:
            break
        if band.covers(centre_of(refine(band)), HALF_RAMP):
            return newton.duals, band
    return refine(subproblem.pool), None


def centre_of(ramp: Floats) -> Floats:
    """Return the duals that give the middle of the ramp a score of 0."""
    return np.append(ramp[:-1], ramp[-1] - HALF_RAMP)


def _steepen(newton: Newton, subproblem: Subproblem, mass: float, share: float) -> None:
    """Raise the sharpness until the ramp holds this share of the rows, or only ties.

    `Newton.slope` counts the rows on the ramp, of ``mass`` in all, and at least half
    must leave it. If a step fails, the guess so far will have to do.
    """
    with suppress(SolverError, np.linalg.LinAlgError):
        newton.move_to(subproblem)
        before = np.inf
        while True:
            for _ in range(_MAX_STEPS):
                if newton.step(enough=_SMALL_STEP):
                    break
            on_ramp, sharpness = newton.slope, newton.sharpness
            steep = on_ramp <= mass * min(share, 0.5) and sharpness > _STEEP
            tied = on_ramp > _STILL_THERE * before and sharpness > _TIED
            if steep or tied or sharpness > _SHARPEST:
                return
            before, newton.sharpness = on_ramp, sharpness * _STEEPEN
            newton.step()


def _ramp(scores: Floats) -> tuple[Floats, Floats, Floats]:
    """The `Link` of the smoothed LP: clip(score, 0, 1), its slope and its integral."""
    marginals = np.clip(scores, 0, 1)
    return marginals, marginals == scores, marginals * (scores - marginals / 2)

"""A close guess at an LP's duals, from a smoothed copy of it.

    maximise sharpness * objective(u) - sum(x**2) / 2,   so that   x = clip(score, 0, 1)

At the LP's optimum a row's marginal steps from 0 to 1 as its score crosses a threshold.
With this ramp in place of the step, Newton's method applies. More sharpness makes the
ramp steeper, until few rows lie on it. Only speed depends on the guess.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._utils.monitor import Monitor
from ..._utils.typing import Floats
from ..pool import Block, Pool
from ..problem import SolverError
from .band import Band, band_size, read_band
from .cuts import Subproblem
from .newton import Newton
from .oracle import UtilityConstraints

_STEEPEN = 6.0
_MAX_STEPS = 12  # at one sharpness
_MAX_BANDS = 2  # for one level, before the passes go over the whole pool


def guess_duals(
    subproblem: Subproblem,
    on_sample: Subproblem,
    constraints: UtilityConstraints,
    scale: Floats,
    sample: Block,
    n_rows: int,
    monitor: Monitor,
    band: Band | None,
) -> tuple[Floats, Band | None]:
    """Return duals under which ``clip(score, 0, 1)`` is close to the LP's optimum, and
    a band around them. That is the one given, if it will do."""
    m, mass = len(scale), sample.counts.sum()
    uniform = float(np.clip(subproblem.k / mass, 1e-9, 1 - 1e-9))
    on_ramp = min(400 * m, band_size(n_rows, sample) / 4 or np.inf)

    def from_sample() -> Newton:
        newton = Newton(_ramp, constraints, on_sample, uniform, scale, sample, monitor)
        newton.sharpness = _STEEPEN
        # The rows on the ramp must be enough to show the curvature for m groups.
        _follow(newton, on_sample, mass * min(60 * m / len(sample), 0.5))
        return newton

    def refine(newton: Newton, pool: Pool) -> Floats:
        _follow(
            newton, replace(subproblem, pool=pool), mass * min(on_ramp / n_rows, 0.5)
        )
        return newton.duals

    newton = from_sample()
    if len(sample) == n_rows:
        return newton.duals, None
    for tries in range(_MAX_BANDS):
        centre = centre_of(newton.duals)
        if tries or not (band and band.covers(centre)):
            band = read_band(subproblem.pool, centre, n_rows, sample, scale)
        if not band:
            break
        ramp = refine(newton, band)
        if band.covers(centre_of(ramp), 0.5):
            return ramp, band
        if not band.covers(centre_of(ramp), radii=3):  # it was led astray
            newton = from_sample()
            break
    return refine(newton, subproblem.pool), None


def centre_of(ramp: Floats) -> Floats:
    """Return the duals that score the middle of the ramp 0."""
    return np.append(ramp[:-1], ramp[-1] - 0.5)


def _follow(newton: Newton, subproblem: Subproblem, on_ramp: float) -> None:
    """Raise the sharpness until the ramp holds ``on_ramp`` rows, or only tied ones."""
    with suppress(SolverError, np.linalg.LinAlgError):
        newton.move_to(subproblem)
        before = np.inf
        while True:
            for _ in range(_MAX_STEPS):
                if newton.step(enough=0.15):
                    break
            tied = newton.slope > 0.7 * before and newton.sharpness > 500
            steep = newton.slope <= on_ramp and newton.sharpness > 30
            if steep or tied or newton.sharpness > 1e7:
                return
            before = newton.slope
            newton.sharpness *= _STEEPEN
            newton.step(trusted=True)


def _ramp(scores: Floats) -> tuple[Floats, Floats, Floats]:
    marginals = np.clip(scores, 0, 1)
    return marginals, marginals == scores, marginals * (scores - marginals / 2)

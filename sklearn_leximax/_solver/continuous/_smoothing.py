"""A close guess at an LP's duals, from a smoothed copy of it.

    maximise sharpness * objective(u) - sum(x**2) / 2,   so that   x = clip(score, 0, 1)

At the LP's optimum a row's marginal steps from 0 to 1 as its score crosses a threshold.
With this ramp in place of the step, Newton's method applies. More sharpness makes the
ramp steeper, until few rows lie on it. Only speed depends on the guess.
"""

from contextlib import suppress

import numpy as np

from ..._utils.monitor import Monitor
from ..._utils.typing import Floats
from .._pool import Block
from .._problem import SolverError
from ._cuts import Subproblem
from ._newton import Newton
from ._oracle import UtilityConstraints

_STEEPEN = 6.0
_MAX_STEPS = 12  # at one sharpness


def guess_duals(
    subproblem: Subproblem,
    on_sample: Subproblem,
    constraints: UtilityConstraints,
    scale: Floats,
    sample: Block,
    n_rows: float,
    monitor: Monitor,
) -> Floats:
    """Return duals under which ``clip(score, 0, 1)`` is close to the LP's optimum."""
    m, mass = len(scale), sample.counts.sum()
    uniform = float(np.clip(subproblem.k / mass, 1e-9, 1 - 1e-9))
    newton = Newton(_ramp, constraints, on_sample, uniform, scale, sample, monitor)
    newton.sharpness = 1.0
    with suppress(SolverError, np.linalg.LinAlgError):
        # The rows on the ramp must be enough to show the curvature for m groups.
        _follow(newton, mass * min(60 * m / len(sample), 0.5))
        newton.move_to(subproblem)
        _follow(newton, mass * min(400 * m / n_rows, 0.5))
    return newton.duals


def _follow(newton: Newton, on_ramp: float) -> None:
    """Raise the sharpness until the ramp holds ``on_ramp`` rows, or only tied ones."""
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

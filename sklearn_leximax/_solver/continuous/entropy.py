"""The most even marginals that meet the floors.

    maximise sum(x - x log x)   subject to   the floors,   sum(x) = k,   x <= 1

At the optimum x = min(1, exp(values @ w + mu)), so only the duals (w, mu) need to be
found. `_newton` does that.
"""

import numpy as np

from ..._utils.monitor import Monitor
from ..._utils.typing import Floats
from .. import tolerances as tol
from ..pool import Block
from ..problem import SolverError
from .cuts import Subproblem
from .newton import Newton
from .oracle import UtilityConstraints

_MAX_STEPS = 500
_PATIENCE = 60  # steps without a new best point


def most_even_duals(
    subproblem: Subproblem,
    constraints: UtilityConstraints,
    scale: Floats,
    sample: Block,
    monitor: Monitor,
    on_sample: Subproblem | None = None,
) -> Floats:
    """Return the duals of largest entropy. A start ``on_sample`` saves passes."""
    if on_sample is not None and not 0.5 < on_sample.k / subproblem.k < 2:
        on_sample = None  # too few of the chosen rows are in the sample
    uniform = np.log(min(subproblem.k / sample.counts.sum(), 1.0))
    first = on_sample or subproblem
    newton = Newton(_exponential, constraints, first, uniform, scale, sample, monitor)
    if on_sample is not None:
        _converge(newton, 1e-3)
        newton.move_to(subproblem)
    duals, error = _converge(newton, tol.NEWTON)
    if error > tol.CHECK:
        raise SolverError(
            f"the most even marginals miss a floor by a share of {error:.1e}"
        )
    return duals


def _converge(newton: Newton, aim: float) -> tuple[Floats, float]:
    best, least = newton.duals, newton.error()
    idle = 0
    for _ in range(_MAX_STEPS):
        patience = _PATIENCE if least > tol.TIE else 3
        if least <= aim or idle >= patience:
            break
        newton.step()
        error = newton.error()
        idle = 0 if error < 0.9 * least else idle + 1
        if error < least:
            best, least = newton.duals, error
    return best, least


def _exponential(scores: Floats) -> tuple[Floats, Floats, Floats]:
    marginals = np.exp(np.minimum(scores, 0))
    return marginals, marginals * (scores <= 0), marginals + np.maximum(scores, 0)

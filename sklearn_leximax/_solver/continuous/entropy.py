"""The most even marginals that meet the floors: those of largest entropy.

    maximise sum(x - x log x)   subject to   the floors,   sum(x) = k,   x <= 1

The objective is strictly concave, so the answer is unique, and equal rows get equal
marginals. Without floors it is the uniform draw. Setting the gradient of the Lagrangian
to zero gives x = min(1, exp(values @ w + mu)). So only the m + 1 duals (w, mu) need to
be found, however many rows there are, and Newton's method does that.

S. Boyd and L. Vandenberghe, "Convex Optimization", 2004, sections 5.1.6 and 5.5.5.
"""

import numpy as np

from ..._utils.typing import Floats
from .. import tolerances as tol
from ..pool import Block
from ..problem import SolverError
from .newton import Newton, Subproblem
from .oracle import UtilityConstraints
from .series import Context

# Sound runs take tens of steps. A marginal that must be 0 has a score that only tends
# to minus infinity, and then they can take hundreds.
_MAX_STEPS = 500
# A step makes progress if it brings the least error so far down to this share of it.
_PROGRESS = 0.9
# The steps allowed without progress: while cuts may still be missing, and once the
# error is so small that rounding is the likely cause.
_PATIENCE, _LAST_PATIENCE = 60, 3
_ON_SAMPLE = 1e-3  # the error to aim for there, which is below the sample's own


def most_even_duals(
    subproblem: Subproblem,
    constraints: UtilityConstraints,
    sample: Block,
    context: Context,
    on_sample: Subproblem | None = None,
) -> Floats:
    """Return the duals of largest entropy.

    Solving ``on_sample`` first saves a fifth of the passes over a large pool. It is
    skipped if the sample misjudges k by a factor of two, and so stands for it badly.
    """
    if on_sample is not None and not 0.5 < on_sample.k / subproblem.k < 2:
        on_sample = None
    uniform = np.log(min(subproblem.k / sample.counts.sum(), 1.0))
    first = on_sample or subproblem
    newton = Newton(_exponential, constraints, first, uniform, sample, context)
    if on_sample is not None:
        _converge(newton, _ON_SAMPLE)
        newton.move_to(subproblem)
    duals, error = _converge(newton, tol.NEWTON)
    if error > tol.CHECK:
        raise SolverError(
            f"the most even marginals miss a floor by a share of {error:.1e}"
        )
    return duals


def _converge(newton: Newton, aim: float) -> tuple[Floats, float]:
    """Step until the error is at most ``aim`` or stops falling. Return the best."""
    best, least, idle = newton.duals, newton.error(), 0
    for _ in range(_MAX_STEPS):
        if least <= aim or idle >= (_PATIENCE if least > tol.TIE else _LAST_PATIENCE):
            break
        newton.step()
        error = newton.error()
        idle = 0 if error < _PROGRESS * least else idle + 1
        if error < least:
            best, least = newton.duals, error
    return best, least


def _exponential(scores: Floats) -> tuple[Floats, Floats, Floats]:
    """The `Link` of the entropy: min(1, exp(score)), its slope and its integral."""
    marginals = np.exp(np.minimum(scores, 0))
    return marginals, marginals * (scores <= 0), marginals + np.maximum(scores, 0)

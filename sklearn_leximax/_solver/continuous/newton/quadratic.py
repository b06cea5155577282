"""The small quadratic program inside each Newton step.

Its only constraints are lower bounds, which keep the multipliers of inequalities at 0
or above. So it is non-negative least squares, which scipy solves by the active-set
method of Lawson and Hanson.

The other linear algebra is numpy's, even where scipy has a better fit. Each brings its
own BLAS threads, and a loop that alternates between the two can run ten times slower.
"""

import numpy as np
from numpy.linalg import LinAlgError, cholesky, solve
from scipy.optimize import nnls

from ...._utils.typing import Floats
from ...problem import SolverError

_NO_CURVATURE = 1e-200  # a smaller diagonal entry is not scaled up, lest that overflow
_SWAPS = 30  # for each variable; scipy's default of 3 is too few for dependent cuts
_RIDGES = (1e-14, 1e-12, 1e-9, 1e-6)  # tried in turn, from about the rounding error up


def minimise_quadratic(hessian: Floats, gradient: Floats, lower: Floats) -> Floats:
    """Minimise ``d @ hessian @ d / 2 + gradient @ d``.

    The last entries of d must be at least ``lower``, and the first are free.

    With ``hessian = R.T @ R`` this is least squares in R. R is triangular, so the
    bounded entries can be found alone, and the free ones then follow.
    """
    diagonal = np.diag(hessian)
    scales = np.sqrt(np.where(diagonal > _NO_CURVATURE, diagonal, 1.0))
    factor = _factorise(hessian / scales / scales[:, None])
    target = solve(factor.T, -gradient / scales)
    step = solve(factor, target) / scales
    free = len(step) - len(lower)
    if (step[free:] >= lower).all():
        return step

    corner, least = factor[free:, free:], lower * scales[free:]
    try:
        above, _ = nnls(
            corner, target[free:] - corner @ least, maxiter=_SWAPS * len(lower)
        )
    except (RuntimeError, ValueError) as error:
        raise SolverError(f"a Newton step failed: {error}") from error
    step[free:] = lower + above / scales[free:]
    rest = target[:free] - factor[:free, free:] @ (least + above)
    step[:free] = solve(factor[:free, :free], rest) / scales[:free]
    return step


def _factorise(matrix: Floats) -> np.ndarray:
    """Return a Cholesky factor, with the least ridge that dependent cuts need."""
    for ridge in _RIDGES:
        try:
            return cholesky(matrix + ridge * np.eye(len(matrix)), upper=True)
        except LinAlgError:
            continue
    raise SolverError("a Newton step met a matrix that is not positive definite")

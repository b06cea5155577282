"""The small quadratic program inside each Newton step.

The linear algebra is numpy's, even where scipy has a better fit. Each brings its own
BLAS threads, and a loop that alternates between the two can run ten times slower.
"""

import numpy as np
from numpy.linalg import LinAlgError, cholesky, solve
from scipy.optimize import nnls

from ..._utils.typing import Floats
from ..problem import SolverError


def minimise_quadratic(hessian: Floats, gradient: Floats, lower: Floats) -> Floats:
    """Minimise ``d @ hessian @ d / 2 + gradient @ d``; ``lower`` bounds the end of d.

    With ``hessian = R.T @ R`` this is least squares in R. R is triangular, so the
    bounded entries can be found alone, and the free ones then follow.
    """
    diagonal = np.diag(hessian)
    units = np.sqrt(np.where(diagonal > 1e-200, diagonal, 1.0))
    factor = _factorise(hessian / units / units[:, None])
    target = solve(factor.T, -gradient / units)
    step = solve(factor, target) / units
    free = len(step) - len(lower)
    if (step[free:] >= lower).all():
        return step

    corner, least = factor[free:, free:], lower * units[free:]
    try:
        above, _ = nnls(corner, target[free:] - corner @ least, maxiter=30 * len(lower))
    except (RuntimeError, ValueError) as error:
        raise SolverError(f"a Newton step failed: {error}") from error
    step[free:] = lower + above / units[free:]
    rest = target[:free] - factor[:free, free:] @ (least + above)
    step[:free] = solve(factor[:free, :free], rest) / units[:free]
    return step


def _factorise(matrix: Floats) -> np.ndarray:
    """Return a Cholesky factor, with the least ridge that dependent cuts need."""
    for ridge in (1e-14, 1e-12, 1e-9, 1e-6):
        try:
            return cholesky(matrix + ridge * np.eye(len(matrix)), upper=True)
        except LinAlgError:
            continue
    raise SolverError("a Newton step met a matrix that is not positive definite")

"""The marginals of largest entropy for thousands of groups, with sparse matrices.

Newton's method keeps dense matrices of groups by groups. A thousand classes crossed
with two columns make about 7,000 groups, and each such matrix would take 400 MB. Yet a
row is in only two of those groups. So here the constraints are listed in a sparse
matrix A, with a column for each stratum, whose number of rows is n:

    maximise n @ (x - x log x)   subject to   A @ (n * x) - surplus = b,   x <= 1

An equation has no surplus, and a floor's is at least 0. With multipliers y for the
constraints and z for x <= 1, the optimum has

    log x + z = A.T @ y,      z * (1 - x) = mu,      y * surplus = mu * weight

at mu = 0. A primal-dual interior-point method takes Newton steps on these equations
while it lowers mu. Each step factorises one sparse matrix of the form A D A.T, and the
number of steps hardly grows with the groups.

J. Nocedal and S. J. Wright, "Numerical Optimization", 2nd edition, 2006, chapter 19.
"""

import numpy as np
import scipy.sparse as sp

from ...._data.matrices import as_dense, scale_columns
from ...._utils.typing import Floats, Mask
from ... import tolerances as tol
from ...pool import Block
from ...problem import SolverError
from ..linear import factorise, on_rows
from ..oracle import UtilityConstraints
from ..series import Context

# Newton's method is as fast at 100 groups, and takes twice as long at 400.
_MANY_GROUPS = 150
_MAX_STEPS = 60  # twice what a sound run takes
_AIM = 1e-11  # the LPs leave errors of 1e-12, so the floors may not be met more closely
_CENTRING = 0.1  # each step aims at this share of the present mu
_TO_BOUNDARY = 0.995  # a step goes at most this share of the way to a bound
_RIDGE = 1e-12  # for dependent constraints, relative to the diagonal


def applies(rows: Block, constraints: UtilityConstraints, context: Context) -> bool:
    """Return whether this method can list the constraints, and would pay."""
    many = sp.issparse(rows.values) and len(context.scale) >= _MANY_GROUPS
    return many and constraints.sums is None and not context.careful


def most_even(
    rows: Block,
    start: Floats,
    offset: Floats,
    constraints: UtilityConstraints,
    context: Context,
) -> Floats:
    """Return the marginals of largest entropy for the open ``rows`` of a face.

    The marginals ``start`` meet the equations. Other rows give the ``offset``.
    """
    matrix = on_rows(constraints.equations, rows.values, context.scale)
    targets = matrix @ (rows.counts * start)
    n_equations = len(targets)
    if constraints.each is not None:
        needed = (constraints.each - offset) / context.scale
        values = scale_columns(rows.values, 1 / context.scale)
        matrix = sp.vstack([matrix, values.T], format="csr")
        targets = np.append(targets, needed)
    is_floor = np.arange(len(targets)) >= n_equations
    # Measure each constraint against the sum of its terms, and drop the void ones.
    sizes = abs(matrix) @ rows.counts
    kept = (sizes > 0) & ~(is_floor & (targets <= 0))
    matrix = sp.diags_array(1 / sizes[kept]) @ matrix[kept]
    return _interior_point(
        matrix, targets[kept] / sizes[kept], is_floor[kept], rows.counts, context
    )


def _interior_point(
    matrix: sp.csr_array, targets: Floats, is_floor: Mask, n: Floats, context: Context
) -> Floats:
    """Solve the problem at the top of this file, from the middle of all bounds."""
    x, rest, z = np.full((3, len(n)), 0.5)  # rest is 1 - x, kept apart for its digits
    # A floor's weight is about the number of rows behind it, as n is for x <= 1.
    weights = 1 / as_dense(abs(matrix).max(axis=1)).ravel()[is_floor]
    y, surplus = np.zeros(len(targets)), np.full(len(weights), 0.5)
    y[is_floor] = weights / 2
    for _ in range(_MAX_STEPS):
        context.monitor.check()
        short = targets - matrix @ (n * x)
        mu = np.append(z * rest, y[is_floor] * surplus / weights).mean()
        misses = np.append(short[~is_floor], short[is_floor] + surplus)
        if (error := max(mu, np.abs(misses).max())) <= _AIM:
            break

        # Linearise the equations, and eliminate every change but that of y.
        mu *= _CENTRING
        slopes = 1 / (1 / x + z / rest)
        drift = slopes * (matrix.T @ y - np.log(x) - mu / rest)
        gram = scale_columns(matrix, n * slopes) @ matrix.T
        ridge = _RIDGE * gram.diagonal()
        ridge[is_floor] += surplus / y[is_floor]
        short[is_floor] += mu * weights / y[is_floor]
        dy = factorise(gram, ridge)(short - matrix @ (n * drift))
        dx = drift + slopes * (matrix.T @ dy)
        dz = (mu + z * dx) / rest - z
        ds = (mu * weights - surplus * dy[is_floor]) / y[is_floor] - surplus

        # Go as far as keeps everything positive that must be.
        falls = [
            -dx / x,
            dx / rest,
            -dz / z,
            -ds / surplus,
            -dy[is_floor] / y[is_floor],
        ]
        length = _TO_BOUNDARY / np.concatenate(falls).max(initial=_TO_BOUNDARY)
        x, rest, z = x + length * dx, rest - length * dx, z + length * dz
        y, surplus = y + length * dy, surplus + length * ds
    if not error <= tol.TIE:
        raise SolverError(f"the most even marginals have an error of {error:.1e}")
    return np.where(rest < tol.TIE, 1.0, x)

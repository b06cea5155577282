"""Rescales the user's constraints, since solvers' tolerances are absolute.

A budget may be in cents or in millions. And cvxpy adds variables, such as t in ``norm(F
@ x) <= t <= limit``, which are as large or as small as the user's numbers. With r[i]
the logarithm of a factor for row i, and c[j] that of a scale for such a variable, the
scales are those that

    minimise   the sum over nonzero entries of   (log |A[i, j]| + r[i] + c[j])**2

The scaled model is then the same however the user scaled the constraints.

Source: A. R. Curtis and J. K. Reid, "On the automatic scaling of matrices for Gaussian
elimination", Journal of the Institute of Mathematics and its Applications 10, 1972.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from ..._utils.typing import Floats, Mask
from ..tolerances import CHECK, TIE
from .model import Model
from .tolerances import ROUNDING

# HiGHS reads a bound of this size as infinite.
_INFINITE = 1e20
# A limit this many times the size of its row is far from binding, and upsets solvers.
_LOOSE = 1e7
# An amount that the constraints keep below this is counted on a finer scale.
_SLIVER = 1e-2
# Some misfits of scale do little harm, and get these weights in the least squares: an
# entry that is small beside the rest of its row, amounts that leave a row far from
# binding, and a limit that does so.
_SMALL_ENTRY, _LOOSE_AMOUNTS, _LOOSE_LIMIT = 1e-1, 1e-2, 1e-4
# Both the weights and the implied bounds settle within a few rounds.
_ROUNDS = 5


def rescale(model: Model, uniform: Floats, *, integer: bool) -> Model:
    """Return the same constraints on the amounts, with coefficients near 1.

    The amounts are the first columns, and are not rescaled. ``uniform`` has those of a
    uniform draw, as a guide to their usual size. Raises `ValueError` for constraints
    that no scaling can make safe.
    """
    d, width = len(uniform), len(model.lower)
    # A huge cost must not set its row's scale, or the other costs would look like
    # rounding error. So each entry is weighed by its `reach`: how much of its stratum
    # can be taken, up to one row.
    bounds = implied_bounds(model)
    most = bounds[1][:d]
    reach = np.ones(width)
    reach[:d] = np.where(most < _SLIVER, 2 * most, 1)
    reach[:d][most < (1 - CHECK if integer else TIE)] = 0
    matrix = model.matrix @ sp.diags_array(np.ceil(reach))

    scales = _column_scales(model, matrix @ sp.diags_array(reach), uniform)
    basis = sp.diags_array(scales, format="csr")
    for cones in model.cones:
        basis += cones.shear(scales)
    matrix = matrix @ basis
    sizes = _row_scales(sp.coo_array(matrix @ sp.diags_array(reach)), model.integer)
    lower, upper = model.row_lower / sizes, model.row_upper / sizes
    if (np.maximum(lower, -upper) >= _INFINITE).any():
        raise ValueError(
            "The constraints cannot be met: one asks for an infinite amount, or for "
            f"{_INFINITE:g} times its own coefficients. Give it a bound within reach."
        )
    # Solvers for cones go wrong on a huge M in ``... <= M * flag``, so refuse that.
    switches = abs(matrix) @ model.integer / sizes > _LOOSE
    if model.cones and (abs(matrix[switches][:, d:]) @ ~model.integer[d:]).any():
        raise ValueError(
            f"constraints multiplies an integer variable by over {_LOOSE:g} times the "
            "rest of its constraint. Beside constraints that are not linear, that "
            "misleads the solver. Use the smallest factor that will do."
        )
    # Drop the limits that are too large ever to bind.
    spans = np.where(model.integer, np.abs(bounds).max(axis=0), 0)
    usual = max(uniform.sum(), 1) + abs(matrix) @ spans / sizes
    upper[(upper > _LOOSE * usual) & (lower < upper)] = np.inf

    scaled = Model()
    top = np.where(reach < 1, reach, model.upper / scales)
    columns = scaled.add_columns(
        width, model.lower / scales, top, integer=model.integer
    )
    scaled.add_rows(
        (sp.diags_array(1 / sizes) @ matrix, columns), lower=lower, upper=upper
    )
    if (reach == 0).any():  # the local search reads rows, but not bounds
        scaled.add_rows(((reach == 0)[None], columns), upper=0)
    scaled.cones = model.cones
    return scaled


def implied_bounds(model: Model) -> tuple[Floats, Floats]:
    """Return the lower and upper bounds on each column that the rows imply.

    This is bound propagation. In a row ``a @ z <= b``, no term can exceed b less the
    least that the other terms can be.
    """
    rows, limits = model.inequalities()
    rows = rows.tocoo()
    limits = limits[rows.row]
    lower, upper, rising = model.lower.copy(), model.upper.copy(), rows.data > 0

    def of_others(terms: Floats) -> Floats:
        """For each entry, sum the terms of the other entries in its row."""
        return np.bincount(rows.row, terms)[rows.row] - terms

    with np.errstate(invalid="ignore", over="ignore"):  # a NaN bounds nothing
        for _ in range(_ROUNDS):
            least = rows.data * np.where(rising, lower[rows.col], upper[rows.col])
            unbounded = of_others(np.isinf(least)) > 0
            least[np.isinf(least)] = 0
            rounding = ROUNDING * (of_others(abs(least)) + abs(least))
            room = np.where(unbounded, np.nan, limits - of_others(least) + rounding)
            np.fmin.at(upper, rows.col[rising], (room / rows.data)[rising])
            np.fmax.at(lower, rows.col[~rising], (room / rows.data)[~rising])
            for cones in model.cones:
                cones.tighten_bounds(lower, upper)
    return lower, upper


def _column_scales(model: Model, matrix: sp.csr_array, uniform: Floats) -> Floats:
    """Return a scale for each column. Amounts and integers keep a scale of 1."""
    d, (height, width) = len(uniform), matrix.shape
    entries = sp.coo_array(abs(matrix))
    own = (entries.col >= d) & ~model.integer[entries.col] & (entries.data > 0)
    if not own.any():
        return np.ones(width)
    links = sp.eye_array(width, format="csr")
    for cones in model.cones:
        links = cones.scale_links(width) @ links

    # A row's amounts and its limit count as one more entry, whose scale is given.
    limits = np.nan_to_num(model.row_upper, posinf=0, neginf=0)
    amounts = abs(matrix[:, :d]) @ uniform
    np.maximum.at(amounts, entries.row, entries.data * (entries.col < d))
    given = np.maximum(amounts, abs(limits))
    anchored = np.intersect1d(entries.row[own], np.flatnonzero(given))
    # `sides` says which sign of misfit is harmless. A limit that leaves room, as in
    # t <= 5, may be too large. Any other may be too small, unless it alone defines a
    # column, as the 1 does in w**2 <= 1 * t.
    roomy = np.isinf(model.row_lower) & (matrix[:, :d] @ uniform < limits)
    lone = (abs(matrix) @ (links.diagonal() == 0) == 0) & (amounts == 0)
    lone &= np.bincount(entries.row[own], minlength=height) == 1
    harmless = np.where(roomy, 1, -1 * ~(lone & np.isfinite(model.row_lower)))
    sides = np.append(-np.ones(own.sum()), harmless[anchored])
    loose = np.where(amounts > 0, _LOOSE_AMOUNTS, _LOOSE_LIMIT)[anchored]
    light = np.append(np.full(own.sum(), _SMALL_ENTRY), loose)

    # Iteratively reweighted least squares, for the logarithms of rows and columns.
    pick = sp.eye_array(height, format="csr")
    design = sp.block_array(
        [[pick[entries.row[own]], links[entries.col[own]]], [pick[anchored], None]]
    )
    sizes = np.log(np.append(entries.data[own], given[anchored]))
    weights, logs = np.ones(len(sizes)), np.zeros(design.shape[1])
    for _ in range(_ROUNDS):
        weighted = sp.diags_array(weights) @ design
        logs = lsqr(
            weighted, -weights * sizes, atol=1e-10, btol=1e-10, iter_lim=500, x0=logs
        )[0]
        weights = np.where(sides * (design @ logs + sizes) > 0, light, 1.0)
    return np.exp(links @ logs[height:])


def _row_scales(entries: sp.coo_array, integer: Mask) -> Floats:
    """Return a scale for each row: a power of two, which divides without rounding.

    It is near the largest coefficient, but never that of an ``integer`` variable.
    Divided by M, all else in ``x[0] <= M * flag`` would look like rounding error. A row
    that has only integer variables is scaled by its smallest coefficient.
    """
    size, count = abs(entries.data), entries.shape[0]
    largest, smallest = np.zeros(count), np.full(count, np.inf)
    np.maximum.at(largest, entries.row, np.where(integer[entries.col], 0, size))
    np.minimum.at(smallest, entries.row, np.where(size > 0, size, np.inf))
    scales = np.where(largest > 0, largest, np.where(smallest < np.inf, smallest, 1))
    return 2 ** np.floor(np.log2(scales))

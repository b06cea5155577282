"""Constraints in units of their own, since solvers' tolerances are absolute.

cvxpy adds variables, such as t in ``norm(F @ x) <= t <= limit``, which are as large or
small as the user's units. With r[i] the logarithm of a factor for row i, and c[j] that
of a unit for such a variable, the units are those that

    minimise   the sum over entries of   (log |A[i, j]| + r[i] + c[j])**2

as Curtis and Reid scale a matrix. The scaled model is then the same in whatever units
the constraints were written.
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
# An amount that cannot exceed this gets a bound, which sets its unit.
_SLIVER = 1e-2
# The weights of residuals that do little harm: of an entry that is small beside the
# others of its row, of amounts that leave a row loose, and of a limit that does.
_SMALL_ENTRY, _LOOSE_AMOUNTS, _LOOSE_LIMIT = 1e-1, 1e-2, 1e-4
# Both the weights and the implied bounds settle within a few rounds.
_ROUNDS = 5


def rescale(model: Model, uniform: Floats, *, integer: bool) -> Model:
    """Return the same constraints on the amounts, which are the first columns.

    ``uniform`` has the amounts that a uniform draw takes.
    """
    d, width = len(uniform), len(model.lower)
    # A huge cost must not set its row's unit, or the others would pass for rounding.
    # So an entry counts only for as much of its column as can be taken.
    bounds = implied_bounds(model)
    most = bounds[1][:d]
    reach = np.ones(width)
    reach[:d] = np.where(most < _SLIVER, 2 * most, 1)
    reach[:d][most < (1 - CHECK if integer else TIE)] = 0
    matrix = model.matrix @ sp.diags_array(np.ceil(reach))

    units = _column_units(model, matrix @ sp.diags_array(reach), uniform)
    basis = sp.diags_array(units, format="csr")
    for cones in model.cones:
        basis += cones.shear(units)
    matrix = matrix @ basis
    sizes = _row_units(sp.coo_array(matrix @ sp.diags_array(reach)), model.whole)
    lower, upper = model.row_lower / sizes, model.row_upper / sizes
    if (np.maximum(lower, -upper) >= _INFINITE).any():
        raise ValueError(
            "The constraints cannot be met: one asks for an infinite amount, or for "
            f"{_INFINITE:g} times its own coefficients. Give it a bound within reach."
        )
    switches = abs(matrix) @ model.whole / sizes > _LOOSE
    if model.cones and (abs(matrix[switches][:, d:]) @ ~model.whole[d:]).any():
        raise ValueError(
            f"constraints multiplies an integer variable by over {_LOOSE:g} times the "
            "rest of its constraint. Beside constraints that are not linear, that "
            "misleads the solver. Use the smallest factor that will do."
        )
    spans = np.where(model.whole, np.abs(bounds).max(axis=0), 0)
    usual = max(uniform.sum(), 1) + abs(matrix) @ spans / sizes
    upper[(upper > _LOOSE * usual) & (lower < upper)] = np.inf

    scaled = Model()
    top = np.where(reach < 1, reach, model.upper / units)
    columns = scaled.add_columns(width, model.lower / units, top, whole=model.whole)
    scaled.add_rows(
        (sp.diags_array(1 / sizes) @ matrix, columns), lower=lower, upper=upper
    )
    if (reach == 0).any():  # as a row too, for the swaps
        scaled.add_rows(((reach == 0)[None], columns), upper=0)
    scaled.cones = model.cones
    return scaled


def implied_bounds(model: Model) -> tuple[Floats, Floats]:
    """Return the least and most of each column, by passing bounds along the rows."""
    rows, limits = model.inequalities()
    rows = rows.tocoo()
    limits = limits[rows.row]
    lower, upper, rising = model.lower.copy(), model.upper.copy(), rows.data > 0

    def of_others(terms: Floats) -> Floats:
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
                cones.bound(lower, upper)
    return lower, upper


def _column_units(model: Model, matrix: sp.csr_array, uniform: Floats) -> Floats:
    """Return a unit for each column. Amounts and whole numbers keep theirs."""
    d, (height, width) = len(uniform), matrix.shape
    entries = sp.coo_array(abs(matrix))
    own = (entries.col >= d) & ~model.whole[entries.col] & (entries.data > 0)
    if not own.any():
        return np.ones(width)
    ties = sp.eye_array(width, format="csr")
    for cones in model.cones:
        ties = cones.ties(width) @ ties

    # A row's amounts and its limit count as one more entry, whose unit is given.
    limits = np.nan_to_num(model.row_upper, posinf=0, neginf=0)
    amounts = abs(matrix[:, :d]) @ uniform
    np.maximum.at(amounts, entries.row, entries.data * (entries.col < d))
    given = np.maximum(amounts, abs(limits))
    anchored = np.intersect1d(entries.row[own], np.flatnonzero(given))
    # If it leaves room, as in t <= 5, it may as well be large. Else it may as well be
    # small, unless it is all that a column is, as the 1 in w**2 <= 1 * t.
    roomy = np.isinf(model.row_lower) & (matrix[:, :d] @ uniform < limits)
    lone = (abs(matrix) @ (ties.diagonal() == 0) == 0) & (amounts == 0)
    lone &= np.bincount(entries.row[own], minlength=height) == 1
    harmless = np.where(roomy, 1, -1 * ~(lone & np.isfinite(model.row_lower)))
    sides = np.append(-np.ones(own.sum()), harmless[anchored])
    loose = np.where(amounts > 0, _LOOSE_AMOUNTS, _LOOSE_LIMIT)[anchored]
    light = np.append(np.full(own.sum(), _SMALL_ENTRY), loose)

    pick = sp.eye_array(height, format="csr")
    design = sp.block_array(
        [[pick[entries.row[own]], ties[entries.col[own]]], [pick[anchored], None]]
    )
    sizes = np.log(np.append(entries.data[own], given[anchored]))
    weights, logs = np.ones(len(sizes)), np.zeros(design.shape[1])
    for _ in range(_ROUNDS):
        weighted = sp.diags_array(weights) @ design
        logs = lsqr(
            weighted, -weights * sizes, atol=1e-10, btol=1e-10, iter_lim=500, x0=logs
        )[0]
        weights = np.where(sides * (design @ logs + sizes) > 0, light, 1.0)
    return np.exp(ties @ logs[height:])


def _row_units(entries: sp.coo_array, whole: Mask) -> Floats:
    """Return a unit for each row: a power of two, which divides without rounding.

    It is near the largest coefficient, but never that of a ``whole`` variable: in units
    of M, all else in ``x[0] <= M * flag`` would pass for rounding. A row on such
    variables alone is counted in its smallest coefficient.
    """
    size, count = abs(entries.data), entries.shape[0]
    largest, smallest = np.zeros(count), np.full(count, np.inf)
    np.maximum.at(largest, entries.row, np.where(whole[entries.col], 0, size))
    np.minimum.at(smallest, entries.row, np.where(size > 0, size, np.inf))
    units = np.where(largest > 0, largest, np.where(smallest < np.inf, smallest, 1))
    return 2 ** np.floor(np.log2(units))

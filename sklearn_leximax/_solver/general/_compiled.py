"""Constraints, from the arrays that cvxpy compiles them to into a model.

In those arrays, the columns of x are the ones with a cost, which rises with the row.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._utils.typing import Floats, Ints, Mask, Matrix
from ._cones import Cones
from ._model import Model

# HiGHS reads a bound of this size as infinite.
_INFINITE = 1e20


def linear_model(data: dict[str, Any]) -> Model:
    """Read ``A z = b, G z <= h``, which is how cvxpy states an LP for scipy."""
    model, columns = _add_variables(data)
    flags = columns[data["bool_vars_idx"]]
    model.lower[flags] = np.maximum(model.lower[flags], 0)
    model.upper[flags] = np.minimum(model.upper[flags], 1)
    model.whole[flags] = model.whole[columns[data["int_vars_idx"]]] = True
    _add_linear(model, columns, data["A"], data["b"], equal=True)
    _add_linear(model, columns, data["G"], data["h"], equal=False)
    return model


def conic_model(data: dict[str, Any]) -> Model:
    """Read ``A z + s = b`` with s in cones, which is how cvxpy states one for SCS."""
    model, columns = _add_variables(data)
    rows, limits, sizes = sp.csr_array(data["A"]), data["b"], data["dims"]
    equal, linear = sizes.zero, sizes.zero + sizes.nonneg
    _add_linear(model, columns, rows[:equal], limits[:equal], equal=True)
    _add_linear(model, columns, rows[equal:linear], limits[equal:linear], equal=False)
    rows, limits = rows[linear:], limits[linear:]
    slacks = model.add_columns(len(limits))
    model.add_rows(
        (rows, columns), (sp.eye_array(len(limits)), slacks), lower=limits, upper=limits
    )

    cones = [("soc", size, 0.0) for size in sizes.soc]
    cones += [("psd", side * (side + 1) // 2, 0.0) for side in sizes.psd]
    cones += [("exp", 3, 0.0)] * sizes.exp + [("power", 3, it) for it in sizes.p3d]
    kinds, widths, powers = map(np.array, zip(*cones, strict=True))
    starts = slacks[0] + np.cumsum(widths) - widths
    for kind, width in dict.fromkeys(cone[:2] for cone in cones):
        alike = (kinds == kind) & (widths == width)
        members = starts[alike, None] + np.arange(width)
        model.cones.append(Cones(kind, members, powers[alike]))
    return model


def _add_variables(data: dict[str, Any]) -> tuple[Model, Ints]:
    """Return a model with x first, and where each of cvxpy's columns is in it."""
    model, labels = Model(), data["c"]
    order = np.argsort(np.where(labels > 0, labels, np.inf), kind="stable")
    columns = model.add_columns(len(labels))[np.argsort(order)]
    for bounds, key in (model.lower, "lower_bounds"), (model.upper, "upper_bounds"):
        if data.get(key) is not None:
            bounds[columns] = data[key]
    return model, columns


def _add_linear(
    model: Model, columns: Ints, rows: Matrix, limits: Floats, *, equal: bool
) -> None:
    if rows is None or not rows.shape[0]:
        return
    entries = sp.coo_array(rows)
    if not np.isfinite(entries.data).all():
        raise ValueError("constraints multiplies by infinity. Use finite numbers.")
    sizes = _sizes(entries, model.whole[columns])
    rows, limits = sp.diags_array(1 / sizes) @ rows, limits / sizes
    if ((abs(limits) if equal else -limits) >= _INFINITE).any():
        raise ValueError(
            "The constraints cannot be met: one asks for an infinite amount, or for "
            f"{_INFINITE:g} times its own coefficients. Give it a bound within reach."
        )
    model.add_rows((rows, columns), lower=limits if equal else -np.inf, upper=limits)


def _sizes(entries: sp.coo_array, whole: Mask) -> Floats:
    """Return the unit of each constraint, since solvers' tolerances are absolute.

    It is the largest coefficient, but never that of a ``whole`` variable: in units of
    M, all else in ``x[0] <= M * flag`` would pass for rounding. A constraint on such
    variables alone is counted in its smallest coefficient.
    """
    size, count = abs(entries.data), entries.shape[0]
    largest, smallest = np.zeros(count), np.full(count, np.inf)
    np.maximum.at(largest, entries.row, np.where(whole[entries.col], 0, size))
    np.minimum.at(smallest, entries.row, np.where(size > 0, size, np.inf))
    return np.where(largest > 0, largest, np.where(smallest < np.inf, smallest, 1))


def restate(constraints: Model, fixed: Floats, samples: Ints, counts: Floats) -> Model:
    """Turn constraints on all rows into ones on the amounts taken of each stratum.

    ``samples`` has one row of each stratum, and ``fixed`` is 1 for rows that must be
    in.
    """
    model, own = Model(), np.arange(len(fixed), len(constraints.lower))
    amounts = model.add_columns(len(counts), 0, counts)
    extra = model.add_columns(
        len(own),
        constraints.lower[own],
        constraints.upper[own],
        whole=constraints.whole[own],
    )
    used = constraints.matrix[:, : len(fixed)] @ fixed
    model.add_rows(
        (constraints.matrix[:, samples], amounts),
        (constraints.matrix[:, own], extra),
        lower=constraints.row_lower - used,
        upper=constraints.row_upper - used,
    )
    shift = len(counts) - len(fixed)
    model.cones = [replace(it, columns=it.columns + shift) for it in constraints.cones]
    return model

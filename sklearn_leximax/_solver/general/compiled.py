"""Constraints, from the arrays that cvxpy compiles them to into a model.

In those arrays, the columns of x are the ones with a cost, which rises with the row.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._utils.typing import Floats, Ints
from .cones import Cones
from .model import Model


def read_model(data: dict[str, Any]) -> Model:
    """Read ``A z + s = b`` with s in cones, which is how cvxpy states it for SCS."""
    rows, limits, sizes = sp.csr_array(data["A"]), data["b"], data["dims"]
    if not np.isfinite(rows.data).all():
        raise ValueError("constraints multiplies by infinity. Use finite numbers.")
    model, labels, z = Model(), data["c"], data["param_prob"].x
    order = np.argsort(np.where(labels > 0, labels, np.inf), kind="stable")
    columns = model.add_columns(len(labels))[np.argsort(order)]  # x comes first
    flags, integers = (
        columns[np.ravel(at).astype(np.intp)] for at in (z.boolean_idx, z.integer_idx)
    )
    model.lower[flags], model.upper[flags] = 0, 1
    model.whole[flags] = model.whole[integers] = True

    linear = sizes.zero + sizes.nonneg
    lower = np.where(np.arange(linear) < sizes.zero, limits[:linear], -np.inf)
    model.add_rows((rows[:linear], columns), lower=lower, upper=limits[:linear])
    if linear < len(limits):
        _add_cones(model, columns, rows[linear:], limits[linear:], sizes)
    return model


def _add_cones(
    model: Model, columns: Ints, rows: sp.csr_array, limits: Floats, sizes: Any
) -> None:
    """Add a column for each entry of ``limits - rows @ z``, and put those in cones."""
    cones = [("soc", size, 0.5) for size in sizes.soc]
    cones += [("psd", side * (side + 1) // 2, 0.5) for side in sizes.psd]
    cones += [("exp", 3, 0.5)] * sizes.exp + [("power", 3, it) for it in sizes.p3d]
    kinds, widths, powers = map(np.array, zip(*cones, strict=True))

    # cvxpy writes |w|**2 <= u v as |(u - v, 2 w)| <= u + v. Part u from v again, so
    # that each can have a unit of its own. In a plain |w| <= t, both are t.
    starts, plain = np.cumsum(widths) - widths, kinds == "soc"
    wide = np.flatnonzero(plain & (widths > 1))
    plain[wide] = abs(rows[starts[wide]] * rows[starts[wide] + 1]).sum(axis=1) == 0
    turned = starts[(kinds == "soc") & ~plain]
    turn = sp.eye_array(len(limits), format="lil")
    turn[turned, turned + 1] = turn[turned + 1, turned] = 1
    turn[turned + 1, turned + 1] = -1
    turn = turn.tocsr()[np.sort(np.append(np.arange(len(limits)), starts[plain]))]

    widths += plain
    starts, entries = np.cumsum(widths) - widths, model.add_columns(widths.sum())
    terms = (turn @ rows, columns), (sp.eye_array(len(entries)), entries)
    model.add_rows(*terms, lower=turn @ limits, upper=turn @ limits)
    for kind, width in dict.fromkeys(zip(kinds, widths, strict=True)):
        alike = (kinds == kind) & (widths == width)
        members = entries[starts[alike, None] + np.arange(width)]
        model.cones.append(Cones(kind, members, powers[alike]))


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

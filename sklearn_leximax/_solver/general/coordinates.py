"""A model in coordinates that suit an interior-point solver."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..._utils.typing import Floats, Ints
from ..tolerances import CHECK
from .model import Model

_FAR = 100


@dataclass(frozen=True)
class Coordinates:
    """Rows ``lower <= rows @ z <= upper``, where a point is ``origin + basis @ z``.

    The first rows are the bounds of the model's columns. Fixed columns have no z, since
    they would deny the solver an interior, and rows that hold anyway have no bounds.
    """

    columns: Ints  # of the model, for each z
    origin: Floats
    basis: sp.csr_array
    rows: sp.csr_array
    lower: Floats
    upper: Floats


def change_coordinates(
    model: Model, origin: Floats, scale: Floats, *, local: bool
) -> Coordinates:
    """Count columns from ``origin``, in units of ``scale``.

    If ``local``, each row is divided by its largest entry, and bounds that are then far
    from the origin are left out: they upset the solver and do not bind nearby.
    """
    lower, upper = model.bounds
    free = lower < upper
    free[-1] = True  # a solver needs one variable
    columns, origin = np.flatnonzero(free), np.where(free, origin, lower)
    basis = sp.diags_array(scale, format="csc")[:, columns].tocsr()

    rows = sp.vstack([sp.diags_array(1 / scale), model.matrix], format="csr")
    at = rows @ origin
    lower = np.append(lower / scale, model.row_lower) - at
    upper = np.append(upper / scale, model.row_upper) - at
    rounding = CHECK * np.maximum(abs(rows) @ abs(origin), 1)
    rows = rows @ basis
    idle = (np.diff(rows.indptr) == 0) & (lower <= rounding) & (upper >= -rounding)
    lower[idle], upper[idle] = -np.inf, np.inf
    if local:
        sizes = abs(rows).max(axis=1).toarray().ravel()
        sizes[sizes == 0] = 1
        rows, lower, upper = (
            sp.diags_array(1 / sizes) @ rows,
            lower / sizes,
            upper / sizes,
        )
        apart = lower < upper
        lower[apart & (lower < -_FAR)], upper[apart & (upper > _FAR)] = -np.inf, np.inf
    return Coordinates(columns, origin, basis, sp.csr_array(rows), lower, upper)

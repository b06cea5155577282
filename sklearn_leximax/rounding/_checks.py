"""Checks on the arguments of the public rounding functions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data.matrices import read_matrix
from .._utils.typing import Floats, Matrix

# The relative error forgiven in marginals. It exceeds float32's and an LP solver's.
FLOAT_ERROR = 1e-6


def check_marginals(p: ArrayLike) -> Floats:
    """Return ``p`` as a vector of probabilities, or say what is wrong with it."""
    try:
        if np.iscomplexobj(p):
            raise TypeError("it holds complex numbers")
        marginals = np.asarray(p, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"p must hold one probability a row: {error}.") from error
    if marginals.shape[1:] == (1,):
        marginals = marginals.ravel()
    if marginals.ndim != 1:
        raise ValueError(
            f"p must be a vector, one probability a row; got shape {marginals.shape}."
        )
    if marginals.min(initial=0) >= 0 and marginals.max(initial=0) <= 1:
        return marginals
    valid = (marginals >= -FLOAT_ERROR) & (marginals <= 1 + FLOAT_ERROR)
    if not valid.all():
        row = valid.argmin()
        raise ValueError(
            f"p must hold probabilities from 0 to 1; got p[{row}] = {marginals[row]}."
        )
    return marginals.clip(0, 1)


def check_values(values: Any, n_rows: int) -> Matrix:
    """Return ``values`` as a finite array or CSR matrix of ``n_rows`` rows."""
    from sklearn.utils import assert_all_finite

    try:
        values = read_matrix(values)
        assert_all_finite(values, input_name="values")
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"values must be a matrix of finite numbers, rows by groups. {error}"
        ) from error
    if values.shape[0] != n_rows:
        raise ValueError(
            f"values must have a row for each of the {n_rows} entries of p; "
            f"got shape {values.shape}."
        )
    return values


def is_integer(total: float) -> bool:
    """Return whether a sum of marginals is an integer, up to rounding error."""
    return abs(total - round(total)) <= FLOAT_ERROR * max(total, 1)

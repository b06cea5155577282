"""Names for the types that the whole package passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Any
"""A two-dimensional numpy array, or a scipy sparse array in CSR format."""
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None

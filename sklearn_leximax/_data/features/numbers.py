"""Numbers, dense or sparse, brought to a scale near 1 and made finite."""

from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import sparse

from ..._utils.typing import Floats, Matrix
from .reduce import Points

Purpose: TypeAlias = Literal["linear", "trees", "distances"]
"""What the features are for. See `TableEncoder`."""

_EMBEDDING_COLUMNS = 16
_EMBEDDING_RATIO = 30
"""Columns are taken for the coordinates of one embedding if there are at least so many,
and their standard deviations differ by at most this factor. Measurements of different
things, such as an age and an income, are fewer or differ by more."""

_MOST_DEVIATIONS = 6
"""How far out a value may lie before it is clipped, so that one typing error neither
sets a column's scale nor decides a linear model."""

_LARGEST = 1e12
"""No feature is larger, so that sums of squares stay finite in float32."""

_BLOCK_ENTRIES = 2**18
"""How many entries are converted at a time, so that no float64 copy of all is made."""


class DenseScaler:
    """Centres and scales a block of numeric columns, as learnt from a sample of rows.

    Each column gets a variance of 1, and a 0/1 column that marks its missing values if
    it has any. The columns of an embedding are instead all divided by one number, which
    keeps the distances between rows. With ``as_vectors`` the block is known to be an
    embedding: no outlier is clipped, and it counts as one column, of total variance 1.

    A missing value or an infinity becomes the column's mean.
    """

    def __init__(self, sample: Any, purpose: Purpose, as_vectors: bool = False) -> None:
        sample = np.array(sample, dtype=np.float64)
        known = np.isfinite(sample)
        sample[~known] = np.nan
        self.bounds = (-np.inf, np.inf) if as_vectors else _outlier_bounds(sample)
        self.limit = _MOST_DEVIATIONS if purpose == "linear" else _LARGEST

        sample = sample.clip(*self.bounds)
        # Measure from each column's least value, in multiples of its range. Then no
        # square overflows, and a constant column has a spread of exactly 0.
        low, high = np.nan_to_num([np.fmin.reduce(sample), np.fmax.reduce(sample)])
        sample = np.where(known, sample - low, 0) / np.where(high > low, high - low, 1)
        means = sample.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        spreads = np.where(known, sample, means).std(axis=0) * (high - low)
        self.means = low + means * (high - low)

        if as_vectors or _is_embedding(spreads[spreads > 0], purpose):
            total = np.hypot.reduce(spreads, initial=0) or 1
            self.scales = total if as_vectors else total / np.sqrt(len(spreads))
            self.flagged = np.arange(0)
        else:
            self.scales = np.where(spreads > 0, spreads, 1)
            self.flagged = np.flatnonzero(known.any(axis=0) & ~known.all(axis=0))

    def __call__(self, numbers: Any) -> Points:
        n_rows, width = numbers.shape
        points = np.empty((n_rows, width + len(self.flagged)), dtype=np.float32)
        step = _BLOCK_ENTRIES // (width + 1) + 1
        for start in range(0, n_rows, step):
            block = numbers[start : start + step].astype(np.float64)
            missing = ~np.isfinite(block)
            block = (block.clip(*self.bounds) - self.means) / self.scales
            block[missing] = 0
            points[start : start + step, :width] = block.clip(-self.limit, self.limit)
            points[start : start + step, width:] = missing[:, self.flagged]
        return points


def _is_embedding(spreads: Floats, purpose: Purpose) -> bool:
    """Tell by their standard deviations whether columns share one scale.

    For a model the test is stricter, since its penalty would hide a narrow column.
    """
    if len(spreads) < _EMBEDDING_COLUMNS:
        return False
    reference = np.median(spreads) if purpose == "distances" else spreads.min()
    return spreads.max() <= _EMBEDDING_RATIO * reference


def _outlier_bounds(sample: Floats) -> tuple[Floats, Floats]:
    """Return bounds far outside the middle 98% of each column's known values."""
    last = np.maximum(np.count_nonzero(~np.isnan(sample), axis=0) - 1, 0)
    ranks = np.outer([0.01, 0.99], last).round().astype(np.intp)
    low, high = np.nan_to_num(np.take_along_axis(np.sort(sample, axis=0), ranks, 0))
    reach = np.where(high > low, _MOST_DEVIATIONS * (high - low), np.inf)
    return low - reach, high + reach


class SparseScaler:
    """Scales a sparse matrix, and drops the columns that were empty in ``fit``.

    For a model each column is divided by the geometric mean of its entries, which an
    outlier hardly moves. For distances all are divided by one number. Nothing is
    centred, so the matrix stays sparse. A missing value counts as 0.
    """

    def __init__(self, matrix: Any, purpose: Purpose) -> None:
        matrix = _finite(matrix)
        self.used, columns = np.unique(matrix.indices, return_inverse=True)
        sizes = np.abs(matrix.data)
        self.limit = _MOST_DEVIATIONS if purpose == "linear" else _LARGEST
        if purpose == "distances":
            self.scales = np.full(len(self.used), sizes.max(initial=0))
        else:
            logs = np.bincount(columns, np.log(sizes)) / np.bincount(columns)
            self.scales = np.exp(logs)

    def __call__(self, matrix: Any) -> Matrix:
        matrix = _finite(matrix)[:, self.used]
        scaled = matrix.data / self.scales[matrix.indices]
        matrix.data = scaled.clip(-self.limit, self.limit).astype(np.float32)
        return matrix


def _finite(matrix: Any) -> Any:
    """Return a copy in CSR format that stores only finite entries other than 0."""
    matrix = sparse.csr_array(matrix, dtype=np.float64, copy=True)
    matrix.data[~np.isfinite(matrix.data)] = 0
    matrix.eliminate_zeros()
    return matrix

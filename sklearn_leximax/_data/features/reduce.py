"""Matrices of numbers as dense points, with the distances between rows kept."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._utils.typing import Ints, Matrix

Points: TypeAlias = NDArray[np.floating[Any]]
"""A dense, finite matrix with a row for each row of the table."""

WIDTH = 64
"""How many principal axes stand for a wider matrix."""

_SAMPLE_ROWS = 10_000
"""How many rows are enough to find those axes."""

_BLOCK_CELLS = 2**20


def from_dense(numbers: Any) -> Points:
    """Return float32 points whose distances are those of the rows, but for one factor.

    The columns are centred and brought near 1, so that neither a large offset nor an
    extreme unit is lost in float32. A gap or an infinity counts as the column's mean.
    """
    if not numbers.shape[1]:
        return np.zeros((len(numbers), 1), dtype=np.float32)
    step = _BLOCK_CELLS // numbers.shape[1] + 1
    blocks = [slice(start, start + step) for start in range(0, len(numbers), step)]
    sums, n_known, largest = np.zeros(numbers.shape[1]), 0, 0.0
    for block in blocks:
        known = np.isfinite(part := numbers[block].astype(np.float64))
        part[~known] = 0
        sums += part.sum(axis=0)
        n_known += known.sum(axis=0)
        largest = max(largest, part.max(), -part.min())
    means = sums / np.maximum(n_known, 1)

    points = np.empty(numbers.shape, dtype=np.float32)
    for block in blocks:
        part = (numbers[block] - means) / (largest or 1)
        points[block] = np.where(np.isfinite(part), part, 0)
    largest = max(points.max(initial=0), -points.min(initial=0))
    points /= largest or 1
    return points


def from_sparse(matrix: Any, rng: np.random.Generator) -> Points:
    """Return points for a sparse matrix of any format. A gap counts as 0."""
    if matrix.ndim != 2:
        matrix = matrix.reshape((matrix.shape[0], -1))
    matrix = sparse.csr_array(matrix.tocsr(), dtype=np.float64, copy=True)
    matrix.data[~np.isfinite(matrix.data)] = 0
    matrix.data /= np.abs(matrix.data).max(initial=0) or 1
    return narrow(matrix.astype(np.float32), rng)


def narrow(matrix: Matrix, rng: np.random.Generator) -> Points:
    """Return the rows in at most ``WIDTH`` dense columns, along the widest axes."""
    from sklearn.utils.extmath import randomized_svd

    if not matrix.shape[1]:
        return np.zeros((matrix.shape[0], 1), dtype=np.float32)
    if matrix.shape[1] <= WIDTH:
        return matrix.toarray() if sparse.issparse(matrix) else matrix
    sample = matrix[sample_rows(matrix.shape[0], rng)]
    if sparse.issparse(matrix):
        used = np.unique(sample.indices) if sample.nnz else [0]
        matrix, sample = matrix[:, used], sample[:, used]
    _, _, axes = randomized_svd(
        sample, min(WIDTH, *sample.shape), n_iter=2, random_state=rng.integers(2**32)
    )
    return matrix @ axes.T


def sample_rows(n_rows: int, rng: np.random.Generator) -> Ints:
    """Return the sorted positions of enough rows to learn a table's shape from."""
    return np.sort(rng.choice(n_rows, min(n_rows, _SAMPLE_ROWS), replace=False))

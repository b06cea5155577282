"""Wide matrices as a few dense columns that roughly keep the distances between rows.

The rows are projected on the leading right singular vectors of a sample of them, which
a randomized SVD finds (N. Halko, P. G. Martinsson and J. A. Tropp, "Finding Structure
with Randomness", SIAM Review, 2011). On word counts this is latent semantic analysis.
"""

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
"""How many rows are enough to estimate scales and axes, to about one percent."""


class Projection:
    """A map to at most ``n_kept + WIDTH`` dense columns, learnt from a sample of rows.

    The ``n_kept`` columns with the most nonzero entries stay as they are, which suits
    trees, since they split on one column at a time. The others are projected.
    """

    def __init__(
        self, sample: Matrix, rng: np.random.Generator, n_kept: int = 0
    ) -> None:
        from sklearn.utils.extmath import randomized_svd

        self.axes = None
        if sample.shape[1] <= n_kept + WIDTH:
            return
        n_nonzero = np.asarray((sample != 0).sum(axis=0)).ravel()
        order = np.argsort(-n_nonzero, kind="stable")
        # Columns that are empty in the sample would only slow the SVD down.
        n_used = max(np.count_nonzero(n_nonzero), n_kept + 1)
        self.kept, self.projected = order[:n_kept], order[n_kept:n_used]
        rest, seed = sample[:, self.projected], rng.integers(2**32)
        n_axes = min(WIDTH, *rest.shape)
        self.axes = randomized_svd(rest, n_axes, n_iter=2, random_state=seed)[2].T

    def __call__(self, matrix: Matrix) -> Points:
        if self.axes is None:
            return as_dense(matrix)
        projected = matrix[:, self.projected] @ self.axes
        return np.hstack([as_dense(matrix[:, self.kept]), projected])


def narrow(matrix: Matrix, rng: np.random.Generator) -> Points:
    """Return the rows in at most ``WIDTH`` dense columns, along the principal axes."""
    return Projection(matrix[sample_rows(matrix.shape[0], rng)], rng)(matrix)


def as_dense(matrix: Matrix) -> Points:
    """Return a sparse or dense matrix as an array."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def sample_rows(n_rows: int, rng: np.random.Generator) -> Ints:
    """Return the sorted positions of enough rows to estimate scales and axes from."""
    return np.sort(rng.choice(n_rows, min(n_rows, _SAMPLE_ROWS), replace=False))

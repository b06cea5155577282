"""Linear equations on the open rows of a face, as dense or as sparse matrices.

The equations are often dependent. The groups of one column add up to k, for example,
and so do those of the next. A tiny ridge on the diagonal of ``A @ A.T`` makes that
matrix invertible, and repeating the solve removes the bias that the ridge brings
(iterated Tikhonov regularisation). It overlooks equations that differ from the others
only in the seventh digit, which lets the answer use the checks' tolerance. So small
matrices get an SVD instead, which sees ten digits.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import splu

from ..._data.matrices import as_dense, scale_columns
from ..._utils.typing import Floats, Matrix
from .. import tolerances as tol
from ..problem import SolverError

# Relative to the diagonal. It is a thousand times the rounding error of a pivot.
_RIDGE = 1e-13
# Each repeat shrinks the bias by the ridge over the square of a singular value.
_REPEATS = 3
# One random direction may all but miss a way to move. Three do not.
_DIRECTIONS = 3
# Up to this many entries, an SVD takes about a millisecond.
_SMALL = 10_000
# With this many equations or fewer, or this share of entries filled, a dense
# factorisation is the faster.
_FEW, _FULL = 100, 0.1


def on_rows(weights: Matrix, values: Matrix, scale: Floats) -> Matrix:
    """Turn linear functions of the utilities into functions of the rows taken.

    The first function of the result is the number of rows itself. Each other is
    divided by its largest term, in the groups' scales, so that an entry is of order 1
    unless it is negligible.
    """
    scaled = scale_columns(sp.csr_array(weights), scale)
    lines = np.repeat(np.arange(scaled.shape[0]), np.diff(scaled.indptr))
    largest = np.zeros(scaled.shape[0])
    np.maximum.at(largest, lines, np.abs(scaled.data))
    scaled.data /= largest[lines]
    found = scaled @ scale_columns(values, 1 / scale).T
    ones = np.ones((1, values.shape[0]))
    if sp.issparse(found):
        return sp.vstack([sp.csr_array(ones), found], format="csr")
    return np.vstack([ones, found])


def free_directions(equations: Matrix) -> Floats:
    """Return, as columns, a few random vectors d with ``equations @ d = 0``.

    A linear function that is zero on a random point of a subspace is zero on all of
    it. So these tell what can still move, at far less cost than a basis would.
    """
    n = equations.shape[1]
    directions = np.random.default_rng(0).normal(size=(n, _DIRECTIONS)) / np.sqrt(n)
    equations = equations[abs(equations).sum(axis=1) > 0]
    if equations.shape[0] * n <= _SMALL:
        _, sizes, basis = np.linalg.svd(as_dense(equations), full_matrices=False)
        basis = basis[sizes > tol.RANK]
        return directions - basis.T @ (basis @ directions)
    gram = equations @ equations.T
    solve = factorise(gram, _RIDGE * np.maximum(gram.diagonal(), 1))
    for _ in range(_REPEATS):
        directions -= equations.T @ solve(equations @ directions)
    return directions


def factorise(gram: Matrix, ridge: Floats) -> Callable[[Floats], Floats]:
    """Return a solver for a positive semi-definite matrix plus a ridge."""
    n = len(ridge)
    if n <= _FEW or gram.size > _FULL * n * n:  # of a sparse matrix, the entries stored
        return partial(lu_solve, lu_factor(as_dense(gram) + np.diag(ridge)))
    try:
        # The matrix is positive definite, so pivots on the diagonal are stable.
        matrix = sp.csc_array(gram + sp.diags_array(ridge))
        return splu(matrix, diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
    except RuntimeError as error:
        raise SolverError(f"a sparse factorisation failed: {error}") from error

"""Any table as points, so that rows which are alike lie near each other."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..._utils.typing import Floats, Matrix
from ..tables import count_columns, count_rows, is_frame, is_series, take_column
from .columns import encode, standardise
from .reduce import Points, from_dense, from_sparse, narrow

_EMBEDDING_COLUMNS = 16
_EMBEDDING_RATIO = 30
"""A table's float columns, or its integer ones, are taken to share a unit if there are
so many, and the widest is spread at most so many times as far as the median one."""


def embed(X: Any, rng: np.random.Generator) -> Points:
    """Return a finite float32 matrix with a point for each row of ``X``.

    Arrays of numbers and frames of floats keep their geometry, and so do sparse
    matrices, along their widest axes. In any other table each column counts about
    equally.
    """
    if sparse.issparse(X):
        return from_sparse(X, rng)
    X = _as_frame_or_array(X)
    if isinstance(X, np.ndarray) and X.dtype.kind in "biuf":
        return from_dense(X)

    floats: list[Floats] = []
    integers: list[Floats] = []
    others: list[Matrix] = []
    for position in range(is_series(X) or count_columns(X) or 0):
        encoded = encode(take_column(X, position), rng)
        if encoded is None:
            continue
        if encoded.ndim == 2:
            others.append(encoded)
        else:
            (floats if encoded.dtype.kind == "f" else integers).append(encoded)
    if not (others or integers):
        return from_dense(np.transpose(floats) if floats else np.empty((len(X), 0)))
    return _side_by_side(_weigh(floats) + _weigh(integers) + others, rng)


def _as_frame_or_array(X: Any) -> Any:
    """Return a frame, a series, a record array, or an array of two dimensions."""
    if is_frame(X) or is_series(X):
        return X
    if isinstance(X, list | tuple):
        X = _from_list(X)
    if np.ma.isMaskedArray(X) and X.dtype.kind in "biuf":
        X = np.ma.filled(X.astype(np.float64), np.nan)
    X = np.asarray(X)
    if X.dtype.kind == "c":
        X = np.stack([X.real, X.imag], axis=-1)
    return X if X.dtype.names else X.reshape(count_rows(X), -1)


def _from_list(rows: list[Any] | tuple[Any, ...]) -> Any:
    """Return an array, but not of strings, which would all be padded to one length."""
    try:
        if not isinstance(rows[0], np.ndarray):
            return _unboxed(np.array(rows, dtype=object))
        return np.array(rows)
    except ValueError:  # rows of unequal shapes
        return np.fromiter(rows, object, len(rows))


def _unboxed(objects: Any) -> Any:
    if set(map(type, objects.flat)) <= {bool, int, float}:
        return objects.astype(np.float64)
    return objects


def is_embedding(spreads: Floats, narrow_one: Callable[[Floats], Any]) -> bool:
    """Tell by their spreads whether columns share a unit."""
    is_wide = len(spreads) >= _EMBEDDING_COLUMNS
    return is_wide and 0 < spreads.max() <= _EMBEDDING_RATIO * narrow_one(spreads)


def _weigh(columns: list[Floats]) -> list[Matrix]:
    """Scale numeric columns one by one, or all alike if they are an embedding."""
    if len(columns) >= _EMBEDDING_COLUMNS:
        points = from_dense(np.transpose(columns))
        spreads = points.std(axis=0)
        if is_embedding(spreads, np.median):
            return [points / np.sqrt(np.mean(spreads**2))]
    return [standardise(column[:, None]) for column in columns]


def _side_by_side(blocks: list[Matrix], rng: np.random.Generator) -> Points:
    """Join dense blocks as they are, and sparse ones along their widest axes."""
    dense = [block for block in blocks if not sparse.issparse(block)]
    if flags := [block for block in blocks if sparse.issparse(block)]:
        dense.append(narrow(sparse.hstack(flags, format="csr"), rng))
    return np.hstack(dense, dtype=np.float32)

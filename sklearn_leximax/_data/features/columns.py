"""One column of a table as features: numbers, times, labels, texts or vectors."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._utils.typing import Floats, Matrix
from ..columns import MISSING, Column, as_list, kind_of, read_column, read_numbers
from .reduce import Points, from_dense, narrow, sample_rows

_MOST_LABELS = 20
"""Strings are labels, whatever they say, in a column with no more distinct ones."""


def encode(entries: Any, rng: np.random.Generator) -> Matrix | None:
    """Return a column's features, or None if it cannot tell which rows are alike.

    Plain numbers come back as a vector in their own unit, since they may be one
    coordinate of an embedding. All else is a matrix with a total variance of 1 at most.
    """
    numbers, dtype = read_numbers(entries), str(getattr(entries, "dtype", ""))
    # A gap among flags is a third label.
    if numbers is not None and (numbers.dtype == bool or "bool" not in dtype.lower()):
        return numbers
    try:
        column = read_column("X", entries)
    except (TypeError, ValueError):  # the entries are themselves lists, arrays or dicts
        return _from_nested(as_list(entries), rng)

    n_used = np.count_nonzero(column.counts())
    if n_used + (column.codes == MISSING).any() <= 1:
        return None
    numbers = None if column.categorical or n_used == 1 else _as_numbers(column.values)
    if numbers is None:
        return _from_strings(column, rng)
    numbers = np.append(numbers, np.nan)[column.codes]
    if isinstance(column.values[0], float | np.floating):
        return numbers
    return standardise(numbers[:, None])


def standardise(numbers: Any) -> Points:
    """Centre a block of columns, and scale them together to a total variance of 1."""
    points = from_dense(numbers)
    return points / (np.sqrt(points.var(axis=0).sum()) or 1)


def _as_numbers(values: Any) -> Floats | None:
    """Return numbers for values that lie on a line, and None for any others."""
    if (kind := kind_of(values)) != "times":
        return values.astype(np.float64) if kind == "numbers" else None
    if values.dtype != object:
        return values.astype(np.int64).astype(np.float64)
    for method in ("total_seconds", "timestamp", "toordinal"):
        if hasattr(values[0], method):
            return np.array([getattr(value, method)() for value in values], dtype=float)
    return None


def _from_strings(column: Column, rng: np.random.Generator) -> Matrix | None:
    """Encode running text by its words, and labels by a flag for each."""
    if len(column.values) > _MOST_LABELS and not column.categorical:
        sample = column.values[sample_rows(len(column.values), rng)]
        if np.mean([len(str(value).split()) > 1 for value in sample]) > 0.5:
            return _from_texts(column, rng)

    # A label that one row holds, such as an identifier, makes it like no other row.
    codes = column.codes + 1
    shared = np.bincount(codes) > 1
    if not shared.any():
        return None
    flagged = shared[codes]
    return sparse.csr_array(
        (
            np.ones(flagged.sum(), dtype=np.float32),
            (np.cumsum(shared) - 1)[codes[flagged]],
            np.append(0, np.cumsum(flagged)),
        )
    )


def _from_texts(column: Column, rng: np.random.Generator) -> Points:
    """Return the latent semantic analysis of the texts, in which a gap has no words."""
    from sklearn.feature_extraction.text import HashingVectorizer, TfidfTransformer

    words = HashingVectorizer(
        token_pattern=r"\w+", alternate_sign=False, norm=None, dtype=np.float32
    ).transform([*map(str, column.values), ""])
    topics = narrow(TfidfTransformer(sublinear_tf=True).fit_transform(words), rng)
    return standardise(topics[column.codes])


def _from_nested(entries: list[Any], rng: np.random.Generator) -> Matrix | None:
    """Encode vectors of one length as an embedding, and anything else as it prints."""
    known = [row for row, entry in enumerate(entries) if hasattr(entry, "__len__")]
    try:
        vectors = np.array([entries[row] for row in known], dtype=np.float64)
    except (TypeError, ValueError):
        printed = [str(list(e) if hasattr(e, "shape") else e) for e in entries]
        return encode(printed, rng)
    if not vectors.size:
        return None
    numbers = np.full((len(entries), vectors[0].size), np.nan)
    numbers[known] = vectors.reshape(len(known), -1)
    return standardise(numbers)

"""Reading the scores that the caller gives for the chosen rows."""

from typing import Any

import numpy as np

from ..._data.columns import kind_of, read_column
from ..._data.tables import as_table, count_columns, flatten, is_from
from ..._utils.typing import Floats, Ints


def index_labels(X: Any, rows: Ints) -> np.ndarray | None:
    """Return the labels that a pandas Series of scores must have for these rows.

    They are the index of X if it has one, and otherwise the rows' positions. The index
    of a Dask frame is not read, so it gives None.
    """
    if is_from("pandas", X, "DataFrame", "Series"):
        return X.index[rows].to_numpy()
    return None if hasattr(X, "divisions") else rows


def read_scores(name: str, scores: Any, n_rows: int, labels: Any) -> Floats:
    """Return a finite number for each of ``n_rows`` rows, in their order."""
    scores = flatten(as_table(scores, name))
    if count_columns(scores) is not None or len(scores) != n_rows:
        raise ValueError(
            f"{name} must have one number for each of the {n_rows} rows that it "
            f"scores; got the shape {np.shape(scores)}. From scores for the whole "
            "pool, take those of these rows."
        )
    if is_from("pandas", scores, "Series"):
        scores = _in_order_of(labels, name, scores)
    column = read_column(name, scores)
    if column.values.dtype != bool and kind_of(column.values) != "numbers":
        raise ValueError(
            f"{name} must be numbers or booleans; got values such as "
            f"{column.values[0]!r}. For accuracy, pass predictions == labels."
        )
    numbers = np.append(column.values.astype(np.float64), np.nan)[column.codes]
    if len(bad := np.flatnonzero(~np.isfinite(numbers))):
        raise ValueError(
            f"{name} is missing or infinite for {len(bad)} rows, first at position "
            f"{bad[0]}. Leaving rows out would bias the estimates, so score them too, "
            "or count them as failures."
        )
    return numbers


def _in_order_of(labels: Any, name: str, scores: Any) -> Any:
    """Match a Series to the rows by its index, or refuse it."""
    if labels is not None and scores.index.tolist() == list(labels):
        return scores
    if labels is not None and scores.index.is_unique:
        places = scores.index.get_indexer(labels)
        if np.array_equal(np.sort(places), np.arange(len(scores))):
            return scores.iloc[places]
    raise ValueError(
        f"{name} is a pandas Series whose index cannot be matched to the chosen rows. "
        f"Give it their index in X, or pass {name}.to_numpy() if it is in "
        "their order already."
    )


def read_weights(weights: Any, n_rows: int, labels: Any) -> Floats:
    """Return ``already_weights``, which are the inverses of probabilities."""
    weights = read_scores("already_weights", weights, n_rows, labels)
    if (weights < 1 - 1e-9).any():
        raise ValueError(
            "already_weights must all be at least 1. Pass the sample_weight_ of the "
            "earlier draw as it is."
        )
    return weights


def in_given_order(rows: Ints, given: Any, n_rows: int) -> Ints:
    """Put sorted positions back in the caller's order, in which their scores will come.

    A mask has no order of its own.
    """
    given = np.asarray(given).ravel()
    has_order = given.dtype.kind in "iu" and len(given) == len(rows)
    return given.astype(np.intp) % n_rows if has_order else rows

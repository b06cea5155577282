"""What ``groups`` is: columns to look up in X, or something that computes groups."""

import reprlib
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from inspect import signature
from typing import Any, NamedTuple

from ..._data.tables import column_names, count_columns, count_rows, is_dask
from ..._utils.parameters import is_int
from .learners import is_learner


def is_computed(groups: Any) -> bool:
    return isinstance(groups, WithTarget) or callable(groups) or is_learner(groups)


class WithTarget(NamedTuple):
    """A function or a transformer, and the target that it is to be called with."""

    groups: Any
    y: Any


def find_columns(groups: Any, X: Any) -> tuple[list[int], list[str]]:
    """Return the positions and names of the columns in ``groups``, once each."""
    refuse_uncallable(groups)
    if groups is None or is_computed(groups):
        return [], []
    many = isinstance(groups, Iterable) and not isinstance(
        groups, str | bytes | Mapping
    )
    n_columns, names = count_columns(X), column_names(X)
    keys = list(groups) if many and not is_dask(groups) else [groups]
    if is_dask(groups) or (n_columns or 1) < len(keys) == count_rows(X):
        raise ValueError(
            "groups has one entry for each row, but it must name columns of X. Pass "
            "each row's group as sensitive_features instead."
        )
    if keys and n_columns is None:
        raise ValueError(
            f"groups={reprlib.repr(groups)} names columns, but X is not a table of two "
            "dimensions. Pass sensitive_features, or make groups a function."
        )
    at = list(dict.fromkeys(_find_column(key, names, n_columns or 0) for key in keys))
    return at, [str(names[j]) if names else f"x{j}" for j in at]


def refuse_uncallable(groups: Any) -> None:
    if isinstance(groups, type):
        raise TypeError(f"groups must be an instance, not a class; got {groups!r}.")
    if callable(groups) and not is_learner(groups):
        try:
            signature(groups).bind("X", "y")
        except ValueError:  # a builtin may have no signature
            pass
        except TypeError:
            raise TypeError(
                "A function given as groups must take two arguments, as "
                f"`lambda X, y: ...` does; got {groups!r}."
            ) from None


def _find_column(key: Any, names: list[Any] | None, n_columns: int) -> int:
    if is_int(key):
        if not -n_columns <= int(key) < n_columns:
            raise ValueError(
                f"groups names position {key}, but X has {n_columns} columns."
            )
        return int(key) % n_columns
    if not isinstance(key, str | tuple):
        raise TypeError(
            "groups must be names or positions of columns of X, a function (X, y) -> "
            f"values, a transformer or a clusterer; got {reprlib.repr(key)}."
        )
    if names is None:
        raise ValueError(
            f"groups names the column {key!r}, but X has no column names. Give "
            "positions, or a data frame. In a pipeline, put the sampler first, or call "
            "set_output(transform='pandas') on the steps before it."
        )
    matches = [position for position, name in enumerate(names) if name == key]
    if len(matches) > 1:
        raise ValueError(
            f"groups names {key!r}, but X has {len(matches)} columns of that name. "
            f"Give one of their positions: {matches}."
        )
    if not matches:
        name_of = {str(name).casefold().strip(): name for name in names}
        nearest = get_close_matches(str(key).casefold(), name_of, n=1, cutoff=0)
        raise ValueError(
            f"groups names {key!r}, which is not a column of X."
            + "".join(f" The nearest name is {name_of[near]!r}." for near in nearest)
        )
    return matches[0]

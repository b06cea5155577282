"""What ``groups`` is: columns to look up in X, or something that computes groups.

A splitter's ``stratify`` is read in the same way. So the functions here are told the
name of the ``argument``, for their messages.
"""

import reprlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from inspect import signature
from typing import Any, NamedTuple

from ..._data.fields import split_path
from ..._data.tables import column_names, count_columns, count_rows, is_dask, is_frame
from ..._utils.parameters import is_int
from .learners import is_learner


class Field(NamedTuple):
    """A column of a table or, if there is a ``path``, a field nested inside it."""

    name: str  # what its groups are called after
    position: int
    path: str = ""


class WithTarget(NamedTuple):
    """A function or a transformer, and the target that it is to be called with."""

    groups: Any
    y: Any


def is_computed(groups: Any) -> bool:
    """Tell a function, a transformer or a clusterer from the names of columns."""
    return isinstance(groups, WithTarget) or callable(groups) or is_learner(groups)


def find_fields(groups: Any, X: Any, argument: str) -> list[Field]:
    """Return the columns and nested fields that ``groups`` names, once each.

    Only the header of X is looked at, so a nested field may yet prove not to exist.
    """
    refuse_uncallable(groups, argument)
    if groups is None or is_computed(groups):
        return []
    many = isinstance(groups, Iterable) and not isinstance(
        groups, str | bytes | Mapping
    )
    keys = list(groups) if many and not is_dask(groups) else [groups]
    are_names = all(isinstance(key, str) for key in keys) and len({*keys}) == len(keys)
    # As many keys as rows, and more than there are columns, are each row's group.
    is_column = (count_columns(X) or 1) < len(keys) == count_rows(X) and not are_names
    if is_dask(groups) or is_frame(groups) or is_column:
        raise ValueError(
            f"{argument} has one entry for each row, but it must name columns of X. "
            + other_ways(argument)
        )
    header = Header(X)
    fields = [header.find(key) or header.refuse(key, argument) for key in keys]
    return list(dict.fromkeys(fields))


def other_ways(argument: str) -> str:
    """Say how to give groups that are not columns of X. Splitters have fewer ways."""
    if argument == "groups":
        return "Pass each row's group as sensitive_features instead, or a function."
    return "Make the data a column of X or of y, or give a function (X, y) -> labels."


def refuse_uncallable(groups: Any, argument: str) -> None:
    """Refuse a class, or a function that cannot be called with X and y."""
    if isinstance(groups, type):
        raise TypeError(f"{argument} must be an instance, not a class; got {groups!r}.")
    if callable(groups) and not is_learner(groups):
        try:
            signature(groups).bind("X", "y")
        except ValueError:  # a builtin may have no signature
            pass
        except TypeError:
            raise TypeError(
                f"A function given as {argument} must take two arguments, as "
                f"`lambda X, y: ...` does; got {groups!r}."
            ) from None


def name_of(key: Any, X: Any) -> str:
    """Return what groups call the column that has this name, or this position in X."""
    field = Header(X).find(key) if is_int(key) else None
    return field.name if field else str(key)


class Header:
    """The columns of a table, indexed so that thousands can be looked up quickly.

    Columns without names are called x0, x1 and so on, as in scikit-learn.
    """

    def __init__(self, table: Any) -> None:
        self.n_columns, self.names = count_columns(table), column_names(table)
        self.positions = defaultdict(list)  # pandas and Arrow let a name repeat
        for position, name in enumerate(self.names or ()):
            self.positions[name].append(position)

    def find(self, key: Any) -> Field | None:
        """Return the one column or nested field that a name or a position can mean."""
        n_columns = self.n_columns
        if is_int(key):
            if n_columns is None or not -n_columns <= int(key) < n_columns:
                return None
            at = int(key) % n_columns
            return Field(str(self.names[at]) if self.names else f"x{at}", at)
        if not isinstance(key, str | tuple):
            return None
        name, path = key, ""
        if isinstance(key, str) and key not in self.positions:
            if n_columns is None:  # the rows themselves may be records
                return Field(key, 0, key)
            name, path = split_path(key, self.positions)
        found = self.positions.get(name, [])
        is_found = len(found) == 1 and (name == key or (name and path))
        return Field(str(key), found[0], path) if is_found else None

    def find_by_name(self, name: str) -> Field | None:
        """Return the column or field that `name_of` calls by this name."""
        names = self.names or [f"x{j}" for j in range(self.n_columns or 0)]
        texts = list(map(str, names))
        return self.find(texts.index(name) if name in texts else name)

    def refuse(self, key: Any, argument: str) -> Field:
        """Raise an error that says why `find` found nothing."""
        if not (is_int(key) or isinstance(key, str | tuple)):
            raise TypeError(
                f"{argument} must be names or positions of columns of X, a function "
                "(X, y) -> values, a transformer or a clusterer; got "
                f"{reprlib.repr(key)}."
            )
        if self.n_columns is None:
            fault = (
                f"={key!r} names columns, but X is not a table of two dimensions. "
                + other_ways(argument)
            )
        elif is_int(key):
            fault = f" names position {key}, but X has {self.n_columns} columns."
            if argument == "stratify":
                fault += " If a tool passes on only some of them, give it"
                fault += " cv=list(cv.split(X, y))."
        elif self.names is None:
            fault = (
                f" names the column {key!r}, but X has no column names. Give "
                "positions, or a data frame. "
            ) + (
                "In a pipeline, put the sampler first, or call "
                "set_output(transform='pandas') on the steps before it. Inside a tool "
                "that hands on an array, such as bagging or feature selection, pass "
                "the column as sensitive_features instead."
                if argument == "groups"
                else "If an estimator turns X into an array before it splits, pass it "
                "cv=list(cv.split(X, y))."
            )
        elif matches := self.positions.get(key):
            fault = (
                f" names {key!r}, but X has {len(matches)} columns of that name. Give "
                f"one of their positions: {matches}."
            )
        else:
            spellings = {str(name).casefold().strip(): name for name in self.names}
            nearest = get_close_matches(str(key).casefold(), spellings, n=1, cutoff=0)
            fault = f" names {key!r}, which is not a column of X." + "".join(
                f" The nearest name is {spellings[near]!r}." for near in nearest
            )
        raise ValueError(argument + fault)

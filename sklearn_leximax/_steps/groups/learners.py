"""What a transformer or a clusterer, given as ``groups``, makes of X.

A transformer's output is normally a matrix of values, as from ``OneHotEncoder``. But
cluster numbers and ordinal codes are labels. Read as values, they would make a row with
the code 4 worth four rows with the code 1.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.columns import Column, read_column
from ..._data.tables import count_columns, is_from, take_column
from ..._utils.warn import warn


class Labels(list[Column]):
    """Columns that hold labels, however many distinct numbers those are."""


def is_learner(groups: Any) -> bool:
    """Tell a transformer or a clusterer."""
    return hasattr(groups, "fit_transform") or hasattr(groups, "fit_predict")


def fit_learner(learner: Any, X: Any, y: Any) -> tuple[Any, list[Any] | None]:
    """Fit a clone. Return its `Labels` or its output, and the names of the columns."""
    from sklearn.base import clone

    learner = clone(learner, safe=False)
    if hasattr(learner, "fit_predict"):  # its transform, if any, gives distances
        return Labels([_as_labels("cluster", learner.fit_predict(X, y))]), None
    result = learner.fit_transform(X, y)
    try:
        names = list(learner.get_feature_names_out())
    except AttributeError:  # also from a pipeline with a step that has no names
        names = None

    ends = list(_last_steps(learner))
    if ends and all(map(_gives_codes, ends)):
        if len(ends) == 1 and is_from(
            "sklearn.preprocessing", ends[0], "OrdinalEncoder"
        ):
            result = ends[0].inverse_transform(np.asarray(result))
        names = names or [f"group{j}" for j in range(count_columns(result) or 0)]
        columns = [(str(name), take_column(result, j)) for j, name in enumerate(names)]
        return Labels(_as_labels(*column) for column in columns), None
    for end in ends:
        if _gives_codes(end) or hasattr(end, "fit_predict"):
            warn(
                f"groups holds {end!r}, whose codes or distances are read as values, "
                "so rows with large ones are favoured. Give it as groups by itself, "
                "or one-hot encode its labels."
            )
    return result, names


def _last_steps(fitted: Any) -> Iterator[Any]:
    """Yield the steps whose output is that of a pipeline, or of a union of them."""
    if hasattr(fitted, "steps"):
        parts = fitted.steps[-1:]
    elif hasattr(fitted, "transformers_"):
        spans = fitted.output_indices_  # which are empty for a step without columns
        parts = [part for part in fitted.transformers_ if spans[part[0]] != slice(0, 0)]
    elif hasattr(fitted, "transformer_list"):
        parts = fitted.transformer_list
    else:
        yield fitted
        return
    for _, step, *_ in parts:
        if step != "drop":
            yield from _last_steps(step)


def _gives_codes(step: Any) -> bool:
    """Tell an ``OrdinalEncoder``, or a ``KBinsDiscretizer`` that numbers its bins."""
    is_encoder = is_from("sklearn.preprocessing", step, "OrdinalEncoder")
    return is_encoder or getattr(step, "encode", None) == "ordinal"


def _as_labels(name: str, entries: Any) -> Column:
    """Read a column as categorical, so that its numbers are never cut into bins."""
    return replace(read_column(name, entries).sorted(), categorical=True)

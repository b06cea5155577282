"""What the scorer and the subset estimators share in handing data to a model.

Both stand between the user's table and a scikit-learn model. So both have to turn a
target into a form that scikit-learn reads, and both can be called by a tool that has
rearranged the table on its way.
"""

from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from .._data.tables import (
    as_plain,
    column_names,
    count_columns,
    count_rows,
    flatten,
    is_arrow_column,
)
from .._steps.groups import read_multilabel


def encode_tags(y: Any, classes: Any = None) -> tuple[Any, Any]:
    """Return a column of tags as a sparse 0/1 matrix, and the tag of each column.

    Any other target comes back as it is, with None. If a model's ``classes`` are tags
    too, they are the columns, so that rows which lack a tag still match its output.
    """
    if (count_columns(y) or 1) > 1 or (found := read_multilabel(y)) is None:
        return y, None
    indicator, tags = found.indicator.astype(int), np.array(found.labels)
    # A model that was fitted on a 0/1 matrix merely numbers its columns.
    if isinstance(classes, np.ndarray) and classes.tolist() != [*range(len(tags))]:
        same = tags.astype(object)[:, None] == classes.astype(object)
        if same.any():
            return indicator @ sparse.csr_array(same), classes
    return indicator, tags


def as_target(y: Any, tags: Any = None) -> Any:
    """Return a target that scikit-learn can read, which most are already.

    Arrow and Hugging Face columns become arrays. So do numbers that are stored as
    objects, as they are once the rows with None have been left out. So does a matrix
    from `encode_tags`, which is known by its ``tags``, since few models take it sparse.
    """
    if tags is not None:
        return y.toarray()
    if is_arrow_column(plain := as_plain(flatten(y))):
        return np.array(plain.to_pylist())
    is_objects = isinstance(getattr(y, "dtype", None), np.dtypes.ObjectDType)
    are_numbers = is_objects and all(isinstance(it, Real | np.bool_) for it in y)
    return np.array(y.tolist()) if are_numbers else y


def has_other_columns(X: Any, widths: dict[int, Any]) -> bool:
    """Tell whether an array with as many rows came before, but with another width.

    That is the mark of a feature selector, which tries one set of columns after another
    on the same rows. A position then means another column each time, and nothing else
    in the arguments says so. ``widths`` is the record so far, and X is added to it.
    """
    width = count_columns(X)
    return not column_names(X) and widths.setdefault(count_rows(X), width) != width

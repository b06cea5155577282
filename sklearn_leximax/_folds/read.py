"""What a split must respect: the groups to mirror, and the units to keep whole.

Groups come as ``values, strata``: row ``i`` is worth ``values[strata[i]]`` to them.
"""

from typing import Any

import numpy as np
from scipy import sparse

from .._data.columns import MISSING, read_column, renumber
from .._data.matrices import as_floats, entries_of, read_matrix, scale_columns
from .._data.strata import merge_rows
from .._data.tables import column_names, count_columns, count_rows, take_column
from .._groups import Grouping, build_groups
from .._groups.categories import learn_categories
from .._groups.crossing import encode
from .._utils.typing import Ints, Matrix


def read_named(stratify: Any, X: Any, y: Any, cross: str) -> tuple[Matrix, Ints]:
    """Return the groups that a sampler would find, crossed and also side by side.

    Misses add up, so a class can be uneven though it is even with each sex.
    """
    if stratify is None and y is None:
        return read_data(None, count_rows(X))
    crosses = ["none"]
    if stratify is not None and (
        cross == "all" or (cross == "target" and y is not None)
    ):
        crosses.append(cross)
    found = [
        build_groups(stratify, X, y, None, cross=one, target_kind="either")
        for one in crosses
    ]
    return _join([_by_stratum(grouping) for grouping in found])


def read_data(stratify: Any, n_rows: int) -> tuple[Matrix, Ints]:
    """Return the groups of a column, of several, or of a multi-label matrix."""
    if stratify is None:
        return sparse.csr_array((1, 1)), np.zeros(n_rows, dtype=np.intp)
    if (flags := _read_flags(stratify)) is not None:
        return merge_rows(flags)
    n_columns = count_columns(stratify) or 1
    names = column_names(stratify) or ["stratify"] * n_columns
    columns = [
        read_column(str(name), take_column(stratify, j)) for j, name in enumerate(names)
    ]
    categories = [learn_categories(one, one.counts(), "either") for one in columns]
    coded, strata = encode(columns, categories, n_rows)
    assert strata is not None  # as all parts are columns
    return sparse.hstack(coded, format="csr"), strata


def read_units(groups: Any) -> Ints:
    """Number the units from 0. A row whose id is missing is a unit of its own."""
    if count_columns(groups) not in (None, 1):
        raise ValueError(
            f"groups must hold one id for each row; got {count_columns(groups)} "
            "columns. Rows with one id stay together. Columns to mirror go in stratify."
        )
    column = read_column("groups", take_column(groups, 0))
    units, alone = column.codes.copy(), column.codes == MISSING
    units[alone] = len(column.values) + np.arange(np.count_nonzero(alone))
    return renumber(units, units.max() + 1)[1]


def _read_flags(table: Any) -> Matrix | None:
    """Return several columns of zeros and ones as a sparse matrix, and else None."""
    if (count_columns(table) or 1) == 1:
        return None
    try:
        matrix = read_matrix(table)
    except (TypeError, ValueError):
        return None
    entries = entries_of(matrix)
    if np.count_nonzero(entries) != np.count_nonzero(entries == 1):
        return None
    return as_floats(sparse.csr_array(matrix != 0))


def _by_stratum(grouping: Grouping) -> tuple[Matrix, Ints]:
    """Merge equal rows, and scale each group so that a row is worth 1 at most."""
    values = as_floats(sparse.csr_array(grouping.values))
    values = scale_columns(values, 1 / values.max(axis=0).toarray().ravel())
    return merge_rows(values) if grouping.strata is None else (values, grouping.strata)


def _join(parts: list[tuple[Matrix, Ints]]) -> tuple[Matrix, Ints]:
    if len(parts) == 1:
        return parts[0]
    (left, left_strata), (right, right_strata) = parts
    width = right.shape[0]
    pairs, strata = renumber(left_strata * width + right_strata, left.shape[0] * width)
    blocks = [left[pairs // width], right[pairs % width]]
    return sparse.hstack(blocks, format="csr"), strata
